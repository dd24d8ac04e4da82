//! `headend decode`: PCEP messages by name, as a tree or as JSON.

mod input;
mod render;

use std::io::{self, Read, Write};
use std::path::PathBuf;

use serde_json::Value;

pub use render::{describe, print_tree};

use super::Failure;
use crate::config::Config;
use crate::wire::Message;

#[derive(clap::Args)]
pub struct Options {
    /// Raw bytes or hex text; - is standard input
    file: PathBuf,
    /// Print a JSON array of the messages
    #[arg(long)]
    json: bool,
    /// Take the code points of the X and T flags from this configuration
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub fn run(options: &Options, out: &mut impl Write) -> Result<(), Failure> {
    let codepoints =
        options.config.as_ref().map(Config::load).transpose()?.unwrap_or_default().codepoints;
    let name = options.file.display();
    let mut contents = Vec::new();
    let read = match options.file.to_str() {
        Some("-") => io::stdin().read_to_end(&mut contents),
        _ => {
            std::fs::File::open(&options.file).and_then(|mut file| file.read_to_end(&mut contents))
        }
    };
    read.map_err(|error| format!("{name}: {error}"))?;
    let stream = input::stream(contents).map_err(|error| format!("{name}: {error}"))?;

    let (mut messages, mut first_fault, mut offset) = (Vec::new(), None, 0);
    while offset < stream.len() {
        let decoded = Message::decode(&stream[offset..]);
        let fault = decoded.as_ref().map_or_else(Some, |(message, _)| message.fault());
        first_fault = first_fault
            .or(fault
                .map(|fault| format!("{name}: {} at byte {}", fault.what, offset + fault.offset)));
        let Ok((message, length)) = decoded else { break };
        let description = describe(&message, offset, length, &codepoints);
        if options.json {
            messages.push(description)
        } else {
            print_tree(&description, out)?
        }
        offset += length;
    }
    if options.json {
        writeln!(out, "{:#}", Value::from(messages))?;
    }
    first_fault.map_or(Ok(()), |fault| Err(fault.into()))
}
