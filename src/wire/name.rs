//! Names from a peer: any bytes on the wire, harmless text everywhere else.

use std::fmt;

use bytes::BytesMut;
use triomphe::ThinArc;

use super::field::{Fault, Field, Reader};

/// A symbolic name, in any script. It is shown with `\xNN` for each byte of a control, of a change
/// of direction, or of what is not UTF-8, and with `\\` for a backslash.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(ThinArc<(), u8>);

impl Name {
    /// The name as it is on the wire.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0.slice
    }

    /// Whether a character could act on a terminal, end a line or reorder it.
    pub(crate) fn escapes(character: char) -> bool {
        // Unicode's Bidi_Control, and its separators of lines and paragraphs.
        character.is_control()
            || matches!(character, '\u{61C}' | '\u{200E}' | '\u{200F}')
            || matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
    }

    /// The name that is shown as `text`. Any byte may be given as `\xNN`.
    pub fn from_shown(text: &str) -> Self {
        let mut bytes = Vec::new();
        let mut rest = text.as_bytes();
        while let Some(&first) = rest.first() {
            let hex = |digits| u8::from_str_radix(str::from_utf8(digits).ok()?, 16).ok();
            let (byte, used) = match rest {
                [b'\\', b'\\', ..] => (b'\\', 2),
                [b'\\', b'x', _, _, ..] => hex(&rest[2..4]).map_or((first, 1), |byte| (byte, 4)),
                _ => (first, 1),
            };
            bytes.push(byte);
            rest = &rest[used..];
        }
        bytes.as_slice().into()
    }
}

impl From<&[u8]> for Name {
    fn from(bytes: &[u8]) -> Self {
        Self(ThinArc::from_header_and_slice((), bytes))
    }
}

impl From<&str> for Name {
    fn from(text: &str) -> Self {
        text.as_bytes().into()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let escape = |f: &mut fmt::Formatter, bytes: &[u8]| {
            bytes.iter().try_for_each(|byte| write!(f, "\\x{byte:02x}"))
        };
        for chunk in self.as_bytes().utf8_chunks() {
            let (text, mut shown) = (chunk.valid(), 0);
            for (at, special) in text.match_indices(|it| it == '\\' || Self::escapes(it)) {
                f.write_str(&text[shown..at])?;
                match special {
                    "\\" => f.write_str("\\\\")?,
                    _ => escape(f, special.as_bytes())?,
                }
                shown = at + special.len();
            }
            f.write_str(&text[shown..])?;
            escape(f, chunk.invalid())?;
        }
        Ok(())
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "\"{self}\"")
    }
}

serialize_as_text!(Name);

impl Field for Name {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        Ok(reader.take(reader.rest().len())?.rest().into())
    }

    fn write(&self, out: &mut BytesMut) {
        out.extend_from_slice(self.as_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_bytes_are_shown_as_text_and_read_back() {
        let name = Name::from(&b"z\xc3\xbcrich\x1b[2J\n\\x41\xff\xe2\x80\xae"[..]);
        let shown = r"zürich\x1b[2J\x0a\\x41\xff\xe2\x80\xae";
        assert_eq!(name.to_string(), shown);
        assert_eq!(Name::from_shown(shown), name);
    }
}
