//! The MULTIPATH-OPPDIR-PATH TLV.

use bytes::BytesMut;
use serde::Serialize;

use super::field::{Fault, Field, Reader};
use super::{CoRouting, Opaque};

/// draft-ietf-pce-multipath-14 4.5, whose figure has 8 bytes and whose text says 16.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct OppositePath {
    pub flags: CoRouting,
    pub path_id: u32,
    #[serde(skip_serializing_if = "is_empty")]
    pub surplus: Opaque,
}

fn is_empty(bytes: &Opaque) -> bool {
    bytes.0.is_empty()
}

impl OppositePath {
    pub fn new(flags: CoRouting, path_id: u32) -> Self {
        Self { flags, path_id, surplus: Opaque::default() }
    }
}

impl Field for OppositePath {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        reader.take(2)?;
        Ok(Self { flags: reader.get()?, path_id: reader.get()?, surplus: reader.get()? })
    }

    fn write(&self, out: &mut BytesMut) {
        u32::from(self.flags.bits()).write(out);
        self.path_id.write(out);
        self.surplus.write(out);
    }
}
