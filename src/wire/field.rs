//! The checked cursor, and the macros that turn an RFC's figure into a type with its codec.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::{BufMut, BytesMut};
use serde::{Serialize, Serializer};

use super::ErrorCode;

/// Why some bytes are not what their type says.
#[derive(Debug, Clone, PartialEq, Serialize, thiserror::Error)]
#[error("{what} at byte {offset}")]
pub struct Fault {
    /// Counted from the start of the message.
    pub offset: usize,
    /// What the sender is told.
    pub code: ErrorCode,
    pub what: String,
    /// The type of the outermost TLV that it lies in.
    #[serde(skip)]
    pub tlv: Option<u16>,
}

impl Fault {
    pub(super) fn within(mut self, container: impl fmt::Display) -> Self {
        self.what = format!("{container}: {}", self.what);
        self
    }
}

/// Text that does not spell the value asked for.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseError(pub(crate) String);

impl ParseError {
    pub(crate) fn expected(what: impl fmt::Display, found: &str) -> Self {
        Self(format!("`{}` is not {what}", found.escape_debug()))
    }
}

pub struct Reader<'a> {
    bytes: &'a [u8],
    offset: usize,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, offset: 0 }
    }

    pub fn rest(&self) -> &'a [u8] {
        self.bytes
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn get<T: Field>(&mut self) -> Result<T, Fault> {
        T::read(self)
    }

    pub fn get_if<T: Field>(&mut self, present: bool) -> Result<Option<T>, Fault> {
        present.then(|| self.get()).transpose()
    }

    pub fn take(&mut self, count: usize) -> Result<Reader<'a>, Fault> {
        let Some((bytes, rest)) = self.bytes.split_at_checked(count) else {
            return Err(self.fault(format!("{count} bytes needed, {} left", self.bytes.len())));
        };
        let taken = Reader { bytes, offset: self.offset };
        *self = Reader { bytes: rest, offset: self.offset + count };
        Ok(taken)
    }

    /// Skips the padding after `length` bytes. Some senders leave it off the last item.
    pub fn skip_padding(&mut self, length: usize) {
        let _ = self.take(padding(length).min(self.bytes.len()));
    }

    /// Reads one value that must use up every byte.
    pub fn whole<T: Field>(mut self) -> Result<T, Fault> {
        let value = self.get()?;
        self.finish().map(|()| value)
    }

    pub fn finish(self) -> Result<(), Fault> {
        match self.bytes.len() {
            0 => Ok(()),
            extra => Err(self.fault(format!("{extra} bytes too many"))),
        }
    }

    pub fn fault(&self, what: impl Into<String>) -> Fault {
        self.fault_with(ErrorCode::MALFORMED_OBJECT, what)
    }

    pub fn fault_with(&self, code: ErrorCode, what: impl Into<String>) -> Fault {
        Fault { offset: self.offset, code, what: what.into(), tlv: None }
    }
}

pub fn padding(length: usize) -> usize {
    length.next_multiple_of(4) - length
}

/// Fills in a 16-bit length at `at`. One that overflows also overflows its message, which
/// `Message::encode` refuses.
pub fn patch_length(out: &mut BytesMut, at: usize, length: usize) {
    out[at..at + 2].copy_from_slice(&(length as u16).to_be_bytes());
}

/// Anything with a place in a figure.
pub trait Field: Sized {
    fn read(reader: &mut Reader) -> Result<Self, Fault>;
    fn write(&self, out: &mut BytesMut);
}

impl<const N: usize> Field for [u8; N] {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        let mut bytes = [0; N];
        bytes.copy_from_slice(reader.take(N)?.bytes);
        Ok(bytes)
    }

    fn write(&self, out: &mut BytesMut) {
        out.extend_from_slice(self);
    }
}

macro_rules! from_octets {
    ($($ty:ty: $from:ident, $to:ident;)*) => {$(
        impl Field for $ty {
            fn read(reader: &mut Reader) -> Result<Self, Fault> {
                reader.get().map(<$ty>::$from)
            }

            fn write(&self, out: &mut BytesMut) {
                self.$to().write(out);
            }
        }
    )*};
}

from_octets! {
    u8: from_be_bytes, to_be_bytes;
    u16: from_be_bytes, to_be_bytes;
    u32: from_be_bytes, to_be_bytes;
    u64: from_be_bytes, to_be_bytes;
    f32: from_be_bytes, to_be_bytes;
    Ipv4Addr: from_octets, octets;
    Ipv6Addr: from_octets, octets;
}

