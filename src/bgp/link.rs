//! The connection under a session.

use std::io::{self, ErrorKind, Read, Write};
use std::time::Instant;

use mio::net::TcpStream;
use mio::{Interest, Registry};

use super::{Incoming, Reset, Session};
use crate::config::BgpConfig;
use crate::runtime::{Source, socket};

pub struct Link {
    pub tcp: TcpStream,
    /// Once it is connected.
    pub session: Option<Session>,
    /// Edge-triggered: set by the loop, cleared when a read would block.
    pub is_ready: bool,
}

fn failed(error: io::Error) -> Reset {
    Reset::silent(format!("the connection failed: {error}"))
}

impl Link {
    pub fn open(config: &BgpConfig, registry: &Registry) -> Result<Self, Reset> {
        let key = config.credentials.md5_key.as_deref();
        let connected = socket::connect(config.socket_address(), config.source, None, key);
        let mut tcp = connected.map_err(Reset::silent)?;
        let interest = Interest::READABLE | Interest::WRITABLE;
        registry.register(&mut tcp, Source::Bgp.into(), interest).map_err(failed)?;
        Ok(Self { tcp, session: None, is_ready: false })
    }

    /// The next thing that the peer has said, if one read is enough for it.
    pub fn poll(&mut self, now: Instant) -> Result<Option<Incoming>, Reset> {
        let Some(session) = &mut self.session else { return Ok(None) };
        let incoming = session.poll(now)?;
        if incoming.is_some() || !self.is_ready {
            return Ok(incoming);
        }
        let mut chunk = [0; 16 << 10];
        match self.tcp.read(&mut chunk) {
            Ok(0) => return Err(Reset::silent("the peer closed the connection")),
            Ok(count) => session.handle_input(&chunk[..count]),
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.is_ready = false,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(failed(error)),
        }
        session.poll(now)
    }

    pub fn flush(&mut self) -> Result<(), Reset> {
        let Some(output) = self.session.as_mut().map(Session::output) else { return Ok(()) };
        while !output.is_empty() {
            match self.tcp.write(output) {
                Ok(count) => drop(output.drain(..count)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(failed(error)),
            }
        }
        Ok(())
    }

    pub fn close(mut self, reset: &Reset) {
        self.session.iter_mut().for_each(|session| session.output().extend(reset.farewell()));
        drop(self.flush());
        // Closing with unread input would reset the connection, and could lose the farewell.
        drop(io::copy(&mut (&self.tcp).take(256 << 10), &mut io::sink()));
    }
}
