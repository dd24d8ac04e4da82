//! The PCE of every measurement. It sends the same bytes to each PCC, and reads only the headers
//! of what comes back, so that its own cost stays out of the figures.

use std::io::{self, BufReader, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use crate::support::bytes::*;

/// A PCC that says nothing for this long has stalled, as pathd does under too many requests.
const STALL: Duration = Duration::from_secs(15);

pub struct Driver {
    stream: BufReader<TcpStream>,
    message: Bytes,
    last_srp_id: u32,
    /// By the order of their creation.
    pub plsp_ids: Vec<u32>,
}

pub struct Report {
    pub srp_id: u32,
    pub plsp_id: u32,
    /// The LSP object's O field.
    pub state: u32,
}

pub fn endpoint(number: usize, is_srv6: bool) -> String {
    match is_srv6 {
        false => Ipv4Addr::from(0x0A40_0000 + number as u32).to_string(),
        true => Ipv6Addr::from((0x2001_0db8_00ee_u128 << 80) + number as u128).to_string(),
    }
}

/// Three segments, the last of which is the LSP's own.
pub fn path(number: usize, is_srv6: bool, by_south: bool) -> String {
    let first = 2 + u32::from(by_south);
    match is_srv6 {
        false => format!("1600{first} 16004 {}", 100_000 + number),
        true => {
            format!("fc00:{first}::1 fc00:4::1 fc00:5::{:x}:{:x}", number >> 16, number & 0xFFFF)
        }
    }
}

/// Each LSP is a policy of its own. The colour is in Cisco's object, which both PCCs read.
pub fn initiate(number: usize, is_srv6: bool, by_south: bool) -> Ask {
    let color = optional(object(34, 1, &[words(&[9]), tlv(1, &words(&[10]))]));
    let ask = Ask::initiate(&format!("circuit-{number}"), &endpoint(number, is_srv6));
    ask.path(&path(number, is_srv6, by_south)).with(color)
}

impl Driver {
    /// Opens a session, and returns how many LSPs it synchronized, and in what time.
    pub fn accept(listener: &TcpListener) -> io::Result<(Self, usize, Duration)> {
        let (stream, _) = listener.accept()?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(STALL))?;
        let stream = BufReader::with_capacity(256 << 10, stream);
        let mut driver = Self { stream, message: Vec::new(), last_srp_id: 0, plsp_ids: Vec::new() };
        driver.receive()?;
        let start = Instant::now();
        let setup_types = tlv(
            34,
            &[hex("00000002 01030000"), tlv(26, &hex("00000100")), tlv(27, &[0; 4])].concat(),
        );
        driver.send(&open(30, 120, &[tlv(16, &words(&[0x5])), setup_types]))?;
        driver.send(&message(KEEPALIVE, &[]))?;
        let mut count = 0;
        while driver.report()?.plsp_id != 0 {
            count += 1;
        }
        Ok((driver, count, start.elapsed()))
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.get_mut().write_all(bytes)
    }

    fn receive(&mut self) -> io::Result<u8> {
        let mut header = [0; 4];
        self.stream.read_exact(&mut header)?;
        self.message.resize(usize::from(u16::from_be_bytes([header[2], header[3]])) - 4, 0);
        self.stream.read_exact(&mut self.message)?;
        Ok(header[1])
    }

    pub fn report(&mut self) -> io::Result<Report> {
        loop {
            match self.receive()? {
                PCRPT => break,
                KEEPALIVE => self.send(&message(KEEPALIVE, &[]))?,
                kind => {
                    return Err(io::Error::other(format!("message {kind}: {:02x?}", self.message)));
                }
            }
        }
        let word = |at: usize| u32::from_be_bytes(*self.message[at..].first_chunk().unwrap());
        let (srp_id, lsp) =
            if self.message[0] == 33 { (word(8), word(0) as usize & 0xFFFF) } else { (0, 0) };
        Ok(Report { srp_id, plsp_id: word(lsp + 4) >> 12, state: word(lsp + 4) >> 4 & 0x7 })
    }

    /// Sends the requests with at most `window` unanswered. Returns the time until the last answer,
    /// and the answers in the order of the requests.
    pub fn run(
        &mut self,
        asks: impl Iterator<Item = Ask>,
        window: usize,
    ) -> io::Result<(Duration, Vec<Report>)> {
        let first_id = self.last_srp_id + 1;
        let requests: Vec<_> = asks.zip(first_id..).map(|(ask, id)| ask.message(id)).collect();
        self.last_srp_id += requests.len() as u32;
        let mut answers: Vec<_> = requests.iter().map(|_| None).collect();
        let (mut sent, mut answered) = (0, 0);
        let start = Instant::now();
        while answered < requests.len() {
            let limit = requests.len().min(answered + window);
            if sent < limit && (sent == answered || self.stream.buffer().is_empty()) {
                self.send(&requests[sent..limit].concat())?;
                sent = limit;
            }
            let report = self.report()?;
            if let Some(answer @ None) = report
                .srp_id
                .checked_sub(first_id)
                .and_then(|index| answers.get_mut(index as usize))
            {
                *answer = Some(report);
                answered += 1;
            }
        }
        Ok((start.elapsed(), answers.into_iter().flatten().collect()))
    }

    pub fn create(
        &mut self,
        asks: impl Iterator<Item = Ask>,
        window: usize,
    ) -> io::Result<Duration> {
        let (time, answers) = self.run(asks, window)?;
        self.plsp_ids.extend(answers.iter().map(|answer| answer.plsp_id));
        Ok(time)
    }

    /// The times from a PCUpd to its PCRpt, one at a time, each moving another LSP south.
    pub fn latencies(&mut self, count: usize, is_srv6: bool) -> Vec<Duration> {
        let stride = self.plsp_ids.len() / count;
        let update = |number: usize| {
            let ask = Ask::update(self.plsp_ids[number]).path(&path(number, is_srv6, true));
            self.run([ask].into_iter(), 1).unwrap().0
        };
        (0..count).map(|index| index * stride).map(update).collect()
    }
}
