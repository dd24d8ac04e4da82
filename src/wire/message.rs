//! The common header, and framing (RFC 5440 6.1).

use bytes::BytesMut;

use super::field::{Fault, Field, Reader, patch_length};
use super::{Body, Close, CloseReason, ErrorCode, MessageType, Object, Version};

#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    pub kind: MessageType,
    pub objects: Vec<Object>,
}

/// The message does not fit the header's 16-bit length.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a message of {0} bytes is longer than PCEP's limit of 65535")]
pub struct TooLong(pub usize);

impl Message {
    pub const HEADER_LENGTH: usize = 4;

    /// A message whose objects all have P clear.
    pub fn new(kind: MessageType, bodies: impl IntoIterator<Item = Body>) -> Self {
        Self { kind, objects: bodies.into_iter().map(Object::plain).collect() }
    }

    pub fn error(code: ErrorCode) -> Self {
        Self::new(MessageType::ERROR, [Body::error(code)])
    }

    pub fn close(reason: CloseReason) -> Self {
        Self::new(MessageType::CLOSE, [Body::Close(Close { reason, tlvs: Vec::new() })])
    }

    pub fn bodies(&self) -> impl Iterator<Item = &Body> {
        self.objects.iter().map(|object| &object.body)
    }

    /// The length of the first message in a stream, once all of it has arrived.
    pub fn frame(stream: &[u8]) -> Result<Option<usize>, Fault> {
        let Some(&[first, _, high, low]) = stream.first_chunk() else { return Ok(None) };
        let fault = |offset, code, what| Err(Fault { offset, code, what, tlv: None });
        let (version, length) = (first >> 5, usize::from(u16::from_be_bytes([high, low])));
        if version != Version::CURRENT.0 {
            return fault(0, ErrorCode::VERSION, format!("PCEP version {version}"));
        }
        if length < Self::HEADER_LENGTH {
            return fault(2, ErrorCode::MALFORMED_OBJECT, format!("message length {length}"));
        }
        Ok((length <= stream.len()).then_some(length))
    }

    /// Decodes the first message in `stream`, and says how many bytes it took.
    pub fn decode(stream: &[u8]) -> Result<(Self, usize), Fault> {
        let Some(length) = Self::frame(stream)? else {
            let what = "the message is cut short".into();
            return Err(Fault {
                offset: stream.len(),
                code: ErrorCode::MALFORMED_OBJECT,
                what,
                tlv: None,
            });
        };
        let mut reader = Reader::new(&stream[..length]);
        let [_, kind, _, _] = reader.get::<[u8; 4]>()?;
        let kind = MessageType(kind);
        let objects = match reader.whole() {
            // Nothing says that a message of an unknown type is made of objects.
            Err(_) if kind.word().is_none() => Vec::new(),
            objects => objects?,
        };
        Ok((Self { kind, objects }, length))
    }

    /// Appends the message, or nothing.
    pub fn encode(&self, out: &mut BytesMut) -> Result<(), TooLong> {
        let start = out.len();
        [Version::CURRENT.0 << 5, self.kind.0, 0, 0].write(out);
        self.objects.write(out);
        let length = out.len() - start;
        if length > usize::from(u16::MAX) {
            out.truncate(start);
            return Err(TooLong(length));
        }
        patch_length(out, start + 2, length);
        Ok(())
    }

    pub fn errors(&self) -> impl Iterator<Item = ErrorCode> {
        self.bodies().filter_map(|body| match body {
            Body::Error(error) => Some(error.code),
            _ => None,
        })
    }

    /// The first few errors of a PCErr, for a log line.
    pub fn errors_in_words(&self) -> String {
        let words: Vec<_> = self.errors().take(8).map(|code| format!("error {code}")).collect();
        if words.is_empty() { "a PCErr that names no error".into() } else { words.join(", ") }
    }

    /// The first fault inside an object.
    pub fn fault(&self) -> Option<&Fault> {
        self.bodies().find_map(|body| match body {
            Body::Malformed { fault, .. } => Some(&**fault),
            _ => None,
        })
    }
}
