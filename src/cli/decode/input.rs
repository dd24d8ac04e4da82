//! The bytes that a file holds, whatever form it holds them in.

use super::capture::{self, Segment};
use super::hex;
use super::stream::{self, Stream};
use crate::config::decode_text;
use crate::wire::Message;

/// What could be read, and what stopped the reading of the rest.
pub struct Input {
    pub streams: Vec<Stream>,
    pub damage: Option<String>,
}

pub fn read(contents: Vec<u8>, port: Option<u16>) -> Result<Input, String> {
    let from_packets = |segments: Vec<Segment>, damage: Option<String>| {
        stream::reassemble(segments, port)
            .map_err(|error| damage.clone().unwrap_or(error))
            .map(|streams| Input { streams, damage })
    };
    if let Some(format) = capture::Format::of(&contents) {
        let mut segments = Vec::new();
        let damage = format.read(&contents, &mut segments).err();
        return from_packets(segments, damage);
    }
    if contents.starts_with(&[0x1F, 0x8B]) {
        return Err("it is compressed; unpack it with gunzip".into());
    }
    let text = decode_text(&contents);
    // A message's type and length bytes are not text.
    let is_text = text.chars().all(|it| !it.is_control() || it.is_whitespace());
    let blocks = if is_text { hex::read(&text)? } else { vec![contents] };
    if is_text && !blocks.first().is_some_and(|block| starts_with_message(block)) {
        let segments = capture::from_dumps(&blocks);
        if !segments.is_empty() {
            return from_packets(segments, None);
        }
    }
    match blocks.concat() {
        bytes if bytes.is_empty() => Err("there is no message in it".into()),
        _ if port.is_some() => Err("--port is for packets, and this holds only messages".into()),
        bytes => Ok(Input { streams: vec![Stream::plain(bytes)], damage: None }),
    }
}

/// Stricter than framing, which many a run of bytes passes by chance.
pub fn starts_with_message(bytes: &[u8]) -> bool {
    bytes.first() == Some(&0x20)
        && Message::decode(bytes).is_ok_and(|(message, _)| message.kind.word().is_some())
}
