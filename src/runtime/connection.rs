//! The connection to one PCE: it moves bytes between a transport and a session.

use std::io::{ErrorKind, Read, Write};
use std::net::SocketAddr;
use std::time::Instant;

use mio::event::Event;
use mio::{Interest, Registry, Token};

use super::identity::TlsView;
use super::socket;
use super::transport::Transport;
use crate::agent::Agent;
use crate::config::PceConfig;
use crate::lsp::PceId;
use crate::session::{Session, SessionState};
use crate::wire::Message;

const CHUNK: usize = 16 << 10;
/// Bounds one round of reading, since TLS records need not fill the session's input.
const READS: usize = 32;

pub struct Connection {
    pub peer: SocketAddr,
    /// Once TLS is established.
    pub identity: Option<TlsView>,
    transport: Transport,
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
        let (device, key) = (config.device.as_deref(), config.credentials.md5_key.as_deref());
        let mut tcp = socket::connect(config.socket_address(), config.source, device, key)?;
        registry
            .register(&mut tcp, token, Interest::READABLE | Interest::WRITABLE)
            .map_err(|error| format!("cannot poll the socket: {error}"))?;
        let message_left = config.profile.needs_one_write_per_message().then_some(0);
        Ok(Self {
            peer: config.socket_address(),
            identity: None,
            transport: Transport { tcp, tls: None },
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
        let tcp = &self.transport.tcp;
        let outcome = match tcp.take_error() {
            Ok(None) => tcp.peer_addr().and_then(|peer| Ok((peer, tcp.local_addr()?))),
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
        if agent.session(pce).is_none_or(|session| session.has_commands()) {
            return;
        }
        if self.state == State::Connecting && self.is_writable {
            self.finish_connecting(pce, agent, now);
        }
        let Some(session) = agent.session(pce) else { return };
        for _ in 0..READS {
            if !self.wants_reading(session) {
                break;
            }
            let mut chunk = [0; CHUNK];
            match self.transport.read(&mut chunk) {
                Ok(0) => self.end(session, "the PCE closed the connection".into()),
                Ok(count) => session.handle_input(&chunk[..count]),
                Err(error) => match error.kind() {
                    ErrorKind::WouldBlock => self.is_readable = false,
                    ErrorKind::Interrupted => self.notice_handshake(session, now),
                    // The transport's own words.
                    ErrorKind::Other => self.end(session, error.to_string()),
                    _ => self.end(session, format!("the connection failed: {error}")),
                },
            }
        }
    }

    fn notice_handshake(&mut self, session: &mut Session, now: Instant) {
        if session.state() == SessionState::TlsHandshake && self.transport.is_secured() {
            self.identity = self.transport.tls.as_deref().and_then(TlsView::of);
            session.handle_secured(now);
        }
    }

    fn wants_reading(&self, session: &Session) -> bool {
        matches!(self.state, State::Open | State::Broken)
            && self.is_readable
            && session.wants_input()
            && !self.owes_handshake(session)
    }

    /// Between the exchange of StartTLS and the start of TLS, nothing may be read.
    fn owes_handshake(&self, session: &Session) -> bool {
        session.state() == SessionState::TlsHandshake && self.transport.tls.is_none()
    }

    /// Returns whether that has let the session go on.
    pub fn write(&mut self, pce: PceId, agent: &mut Agent, now: Instant) -> bool {
        let Some(session) = agent.session(pce) else { return false };
        let was_congested = session.is_congested();
        self.drain(session, now);
        if self.owes_handshake(session) && session.output().is_empty() {
            let started = agent.pce(pce).map(|config| self.transport.start_tls(config));
            if let (Some(Err(reason)), Some(session)) = (started, agent.session(pce)) {
                self.end(session, reason);
            }
            return true;
        }
        was_congested && !session.is_congested() || self.wants_reading(session)
    }

    fn drain(&mut self, session: &mut Session, now: Instant) {
        while self.state == State::Open && self.is_writable {
            let sent = match session.output() {
                [] if self.transport.has_backlog() => self.transport.flush(),
                [] => break,
                output => {
                    if self.message_left == Some(0) {
                        self.message_left = Message::frame(output).ok().flatten();
                    }
                    let portion = &output[..self.message_left.unwrap_or(output.len())];
                    self.transport.write(portion).map(|count| {
                        self.message_left = self.message_left.map(|left| left - count);
                        session.handle_sent(count, now);
                    })
                }
            };
            match sent.map_err(|error| error.kind()) {
                Ok(()) | Err(ErrorKind::Interrupted) => {}
                Err(ErrorKind::WouldBlock) => self.is_writable = false,
                Err(_) => (self.state, self.is_readable) = (State::Broken, true),
            }
        }
        if self.state == State::Broken {
            session.handle_sent(session.output().len(), now);
        }
    }

    pub fn close(self, farewell: &[u8]) {
        self.transport.close(farewell);
    }
}
