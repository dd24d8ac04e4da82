//! `headend decode`: PCEP messages by name, as a tree or as JSON.

mod capture;
mod hex;
mod input;
mod render;
mod stream;

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use serde_json::Value;

pub use render::{describe, print_tree};

use self::stream::Stream;
use super::{Failure, settings_from};
use crate::wire::{Message, MessageType};

/// The content type of a TLS connection's first record.
const TLS_HANDSHAKE: u8 = 22;

#[derive(clap::Args)]
pub struct Options {
    /// Raw bytes, hex text, a hex dump, or a pcap or pcapng capture; - is standard input
    file: PathBuf,
    /// Print a JSON array of the messages
    #[arg(long)]
    json: bool,
    /// In a capture, PCEP's TCP port [default: 4189, and any stream that begins with an Open]
    #[arg(long)]
    port: Option<u16>,
    /// Take the code points of the X and T flags from this configuration
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

/// A whole message in a stream.
struct Found<'a> {
    stream: &'a Stream,
    offset: usize,
    /// The packet that completed it.
    packet: Option<usize>,
}

pub fn run(options: &Options, out: &mut impl Write) -> Result<(), Failure> {
    let codepoints = settings_from(options.config.as_deref())?.codepoints;
    let in_file = |error: String| format!("{}: {error}", options.file.display());
    let contents = read(&options.file).map_err(|error| in_file(error.to_string()))?;
    let input = input::read(contents, options.port).map_err(in_file)?;

    let (mut found, mut faults) = (Vec::new(), Vec::from_iter(input.damage));
    input.streams.iter().for_each(|stream| split(stream, &mut found, &mut faults));
    found.sort_by_key(|found| found.packet);
    let mut messages = Vec::new();
    for Found { stream, offset, packet } in found {
        let (message, length) = Message::decode(&stream.bytes[offset..])?;
        let mut description = describe(&message, stream.start + offset, length, &codepoints);
        if let Some((flow, packet)) = stream.flow.zip(packet) {
            description["packet"] = packet.into();
            description["from"] = flow.from.to_string().into();
            description["to"] = flow.to.to_string().into();
            if !options.json {
                write!(out, "#{packet} {flow}  ")?;
            }
        }
        if options.json { messages.push(description) } else { print_tree(&description, out)? }
    }
    if options.json {
        writeln!(out, "{:#}", Value::from(messages))?;
    }
    match &faults[..] {
        [] => Ok(()),
        [fault] => Err(in_file(fault.clone()).into()),
        [fault, others @ ..] => Err(in_file(format!("{fault} (and {} more)", others.len())).into()),
    }
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    if path != "-" {
        return std::fs::read(path);
    }
    let mut contents = Vec::new();
    io::stdin().read_to_end(&mut contents).map(|_| contents)
}

/// Finds the messages of a stream, and says where its faults are.
fn split<'a>(stream: &'a Stream, found: &mut Vec<Found<'a>>, faults: &mut Vec<String>) {
    let packet = |offset| stream.arrival(offset).map(|(_, packet)| packet);
    let mut note = |what: &str, offset: usize| {
        let flow = stream.flow.map(|flow| format!(" of {flow}")).unwrap_or_default();
        let packet = packet(offset).map(|number| format!(", packet {number}")).unwrap_or_default();
        faults.push(format!("{what} at byte {}{flow}{packet}", stream.start + offset));
    };
    let (bytes, mut offset) = (&stream.bytes, 0);
    while offset < bytes.len() {
        let (message, length) = match Message::decode(&bytes[offset..]) {
            Ok(decoded) => decoded,
            // The lack explains a message that is cut short.
            Err(fault) if stream.lack.is_some() && offset + fault.offset == bytes.len() => break,
            Err(fault) => {
                note(&fault.what, offset + fault.offset);
                offset = next_foothold(stream, offset);
                continue;
            }
        };
        message.fault().into_iter().for_each(|fault| note(&fault.what, offset + fault.offset));
        found.push(Found { stream, offset, packet: packet(offset + length - 1) });
        offset += length;
        if message.kind == MessageType::START_TLS && bytes.get(offset) == Some(&TLS_HANDSHAKE) {
            return note("TLS hides the rest, which starts", offset);
        }
    }
    stream.lack.iter().for_each(|lack| note(lack, bytes.len()));
}

/// The next segment that begins with a message, or else the end.
fn next_foothold(stream: &Stream, offset: usize) -> usize {
    let next =
        |offset: &usize| stream.arrival(*offset).map(|(end, _)| end).filter(|end| end > offset);
    let mut starts = std::iter::successors(next(&offset), next);
    starts
        .find(|start| input::starts_with_message(&stream.bytes[*start..]))
        .unwrap_or(stream.bytes.len())
}
