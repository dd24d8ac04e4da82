//! A script's file.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::config::decode_text;

const MAX_SIZE: u64 = 16 << 20;

pub fn read_script(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    match File::open(path)?.take(MAX_SIZE + 1).read_to_end(&mut bytes)? as u64 {
        ..=MAX_SIZE => Ok(decode_text(&bytes)),
        _ => Err(io::Error::other("larger than 16 MiB, which is the limit for a script")),
    }
}
