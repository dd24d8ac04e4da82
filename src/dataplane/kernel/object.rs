//! The kernel objects that we make, as values that can be compared with what a dump shows.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::num::NonZeroU32;

use ipnet::IpNet;

use crate::wire::Label;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Family {
    Ipv4,
    Ipv6,
}

impl From<IpAddr> for Family {
    fn from(address: IpAddr) -> Self {
        if address.is_ipv4() { Family::Ipv4 } else { Family::Ipv6 }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkIndex(pub u32);

/// Where a packet is handed to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Neighbor {
    pub link: LinkIndex,
    /// None on a connected subnet, or where the link has one other end.
    pub via: Option<IpAddr>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NexthopId(pub u32);

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Nexthop {
    Single {
        family: Family,
        neighbor: Neighbor,
        /// How often the link had gone down when this was made. The kernel deletes a link's
        /// nexthops each time, without a word, so one from an earlier life must not be reused.
        life: u32,
        encap: Encap,
    },
    /// Members with their weights, from 1 to 256.
    Group(Box<[(NexthopId, u16)]>),
}

/// Labels and SIDs are in travel order.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Encap {
    None,
    Labels(Box<[Label]>),
    Segments {
        sids: Box<[Ipv6Addr]>,
        reduced: bool,
    },
    /// End.B6.Encaps.
    Binding(Box<[Ipv6Addr]>),
}

/// A place in the kernel's tables.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RouteKey {
    Ip { table: u32, prefix: IpNet, metric: u32 },
    Label(Label),
    Rule { family: Family, fwmark: NonZeroU32, table: u32, priority: u32 },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Route {
    Nexthop(NexthopId),
    Blackhole,
    /// Sends the lookup on to the next table.
    Throw,
    /// A label route. It cannot use nexthop objects.
    Swap(Box<[LabelHop]>),
    Rule,
    /// One with our protocol number and a form that we never write.
    Other,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LabelHop {
    pub neighbor: Neighbor,
    /// What replaces the top label. Empty for a pop.
    pub labels: Box<[Label]>,
}

impl Nexthop {
    /// The IPv4 neighbour of a nexthop for IPv6 traffic.
    pub fn mapped_neighbor(&self) -> Option<(LinkIndex, Ipv4Addr)> {
        let Nexthop::Single { neighbor: Neighbor { link, via: Some(IpAddr::V6(via)) }, .. } = self
        else {
            return None;
        };
        Some((*link, via.to_ipv4_mapped()?))
    }
}

impl Route {
    pub fn nexthop(&self) -> Option<NexthopId> {
        if let Route::Nexthop(id) = self { Some(*id) } else { None }
    }
}
