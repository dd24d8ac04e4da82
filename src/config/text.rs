//! Text as people save it.

use super::ConfigError;

/// Text from a file, whatever its byte order mark and line ends. Bytes that are not valid in its
/// encoding become U+FFFD.
pub fn decode_text(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units = bytes.as_chunks().0.iter().copied().map(unit);
        char::decode_utf16(units).map(|it| it.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
    };
    let mut text: String = match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.truncate(text.trim_end_matches('\u{1A}').len());
    text.drain(..text.len() - text.trim_start_matches('\u{FEFF}').len());
    if !text.contains('\r') {
        return text;
    }
    // In place, since the text may be large.
    let (mut bytes, mut previous) = (text.into_bytes(), 0);
    bytes.retain_mut(|byte| {
        let is_second_half = (previous, *byte) == (b'\r', b'\n');
        previous = std::mem::replace(byte, if *byte == b'\r' { b'\n' } else { *byte });
        !is_second_half
    });
    // Only ASCII has changed.
    String::from_utf8(bytes).unwrap_or_default()
}

/// The most memory that [`decode_text`] takes, in bytes for each byte.
pub const DECODING_COST: usize = 4;

/// A comment may be in any code page, but a value in one would be a guess.
pub fn refuse_garbled_values(text: &str) -> Result<(), ConfigError> {
    if !text.contains(char::REPLACEMENT_CHARACTER) {
        return Ok(());
    }
    let is_garbled = |line| before_comment(line).any(|(it, _)| it == char::REPLACEMENT_CHARACTER);
    let Some(index) = text.lines().position(is_garbled) else { return Ok(()) };
    let message = "a character outside a comment is not UTF-8; save the file as UTF-8";
    Err(ConfigError::on_line(Some(index + 1), message))
}

/// Word processors and web pages bring curly quotes and spaces that look like the real thing.
pub fn lookalike(line: &str) -> Option<String> {
    let (found, _) = before_comment(line).find(|(it, is_quoted)| !it.is_ascii() && !is_quoted)?;
    let meant = match found {
        '‘'..='‟' => "a straight quote",
        _ if found.is_whitespace() => "a plain space",
        _ => "ASCII",
    };
    Some(format!("character U+{:04X} cannot stand outside quotes; type {meant}", u32::from(found)))
}

/// Each character, and whether it is in quotes.
fn before_comment(line: &str) -> impl Iterator<Item = (char, bool)> {
    line.chars().scan((None, false), |(quote, is_escaped), character| {
        match (character, *quote) {
            _ if *is_escaped => *is_escaped = false,
            ('\\', Some('"')) => *is_escaped = true,
            ('#', None) => return None,
            ('"' | '\'', None) => *quote = Some(character),
            _ if *quote == Some(character) => *quote = None,
            _ => {}
        }
        Some((character, quote.is_some()))
    })
}
