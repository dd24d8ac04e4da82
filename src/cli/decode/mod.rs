//! `headend decode`: PCEP messages by name, as a tree or as JSON.

mod capture;
mod frame;
mod hex;
mod input;
mod output;
mod reassembly;
mod render;
mod stream;

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

pub use render::{describe, print_tree};

use self::input::Stop;
use self::output::Output;
use super::{Failure, settings_from};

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

pub fn run(options: &Options, out: &mut impl Write) -> Result<(), Failure> {
    let codepoints = settings_from(options.config.as_deref())?.codepoints;
    let in_file = |error: String| format!("{}: {error}", options.file.display());
    let file = open(&options.file).map_err(|error| in_file(error.to_string()))?;
    let size = file.metadata().map_or(0, |metadata| metadata.len());
    let mut output = Output::new(out, codepoints, options.json);
    let complaint = match input::read(file, size, options.port, &mut output) {
        Ok(()) => output.close()?,
        Err(Stop::Unreadable(why)) => Some(why),
        Err(Stop::Output(error)) => return Err(error.into()),
    };
    complaint.map_or(Ok(()), |complaint| Err(in_file(complaint).into()))
}

fn open(path: &Path) -> io::Result<File> {
    if path == "-" {
        io::stdin().as_fd().try_clone_to_owned().map(File::from)
    } else {
        File::open(path)
    }
}
