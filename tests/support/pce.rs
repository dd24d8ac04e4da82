//! A PCE that a test steers by hand, over real TCP.

use std::collections::VecDeque;
use std::io::{BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::Instant;

use headend::wire::{Body, LspFlags, Message, OperationalState, Request, Tlv};

use super::bytes::{self, Ask, Bytes};
use super::{PATIENCE, eventually, once_free};

/// A message from the PCC.
#[derive(Debug, Clone)]
pub struct Heard {
    pub bytes: Bytes,
    pub kind: u8,
    pub request: Request,
}

impl Heard {
    pub fn new(bytes: Bytes) -> Self {
        let (message, _) = Message::decode(&bytes).expect("the PCC's message is framed");
        assert_eq!(message.fault(), None, "the PCC sent a malformed object");
        Self { kind: bytes[1], request: Request { objects: message.objects }, bytes }
    }

    pub fn srp_id(&self) -> Option<u32> {
        self.request.srp_id().map(|id| id.0)
    }

    pub fn plsp_id(&self) -> u32 {
        self.request.plsp_id().0
    }

    pub fn name(&self) -> String {
        self.request.name().map(ToString::to_string).unwrap_or_default()
    }

    pub fn error(&self) -> Option<(u8, u8)> {
        self.request.bodies().find_map(|body| match body {
            Body::Error(error) => Some((error.code.kind, error.code.value)),
            _ => None,
        })
    }

    /// `down`, `up`, `active`, `removed`, or an error such as `19/35`.
    pub fn outcome(&self) -> String {
        match (self.error(), self.request.lsp()) {
            (Some((kind, value)), _) => format!("{kind}/{value}"),
            (_, Some(lsp)) if lsp.flags.contains(LspFlags::REMOVE) => "removed".into(),
            (_, lsp) => lsp.map_or(OperationalState(255), |lsp| lsp.state).to_string(),
        }
    }

    pub fn is_delegated(&self) -> bool {
        self.request.lsp().is_some_and(|lsp| lsp.flags.contains(LspFlags::DELEGATE))
    }

    pub fn lsp_error(&self) -> Option<u32> {
        self.request
            .lsp_tlvs()
            .iter()
            .find_map(|tlv| if let Tlv::LspError(code) = tlv { Some(code.0) } else { None })
    }

    /// The EROs in the form of [`bytes::segments`], separated by ` | `.
    pub fn path(&self) -> String {
        let lists = self
            .request
            .eros()
            .map(|hops| hops.iter().map(ToString::to_string).collect::<Vec<_>>().join(" "));
        lists.collect::<Vec<_>>().join(" | ")
    }

    /// Whether these very bytes are in the message.
    pub fn contains(&self, part: &[u8]) -> bool {
        self.bytes.windows(part.len()).any(|window| window == part)
    }
}

pub struct Pce {
    listener: TcpListener,
}

impl Pce {
    pub fn new() -> Self {
        Self::at("127.0.0.1:0")
    }

    pub fn at(address: &str) -> Self {
        let listener = once_free(|| TcpListener::bind(address));
        listener.set_nonblocking(true).unwrap();
        Self { listener }
    }

    pub fn address(&self) -> SocketAddr {
        self.listener.local_addr().unwrap()
    }

    /// Its `[[pce]]` table.
    pub fn table(&self) -> String {
        format!(
            "[[pce]]\naddress = \"{}\"\nport = {}\n",
            self.address().ip(),
            self.address().port()
        )
    }

    /// A connection on which nothing has been said.
    pub fn accept(&self) -> Session {
        let mut accepted = None;
        eventually("the PCC connects", || {
            accepted = self.listener.accept().ok();
            accepted.is_some()
        });
        let (stream, _) = accepted.unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Session {
            stream: BufReader::new(stream),
            last_srp_id: 0,
            synchronized: Vec::new(),
            unasked: VecDeque::new(),
        }
    }

    /// A synchronized session with every standard capability. It needs no keepalives.
    pub fn session(&self) -> Session {
        self.session_with(&bytes::open(0, 0, &bytes::capabilities()))
    }

    pub fn session_with(&self, open: &[u8]) -> Session {
        loop {
            let mut session = self.accept();
            // The connection of a daemon that has since been killed may still be in the queue.
            if session.open(open).is_some() {
                return session;
            }
        }
    }
}

pub struct Session {
    pub stream: BufReader<TcpStream>,
    pub last_srp_id: u32,
    /// The reports of the state synchronization.
    pub synchronized: Vec<Heard>,
    /// What arrived while an answer was awaited.
    pub unasked: VecDeque<Heard>,
}

impl Session {
    fn open(&mut self, open: &[u8]) -> Option<()> {
        assert_eq!(self.receive()?.kind, bytes::OPEN);
        self.stream
            .get_mut()
            .write_all(&[open, &bytes::message(bytes::KEEPALIVE, &[])].concat())
            .ok()?;
        loop {
            let report = self.receive()?;
            assert_eq!(report.kind, bytes::PCRPT, "{report:?}");
            if report.plsp_id() == 0 {
                return Some(());
            }
            self.synchronized.push(report);
        }
    }

    pub fn send(&mut self, bytes: &[u8]) {
        self.stream.get_mut().write_all(bytes).unwrap();
    }

    /// The next message, Keepalives included; `None` when the connection has ended.
    pub fn receive_any(&mut self) -> Option<Heard> {
        let mut read = |buffer: &mut [u8]| match self.stream.read_exact(buffer) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => panic!("the PCC says nothing"),
            read => read.ok(),
        };
        let mut message = vec![0; 4];
        read(&mut message)?;
        message.resize(u16::from_be_bytes([message[2], message[3]]).into(), 0);
        read(&mut message[4..])?;
        Some(Heard::new(message))
    }

    pub fn receive(&mut self) -> Option<Heard> {
        let deadline = Instant::now() + PATIENCE;
        std::iter::from_fn(|| self.receive_any()).find(|heard| {
            let is_news = heard.kind != bytes::KEEPALIVE;
            assert!(is_news || Instant::now() < deadline, "the PCC sends nothing but Keepalives");
            is_news
        })
    }

    /// Sends a request without waiting, and returns its SRP-ID.
    pub fn post(&mut self, ask: &Ask) -> u32 {
        self.last_srp_id += 1;
        self.send(&ask.message(self.last_srp_id));
        self.last_srp_id
    }

    /// The first message that passes the test, of those set aside and those to come.
    pub fn wait_for(&mut self, passes: impl Fn(&Heard) -> bool) -> Heard {
        if let Some(index) = self.unasked.iter().position(&passes) {
            return self.unasked.remove(index).unwrap();
        }
        loop {
            let heard = self.receive().expect("the session stays up");
            if passes(&heard) {
                return heard;
            }
            self.unasked.push_back(heard);
        }
    }

    pub fn ask(&mut self, ask: Ask) -> Heard {
        let id = self.post(&ask);
        self.wait_for(|heard| heard.srp_id() == Some(id))
    }

    /// Asks, checks the [`Heard::outcome`], and returns the PLSP-ID.
    #[track_caller]
    pub fn expect(&mut self, ask: Ask, outcome: &str) -> u32 {
        let answer = self.ask(ask);
        assert_eq!(answer.outcome(), outcome, "{answer:?}");
        answer.plsp_id()
    }

    /// Waits for an unsolicited report.
    pub fn hear(&mut self, name: &str, outcome: &str) -> Heard {
        self.wait_for(|heard| {
            heard.srp_id() == Some(0) && heard.name() == name && heard.outcome() == outcome
        })
    }
}
