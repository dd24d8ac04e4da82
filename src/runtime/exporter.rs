//! `GET /metrics` over HTTP: one answer for each connection, and few connections.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr};
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes};
use mio::net::{TcpListener, TcpStream};
use mio::{Interest, Registry};

use super::Source;
use super::backlog::Backlog;

const LISTENER: usize = 0;
const MAX_SCRAPERS: usize = 16;
const MAX_REQUEST: usize = 8 << 10;
/// How long a scraper may take over asking and reading.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Exporter {
    listener: TcpListener,
    address: SocketAddr,
    backlog: Backlog,
    scrapers: BTreeMap<usize, Scraper>,
    last_scraper: usize,
}

struct Scraper {
    stream: TcpStream,
    deadline: Instant,
    is_ready: bool,
    request: Vec<u8>,
    response: Option<Bytes>,
}

impl Exporter {
    pub fn bind(address: SocketAddr, registry: &Registry) -> io::Result<Self> {
        let mut listener = TcpListener::bind(address)?;
        registry.register(&mut listener, Source::Metrics(LISTENER).into(), Interest::READABLE)?;
        Ok(Self {
            address: listener.local_addr()?,
            listener,
            backlog: Backlog::default(),
            scrapers: BTreeMap::new(),
            last_scraper: LISTENER,
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Frees the port, also where a forked child holds the socket.
    pub fn close(&mut self) {
        let _ = socket2::SockRef::from(&self.listener).shutdown(Shutdown::Both);
    }

    pub fn reopen(&mut self, registry: &Registry) -> io::Result<()> {
        *self = Self::bind(self.address, registry)?;
        Ok(())
    }

    pub fn handle_ready(&mut self, scraper: usize) {
        match self.scrapers.get_mut(&scraper) {
            Some(scraper) => scraper.is_ready = true,
            None => self.backlog.handle_ready(),
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.scrapers.values().map(|scraper| scraper.deadline).chain(self.backlog.deadline()).min()
    }

    /// Serves one scraper, or else accepts one. Returns whether there may be more to do.
    pub fn serve(
        &mut self,
        registry: &Registry,
        metrics: impl Fn() -> String,
        now: Instant,
    ) -> bool {
        self.scrapers.retain(|_, scraper| scraper.deadline > now);
        if let Some((&id, scraper)) = self.scrapers.iter_mut().find(|(_, it)| it.is_ready) {
            match scraper.serve(metrics) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => scraper.is_ready = false,
                _ => drop(self.scrapers.remove(&id)),
            }
            return true;
        }
        let Some((stream, _)) = self.backlog.take(|| self.listener.accept(), now) else {
            return false;
        };
        // One that cannot be polled is hung up on.
        let _ = self.admit(stream, registry, now);
        true
    }

    fn admit(
        &mut self,
        mut stream: TcpStream,
        registry: &Registry,
        now: Instant,
    ) -> io::Result<()> {
        self.last_scraper += 1;
        let token = Source::Metrics(self.last_scraper).into();
        registry.register(&mut stream, token, Interest::READABLE | Interest::WRITABLE)?;
        if self.scrapers.len() == MAX_SCRAPERS {
            self.scrapers.pop_first();
        }
        let (deadline, request) = (now + PATIENCE, Vec::new());
        let scraper = Scraper { stream, deadline, is_ready: true, request, response: None };
        self.scrapers.insert(self.last_scraper, scraper);
        Ok(())
    }
}

impl Scraper {
    /// Goes on until the response is sent, or the socket would block.
    fn serve(&mut self, metrics: impl Fn() -> String) -> io::Result<()> {
        let mut chunk = [0; MAX_REQUEST];
        loop {
            match &mut self.response {
                Some(response) if response.is_empty() => return Ok(()),
                Some(response) => response.advance(self.stream.write(response)?),
                None => {
                    let count @ 1.. = self.stream.read(&mut chunk)? else { return Ok(()) };
                    self.request.extend(&chunk[..count]);
                    self.response = respond(&self.request, &metrics).map(Bytes::from);
                }
            }
        }
    }
}

/// `None` while the request is not whole.
fn respond(bytes: &[u8], metrics: impl Fn() -> String) -> Option<String> {
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut request = httparse::Request::new(&mut headers);
    let parsed = request.parse(bytes).map(|status| status.is_complete());
    let path = request.path.and_then(|target| target.split('?').next());
    let hint = || "Ask for GET /metrics.\n".to_owned();
    let (status, body) = match (parsed, request.method, path) {
        (Ok(false), ..) if bytes.len() < MAX_REQUEST => return None,
        (Ok(false) | Err(_), ..) => ("400 Bad Request", hint()),
        (_, Some("GET" | "HEAD"), Some("/metrics")) => ("200 OK", metrics()),
        (_, Some("GET" | "HEAD"), _) => ("404 Not Found", hint()),
        _ => ("405 Method Not Allowed", hint()),
    };
    Some(format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if request.method == Some("HEAD") { "" } else { &body }
    ))
}
