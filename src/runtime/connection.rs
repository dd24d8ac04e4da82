//! The TCP connection to one PCE.

use std::io::{self, ErrorKind, Read, Write};
use std::net::SocketAddr;
use std::time::Instant;

use mio::event::Event;
use mio::net::TcpStream;
use mio::{Interest, Registry, Token};
use socket2::{Domain, Socket, Type};

use crate::agent::Agent;
use crate::config::PceConfig;
use crate::lsp::PceId;
use crate::session::Session;
use crate::wire::Message;

const CHUNK: usize = 16 << 10;

pub struct Connection {
    stream: TcpStream,
    state: State,
    /// Readiness is edge-triggered, so it is remembered until a call would block.
    is_readable: bool,
    is_writable: bool,
    /// For a PCE that needs a write for each message: what is left of the current one.
    message_left: Option<usize>,
}

#[derive(PartialEq, Eq)]
enum State {
    Connecting,
    Open,
    /// Nothing more can be sent. What has arrived is still read.
    Broken,
    Ended,
}

impl Connection {
    pub fn open(config: &PceConfig, registry: &Registry, token: Token) -> Result<Self, String> {
        let failed = |doing: String| move |error: io::Error| format!("cannot {doing}: {error}");
        let address = config.socket_address();
        let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None);
        let socket = socket.map_err(failed("open a socket".into()))?;
        socket.set_tcp_nodelay(true).map_err(failed("set TCP_NODELAY".into()))?;
        if let Some(source) = config.source {
            socket
                .bind(&SocketAddr::new(source, 0).into())
                .map_err(failed(format!("use source address {source}")))?;
        }
        match socket.connect(&address.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => {
                return Err(failed("connect".into())(error));
            }
            _ => {}
        }
        let mut stream = TcpStream::from_std(socket.into());
        registry
            .register(&mut stream, token, Interest::READABLE | Interest::WRITABLE)
            .map_err(failed("poll the socket".into()))?;
        let message_left = config.profile.needs_one_write_per_message().then_some(0);
        Ok(Self {
            stream,
            state: State::Connecting,
            is_readable: false,
            is_writable: false,
            message_left,
        })
    }

    pub fn handle_ready(&mut self, event: &Event) {
        self.is_readable |= event.is_readable() || event.is_read_closed() || event.is_error();
        self.is_writable |= event.is_writable() || event.is_write_closed() || event.is_error();
    }

    fn end(&mut self, session: &mut Session, reason: String) {
        self.state = State::Ended;
        session.handle_disconnected(reason);
    }

    fn finish_connecting(&mut self, pce: PceId, agent: &mut Agent, now: Instant) {
        let outcome = match self.stream.take_error() {
            Ok(None) => {
                self.stream.peer_addr().and_then(|peer| Ok((peer, self.stream.local_addr()?)))
            }
            Ok(Some(error)) | Err(error) => Err(error),
        };
        let reason = match outcome {
            // TCP lets a socket on the loopback meet itself when nothing listens.
            Ok((peer, local)) if peer == local => "nothing listens there".into(),
            Ok((_, local)) => {
                self.state = State::Open;
                return agent.handle_connected(pce, Some(local.ip()), now);
            }
            Err(error) if error.kind() == ErrorKind::NotConnected => {
                return self.is_writable = false;
            }
            Err(error) => error.to_string(),
        };
        agent
            .session(pce)
            .into_iter()
            .for_each(|session| self.end(session, format!("cannot connect: {reason}")));
    }

    /// Reads as far as the session has room.
    pub fn read(&mut self, pce: PceId, agent: &mut Agent, now: Instant) {
        if self.state == State::Connecting && self.is_writable {
            self.finish_connecting(pce, agent, now);
        }
        let Some(session) = agent.session(pce) else { return };
        while self.wants_reading(session) {
            let mut chunk = [0; CHUNK];
            match self.stream.read(&mut chunk) {
                Ok(0) => self.end(session, "the PCE closed the connection".into()),
                Ok(count) => session.handle_input(&chunk[..count]),
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.is_readable = false,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => self.end(session, format!("the connection failed: {error}")),
            }
        }
    }

    fn wants_reading(&self, session: &Session) -> bool {
        matches!(self.state, State::Open | State::Broken)
            && self.is_readable
            && session.wants_input()
    }

    /// Returns whether that has let the session go on.
    pub fn write(&mut self, pce: PceId, agent: &mut Agent, now: Instant) -> bool {
        let Some(session) = agent.session(pce) else { return false };
        let was_congested = session.is_congested();
        while self.state == State::Open && self.is_writable && !session.output().is_empty() {
            let output = session.output();
            if self.message_left == Some(0) {
                self.message_left = Message::frame(output).ok().flatten();
            }
            match self.stream.write(&output[..self.message_left.unwrap_or(output.len())]) {
                Ok(count) => {
                    self.message_left = self.message_left.map(|left| left - count);
                    session.handle_sent(count, now);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.is_writable = false,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(_) => (self.state, self.is_readable) = (State::Broken, true),
            }
        }
        if self.state == State::Broken {
            session.handle_sent(session.output().len(), now);
        }
        was_congested && !session.is_congested() || self.wants_reading(session)
    }

    /// Closing with unread input would reset the connection, and could lose the farewell.
    pub fn close(mut self, farewell: &[u8]) {
        let _ = self.stream.write_all(farewell);
        let mut chunk = [0; CHUNK];
        (0..16)
            .take_while(|_| self.stream.read(&mut chunk).is_ok_and(|count| count > 0))
            .for_each(drop);
    }
}
