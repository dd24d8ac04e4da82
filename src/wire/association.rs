//! The ASSOCIATION object, and the TLVs of its groups.

use std::net::IpAddr;

use bytes::BytesMut;
use serde::Serialize;

use super::field::{Fault, Field, Reader};
use super::{AssociationFlags, AssociationType, Body, Object, Tlv};

/// RFC 8697 6.1.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Association<A = IpAddr> {
    pub flags: AssociationFlags,
    pub kind: AssociationType,
    pub id: u16,
    pub source: A,
    pub tlvs: Vec<Tlv>,
}

impl<A> Association<A> {
    pub fn with_source<B>(self, source: B) -> Association<B> {
        Association { flags: self.flags, kind: self.kind, id: self.id, source, tlvs: self.tlvs }
    }
}

impl<A: Field> Field for Association<A> {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        reader.take(2)?;
        Ok(Self {
            flags: reader.get()?,
            kind: reader.get()?,
            id: reader.get()?,
            source: reader.get()?,
            tlvs: reader.get()?,
        })
    }

    fn write(&self, out: &mut BytesMut) {
        [0, self.flags.bits(), self.kind.0, self.id].iter().for_each(|word| word.write(out));
        self.source.write(out);
        self.tlvs.write(out);
    }
}

impl From<Association> for Body {
    fn from(association: Association) -> Self {
        match association.source {
            IpAddr::V4(source) => Body::Ipv4Association(association.with_source(source)),
            IpAddr::V6(source) => Body::Ipv6Association(association.with_source(source)),
        }
    }
}

impl Object {
    pub fn association(&self) -> Option<Association> {
        match &self.body {
            Body::Ipv4Association(group) => Some(group.clone().with_source(group.source.into())),
            Body::Ipv6Association(group) => Some(group.clone().with_source(group.source.into())),
            _ => None,
        }
    }
}

impl Body {
    pub fn association_type(&self) -> Option<AssociationType> {
        match self {
            Body::Ipv4Association(group) => Some(group.kind),
            Body::Ipv6Association(group) => Some(group.kind),
            _ => None,
        }
    }
}

layout! {
    /// RFC 8697 5: the IDs that are kept for groups that an operator configures.
    pub struct AssociationRange {
        [2] kind: AssociationType,
        start: u16,
        range: u16,
    }
}

registry! {
    /// The LSP flags of RFC 4872 14.1.
    pub struct ProtectionType(u8) {
        UNPROTECTED = 0x00 "unprotected",
        FULL_REROUTING = 0x01 "full-rerouting",
        REROUTING = 0x02 "rerouting",
        ONE_TO_N = 0x04 "1:n",
        ONE_PLUS_ONE = 0x08 "1+1-unidirectional",
        ONE_PLUS_ONE_BOTH_WAYS = 0x10 "1+1-bidirectional",
    }
}

/// RFC 8745 3.2.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct PathProtection {
    pub kind: ProtectionType,
    pub protecting: bool,
    pub secondary: bool,
}

impl Field for PathProtection {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        let [high, _, _, low] = reader.get::<[u8; 4]>()?;
        Ok(Self {
            kind: ProtectionType(high >> 2),
            protecting: low & 1 != 0,
            secondary: low & 2 != 0,
        })
    }

    fn write(&self, out: &mut BytesMut) {
        let low = u8::from(self.secondary) << 1 | u8::from(self.protecting);
        [self.kind.0 << 2, 0, 0, low].write(out);
    }
}