/// An address that ends its container, whose length tells the family.
impl Field for IpAddr {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        match reader.bytes.len() {
            4 => reader.get().map(IpAddr::V4),
            _ => reader.get().map(IpAddr::V6),
        }
    }

    fn write(&self, out: &mut BytesMut) {
        match self {
            IpAddr::V4(address) => address.write(out),
            IpAddr::V6(address) => address.write(out),
        }
    }
}

impl<T: Field> Field for Box<T> {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        reader.get().map(Box::new)
    }

    fn write(&self, out: &mut BytesMut) {
        T::write(self, out);
    }
}

/// A list runs to the end of its container.
impl<T: Field> Field for Vec<T> {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        let mut items = Vec::new();
        while !reader.is_empty() {
            items.push(reader.get()?);
        }
        Ok(items)
    }

    fn write(&self, out: &mut BytesMut) {
        self.iter().for_each(|item| item.write(out));
    }
}

/// Bytes that are carried but not interpreted. Shown as hex.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Opaque(pub Vec<u8>);

impl Field for Opaque {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        Ok(Self(reader.take(reader.bytes.len())?.bytes.to_vec()))
    }

    fn write(&self, out: &mut BytesMut) {
        out.put_slice(&self.0);
    }
}

impl fmt::Display for Opaque {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl std::str::FromStr for Opaque {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let digit = |byte: u8| char::from(byte).to_digit(16);
        let pair = |pair: &[u8]| Some((digit(pair[0])? << 4 | digit(*pair.get(1)?)?) as u8);
        let bytes = text.trim_start_matches("0x").as_bytes().chunks(2).map(pair);
        let bytes: Option<_> = bytes.collect();
        bytes.map(Self).ok_or_else(|| ParseError::expected("pairs of hex digits", text))
    }
}

impl Serialize for Opaque {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// A struct whose fields follow one another on the wire. `[n]` stands for n reserved bytes.
macro_rules! layout {
    ($(
        $(#[$meta:meta])*
        pub struct $name:ident { $($([$gap:literal])? $field:ident: $ty:ty,)* } $([$tail:literal])?
    )*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq, serde::Serialize)]
        pub struct $name { $(pub $field: $ty,)* }

        impl $crate::wire::field::Field for $name {
            fn read(reader: &mut $crate::wire::field::Reader) -> Result<Self, $crate::wire::Fault> {
                $($(reader.take($gap)?;)? let $field = reader.get()?;)*
                $(reader.take($tail)?;)?
                Ok(Self { $($field,)* })
            }

            fn write(&self, out: &mut bytes::BytesMut) {
                $($([0u8; $gap].write(out);)? self.$field.write(out);)*
                $([0u8; $tail].write(out);)?
            }
        }
    )*};
}

/// An IANA registry: any number is a value, and some have names.
macro_rules! registry {
    ($(
        $(#[$meta:meta])*
        pub struct $name:ident($int:ty) { $($constant:ident = $value:literal $word:literal,)* }
    )*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub $int);

        impl $name {
            $(pub const $constant: Self = Self($value);)*
            const WORDS: &[(Self, &str)] = &[$((Self::$constant, $word),)*];

            /// The value's name, if it has one that we know.
            pub fn word(self) -> Option<&'static str> {
                Self::WORDS.iter().find(|(value, _)| *value == self).map(|(_, word)| *word)
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                match self.word() {
                    Some(word) => f.write_str(word),
                    None => self.0.fmt(f),
                }
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::wire::ParseError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                let named = Self::WORDS.iter().find(|(_, word)| word.eq_ignore_ascii_case(text));
                named.map(|(value, _)| *value).or(text.parse().ok().map(Self)).ok_or_else(|| {
                    let words: Vec<_> = Self::WORDS.iter().map(|(_, word)| *word).collect();
                    Self::Err::expected(format!("a number or one of {}", words.join(", ")), text)
                })
            }
        }

        serialize_as_text!($name);
        transparent!($name, Self, |value| value.0);
    )*};
}

/// A codec for a wrapper around an integer.
macro_rules! transparent {
    ($name:ident, $wrap:expr, |$value:ident| $unwrap:expr) => {
        impl $crate::wire::field::Field for $name {
            fn read(reader: &mut $crate::wire::field::Reader) -> Result<Self, $crate::wire::Fault> {
                reader.get().map($wrap)
            }

            fn write(&self, out: &mut bytes::BytesMut) {
                let $value = self;
                $crate::wire::field::Field::write(&$unwrap, out);
            }
        }
    };
}

macro_rules! serialize_as_text {
    ($($name:ty),*) => {$(
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }
    )*};
}
