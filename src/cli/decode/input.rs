//! The bytes that a file holds, whatever form it holds them in.

use crate::config::decode_text;
use crate::wire::Opaque;

pub fn stream(contents: Vec<u8>) -> Result<Vec<u8>, String> {
    let text = decode_text(&contents);
    // A message's type and length bytes are not text.
    let is_text =
        text.chars().all(|character| !character.is_control() || character.is_whitespace());
    let bytes = if is_text { from_hex(&text)? } else { contents };
    if bytes.is_empty() { Err("there is no message in it".into()) } else { Ok(bytes) }
}

fn from_hex(text: &str) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    for (index, line) in text.lines().enumerate() {
        for word in line.split(|c: char| c.is_whitespace() || c == ':' || c == ',') {
            bytes.extend(
                word.parse::<Opaque>().map_err(|error| format!("line {}: {error}", index + 1))?.0,
            );
        }
    }
    Ok(bytes)
}
