//! Bytes that follow one another without a gap, into messages.

use std::collections::VecDeque;
use std::io;

use bytes::{Buf, BytesMut};

use super::frame::Flow;
use super::output::{Found, Output};
use crate::wire::{Message, MessageType};

/// The content type of a TLS connection's first record.
const TLS_HANDSHAKE: u8 = 22;

/// It holds only what is not yet a whole message.
#[derive(Default)]
pub struct Stream {
    flow: Option<Flow>,
    /// Where the first of `bytes` is in its flow.
    start: usize,
    bytes: BytesMut,
    /// Where each segment in `bytes` ends, and its packet's number.
    arrivals: VecDeque<(usize, usize)>,
    state: State,
}

#[derive(Default, Clone, Copy, PartialEq, Eq)]
enum State {
    #[default]
    Reading,
    AfterStartTls,
    /// After a fault, until a segment begins with a message.
    Seeking,
    /// Nothing more can be read.
    Over,
}

/// Stricter than framing, which many a run of bytes passes by chance.
pub fn starts_with_message(bytes: &[u8]) -> bool {
    bytes.first() == Some(&0x20)
        && Message::decode(bytes).is_ok_and(|(message, _)| message.kind.word().is_some())
}

impl Stream {
    pub fn of(flow: Flow, start: usize) -> Self {
        Self { flow: Some(flow), start, ..Self::default() }
    }

    pub fn end(&self) -> usize {
        self.start + self.bytes.len()
    }

    pub fn is_over(&self) -> bool {
        self.state == State::Over
    }

    /// Roughly its memory.
    pub fn weight(&self) -> usize {
        self.bytes.len() + size_of::<(usize, usize)>() * self.arrivals.len()
    }

    pub fn append(
        &mut self,
        bytes: &[u8],
        packet: Option<usize>,
        out: &mut Output,
    ) -> io::Result<()> {
        self.bytes.extend_from_slice(bytes);
        self.arrivals.extend(packet.map(|packet| (self.start + self.bytes.len(), packet)));
        let start = self.start;
        self.split(None, out)?;
        // A stream at rest gives back what a large message took.
        if self.start > start {
            self.bytes = BytesMut::from(&self.bytes[..]);
            self.arrivals.shrink_to_fit();
        }
        Ok(())
    }

    /// `lack` is what the capture lacks after the last byte.
    pub fn finish(mut self, lack: Option<&str>, out: &mut Output) -> io::Result<()> {
        self.split(Some(lack), out)?;
        if let Some(lack) = lack.filter(|_| !self.is_over()) {
            self.note(lack, self.bytes.len(), out);
        }
        Ok(())
    }

    /// `ending` is given once no more bytes will come.
    fn split(&mut self, ending: Option<Option<&str>>, out: &mut Output) -> io::Result<()> {
        while let Some(&first) = self.bytes.first() {
            let is_partial = matches!(Message::frame(&self.bytes), Ok(None));
            match self.state {
                State::Over => self.advance(self.bytes.len()),
                State::AfterStartTls if first == TLS_HANDSHAKE => {
                    self.note("TLS hides the rest, which starts", 0, out);
                    self.state = State::Over;
                }
                _ if is_partial && ending.is_none() => break,
                State::Seeking if !starts_with_message(&self.bytes) => self.skip_segment(),
                // The lack explains a message that is cut short.
                _ if is_partial && ending.flatten().is_some() => break,
                _ => self.take_message(out)?,
            }
        }
        Ok(())
    }

    fn take_message(&mut self, out: &mut Output) -> io::Result<()> {
        let (message, length) = match Message::decode(&self.bytes) {
            Ok(decoded) => decoded,
            Err(fault) => {
                self.note(&fault.what, fault.offset, out);
                self.state = if self.flow.is_some() { State::Seeking } else { State::Over };
                self.skip_segment();
                return Ok(());
            }
        };
        message.fault().into_iter().for_each(|fault| self.note(&fault.what, fault.offset, out));
        let packet = self.flow.zip(self.arrival(length - 1).map(|(_, packet)| packet));
        out.print(Found { message: &message, offset: self.start, length, packet })?;
        let starts_tls = message.kind == MessageType::START_TLS;
        self.state = if starts_tls { State::AfterStartTls } else { State::Reading };
        self.advance(length);
        Ok(())
    }

    fn skip_segment(&mut self) {
        self.advance(self.arrival(0).map_or(self.bytes.len(), |(end, _)| end - self.start));
    }

    fn advance(&mut self, count: usize) {
        self.bytes.advance(count);
        self.start += count;
        // The last stays, to say after which packet something lacks.
        while self.arrivals.len() > 1 && self.arrivals[0].0 <= self.start {
            self.arrivals.pop_front();
        }
    }

    /// That of the segment which holds this one of `bytes`.
    fn arrival(&self, offset: usize) -> Option<(usize, usize)> {
        let index = self.arrivals.partition_point(|(end, _)| *end <= self.start + offset);
        self.arrivals.get(index).or(self.arrivals.back()).copied()
    }

    fn note(&self, what: &str, offset: usize, out: &mut Output) {
        out.note(|| {
            let flow = self.flow.map(|flow| format!(" of {flow}")).unwrap_or_default();
            let packet = self.arrival(offset).map(|(_, number)| format!(", packet {number}"));
            format!("{what} at byte {}{flow}{}", self.start + offset, packet.unwrap_or_default())
        });
    }
}
