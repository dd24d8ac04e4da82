//! The small values that the other structs are made of.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use headend::{Label, Sid};

use self::headend_sid_kind::{HEADEND_SID_MPLS, HEADEND_SID_NONE, HEADEND_SID_SRV6};
use crate::status::{Result, invalid};

/// An IP address, or none.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct headend_address {
    /// AF_INET, AF_INET6, or 0 for none.
    pub family: u32,
    /// As inet_pton() writes them.
    pub bytes: [u8; 16],
}

impl headend_address {
    pub(crate) fn optional(self, what: &str) -> Result<Option<IpAddr>> {
        let [a, b, c, d, ..] = self.bytes;
        match self.family as i32 {
            libc::AF_UNSPEC => Ok(None),
            libc::AF_INET => Ok(Some([a, b, c, d].into())),
            libc::AF_INET6 => Ok(Some(self.bytes.into())),
            _ => Err(invalid(format!("the family of `{what}` cannot be {}", self.family))),
        }
    }

    pub(crate) fn required(self, what: &str) -> Result<IpAddr> {
        self.optional(what)?.ok_or_else(|| invalid(format!("`{what}` needs an address")))
    }

    pub(crate) fn ipv4(self, what: &str) -> Result<Ipv4Addr> {
        match self.required(what)? {
            IpAddr::V4(address) => Ok(address),
            IpAddr::V6(_) => Err(invalid(format!("`{what}` must be IPv4"))),
        }
    }

    pub(crate) fn ipv6(self, what: &str) -> Result<Ipv6Addr> {
        match self.required(what)? {
            IpAddr::V6(address) => Ok(address),
            IpAddr::V4(_) => Err(invalid(format!("`{what}` must be IPv6"))),
        }
    }
}

impl From<IpAddr> for headend_address {
    fn from(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(address) => {
                let mut bytes = [0; 16];
                bytes[..4].copy_from_slice(&address.octets());
                Self { family: libc::AF_INET as u32, bytes }
            }
            IpAddr::V6(address) => Self { family: libc::AF_INET6 as u32, bytes: address.octets() },
        }
    }
}

impl From<Option<IpAddr>> for headend_address {
    fn from(address: Option<IpAddr>) -> Self {
        address.map(Self::from).unwrap_or_default()
    }
}

/// A number for which 0 is a value like any other.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct headend_optional {
    /// 0 for none.
    pub is_set: u32,
    pub value: u32,
}

impl headend_optional {
    pub(crate) fn get(self) -> Option<u32> {
        (self.is_set != 0).then_some(self.value)
    }
}

impl From<Option<u32>> for headend_optional {
    fn from(value: Option<u32>) -> Self {
        Self { is_set: value.is_some().into(), value: value.unwrap_or(0) }
    }
}

#[repr(C)]
pub enum headend_sid_kind {
    HEADEND_SID_NONE = 0,
    HEADEND_SID_MPLS = 1,
    HEADEND_SID_SRV6 = 2,
}

/// A segment identifier that a data plane looks up: a binding SID, or a first segment.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct headend_sid {
    /// A headend_sid_kind.
    pub kind: u32,
    pub label: u32,
    /// As inet_pton() writes it.
    pub srv6: [u8; 16],
}

impl headend_sid {
    pub(crate) fn read(self) -> Result<Option<Sid>> {
        Ok(match_enum!(self.kind, "sid.kind", {
            HEADEND_SID_NONE => None,
            HEADEND_SID_MPLS => Some(Sid::Mpls(label(self.label)?)),
            HEADEND_SID_SRV6 => Some(Sid::Srv6(self.srv6.into())),
        }))
    }

    pub(crate) fn new(sid: &Sid) -> Self {
        match sid {
            Sid::Mpls(label) => {
                Self { kind: HEADEND_SID_MPLS as u32, label: label.value(), srv6: [0; 16] }
            }
            Sid::Srv6(sid) => Self { kind: HEADEND_SID_SRV6 as u32, label: 0, srv6: sid.octets() },
        }
    }
}

pub(crate) fn label(value: u32) -> Result<Label> {
    Label::new(value).ok_or_else(|| invalid(format!("label {value} has more than 20 bits")))
}

/// A number for a field of fewer bits.
pub(crate) fn narrow<T: TryFrom<u32>>(value: u32, what: &str) -> Result<T> {
    value.try_into().map_err(|_| invalid(format!("`{what}` cannot be {value}")))
}

/// `None` for zero, which leaves a member unset.
pub(crate) fn nonzero<T: Default + PartialEq>(value: T) -> Option<T> {
    (value != T::default()).then_some(value)
}
