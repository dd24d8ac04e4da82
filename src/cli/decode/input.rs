//! The messages that a file holds, whatever form it holds them in.

use std::io::{BufReader, Read};

use super::capture::{Capture, is_capture};
use super::frame::Header;
use super::hex;
use super::output::Output;
use super::reassembly::Reassembly;
use super::stream::{Stream, starts_with_message};
use crate::config::{PceConfig, decode_text};

/// How much is read at a time, and how much of its beginning tells a file's form.
const CHUNK: usize = 64 << 10;
/// Text is read whole, since the reading of one line can depend on a later one.
const MAX_TEXT: u64 = 128 << 20;
const NO_MESSAGE: &str = "there is no message in it";
const NO_PACKETS: &str = "--port is for packets, and this holds only messages";

/// Why nothing could be read, or else the failure to print.
pub enum Stop {
    Unreadable(String),
    Output(std::io::Error),
}

impl<T: Into<String>> From<T> for Stop {
    fn from(why: T) -> Self {
        Self::Unreadable(why.into())
    }
}

/// `size` is the file's, where it has one.
pub fn read(
    mut file: impl Read,
    size: u64,
    port: Option<u16>,
    out: &mut Output,
) -> Result<(), Stop> {
    let head = read_up_to(&mut file, CHUNK as u64)?;
    let file = BufReader::with_capacity(CHUNK, head.chain(file));
    if is_capture(&head) {
        return read_capture(Capture::open(&head, file)?, port, out);
    }
    match head[..] {
        [] => Err(NO_MESSAGE.into()),
        [0x1F, 0x8B, ..] => Err("it is compressed; unpack it with gunzip".into()),
        [0x28, 0xB5, 0x2F, 0xFD, ..] => Err("it is compressed; unpack it with unzstd".into()),
        // A message's type and length bytes are not text.
        _ if decode_text(&head).chars().all(|it| !it.is_control() || it.is_whitespace()) => {
            read_text(file, size, port, out)
        }
        _ if port.is_some() => Err(NO_PACKETS.into()),
        _ => read_messages(file, out),
    }
}

fn read_up_to(file: impl Read, limit: u64) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    file.take(limit).read_to_end(&mut bytes).map_err(|error| error.to_string())?;
    Ok(bytes)
}

fn read_messages(mut file: impl Read, out: &mut Output) -> Result<(), Stop> {
    let mut stream = Stream::default();
    while !stream.is_over() {
        match read_up_to(&mut file, CHUNK as u64) {
            Ok(chunk) if chunk.is_empty() => break,
            Ok(chunk) => stream.append(&chunk, None, out).map_err(Stop::Output)?,
            Err(error) => {
                out.note_first(error);
                break;
            }
        }
    }
    stream.finish(None, out).map_err(Stop::Output)
}

fn read_capture(
    mut capture: Capture<impl Read>,
    port: Option<u16>,
    out: &mut Output,
) -> Result<(), Stop> {
    let (mut reassembly, mut unknown_link, mut damage) = (Reassembly::new(port), None, None);
    for packet in 1.. {
        let frame = capture.next_frame().unwrap_or_else(|why| damage.replace(why).and(None));
        let Some((link, frame)) = frame else { break };
        let Some(header) = Header::of(link) else {
            unknown_link = Some(link);
            continue;
        };
        if let Some(segment) = header.segment(frame) {
            reassembly.take(&segment, packet, out).map_err(Stop::Output)?;
        }
    }
    if reassembly.finish(out).map_err(Stop::Output)? {
        damage.into_iter().for_each(|damage| out.note_first(damage));
        return Ok(());
    }
    let skipped =
        unknown_link.map(|link| format!(", and link type {link:?} is not one that is read"));
    Err(damage.unwrap_or_else(|| no_data(port) + &skipped.unwrap_or_default()).into())
}

fn no_data(port: Option<u16>) -> String {
    format!(
        "it holds no data of TCP port {}; --port names another",
        port.unwrap_or(PceConfig::PORT)
    )
}

fn read_text(file: impl Read, size: u64, port: Option<u16>, out: &mut Output) -> Result<(), Stop> {
    let bytes = if size <= MAX_TEXT { read_up_to(file, MAX_TEXT + 1)? } else { Vec::new() };
    if size.max(bytes.len() as u64) > MAX_TEXT {
        return Err("text is read up to 128 MiB; give raw bytes or a capture, of any size".into());
    }
    let text = decode_text(&bytes);
    drop(bytes);
    let blocks = hex::read(&text)?;
    drop(text);
    let mut segments = (1..).zip(&blocks).filter_map(|(packet, frame)| {
        Some((packet, Header::OF_DUMPS.iter().find_map(|it| Header::of(*it)?.segment(frame))?))
    });
    let has_packets = !blocks.first().is_some_and(|block| starts_with_message(block))
        && segments.clone().next().is_some();
    if has_packets {
        let mut reassembly = Reassembly::new(port);
        let taken = segments.try_for_each(|(packet, it)| reassembly.take(&it, packet, out));
        let has_data = taken.and_then(|()| reassembly.finish(out)).map_err(Stop::Output)?;
        return if has_data { Ok(()) } else { Err(no_data(port).into()) };
    }
    match blocks.concat() {
        bytes if bytes.is_empty() => Err(NO_MESSAGE.into()),
        _ if port.is_some() => Err(NO_PACKETS.into()),
        bytes => read_messages(&bytes[..], out),
    }
}
