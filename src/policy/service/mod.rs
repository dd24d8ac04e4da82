//! Service routes: prefixes that enter a policy because of their colours (RFC 9256 8.4).
//!
//! Routes with the same next hop and colours form a *class*, and it is a class that chooses a
//! policy. So a policy's failover concerns no route, and its loss only a pass over them.

mod classes;
mod staleness;
mod table;

use std::fmt;
use std::net::IpAddr;
use std::num::NonZeroU32;

use ipnet::IpNet;
use serde::Serialize;

pub use self::classes::{Demand, Intent, Match};
pub use self::table::{Held, Services};

use super::Target;
use crate::lsp::{Place, PolicyKey};

/// A route of BGP's, or of a program's that links the library, with the colours that it carries.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServiceRoute {
    /// The routing table; 254 is the main one.
    pub table: u32,
    pub prefix: IpNet,
    pub next_hop: IpAddr,
    /// In any order. A route without one is left to the routing table, and not stored.
    pub colors: Vec<Color>,
}

impl ServiceRoute {
    /// A route of the main table.
    pub fn new(prefix: IpNet, next_hop: IpAddr, colors: impl Into<Vec<Color>>) -> Self {
        Self { table: Target::MAIN_TABLE, prefix, next_hop, colors: colors.into() }
    }
}

/// One Color extended community (RFC 9012 4.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Color {
    pub value: NonZeroU32,
    pub color_only: ColorOnly,
}

impl From<NonZeroU32> for Color {
    fn from(value: NonZeroU32) -> Self {
        Self { value, color_only: ColorOnly::No }
    }
}

impl fmt::Display for Color {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.color_only {
            ColorOnly::No => write!(f, "{}", self.value),
            kind => write!(f, "{} ({kind})", self.value),
        }
    }
}

keywords! {
    /// Which endpoints a colour's policy may have, beside the route's next hop (RFC 9256 8.8.1).
    pub enum ColorOnly {
        /// Type 0: no other.
        No = "no",
        /// Type 1: `0.0.0.0` or `::`.
        NullEndpoint = "null-endpoint",
        /// Type 2: those, or else any.
        AnyEndpoint = "any-endpoint",
    }

    pub enum Family {
        Ipv4 = "ipv4",
        Ipv6 = "ipv6",
    }
}

impl Family {
    pub const BOTH: [Self; 2] = [Family::Ipv4, Family::Ipv6];
}

impl From<IpAddr> for Family {
    fn from(address: IpAddr) -> Self {
        if address.is_ipv4() { Family::Ipv4 } else { Family::Ipv6 }
    }
}

/// One thing for a data plane to do about service routes. It needs no answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ServiceOrder {
    /// From now on this prefix enters this policy, or none.
    Steer(Place, Option<PolicyKey>),
    /// What an earlier run left of this family, and this one has not ordered, is stale.
    Sweep(Family),
}
