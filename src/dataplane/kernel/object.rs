//! The kernel's objects, as values that can be compared with what it shows.

use std::net::{IpAddr, Ipv6Addr};
use std::num::NonZeroU32;

use ipnet::{IpNet, Ipv6Net};

use crate::policy::Target;
pub use crate::policy::service::Family;
use crate::wire::{Label, Name};

/// A routing table's number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Table(pub u32);

impl Table {
    pub const MAIN: Self = Self(Target::MAIN_TABLE);
    pub const LOCAL: Self = Self(255);
}

pub fn is_host_route(prefix: IpNet) -> bool {
    prefix.prefix_len() == prefix.max_prefix_len()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkIndex(pub u32);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Link {
    pub name: Name,
    pub is_up: bool,
    pub has_carrier: bool,
    /// Tells of a flap that was over before the kernel announced it.
    pub carrier_changes: u32,
    pub is_loopback: bool,
    pub has_arp: bool,
    pub mtu: u32,
    pub master: Option<LinkIndex>,
    /// The table of a VRF device.
    pub vrf: Option<Table>,
}

impl Link {
    pub fn is_live(&self) -> bool {
        self.is_up && self.has_carrier
    }
}

/// One of this node's addresses.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    /// What it makes reachable on its link: its subnet, or its peer.
    pub subnet: IpNet,
    pub link: LinkIndex,
    pub local: IpAddr,
}

/// Where a packet is handed to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Neighbor {
    pub link: LinkIndex,
    /// None on a connected subnet, or where the link has one other end.
    pub via: Option<IpAddr>,
}

/// One of a route's next hops.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Gateway {
    pub neighbor: Neighbor,
    pub encap: Encap,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NexthopId(pub u32);

/// A nexthop in a group, with its weight from 1 to 256.
pub type Member = (NexthopId, u16);

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Nexthop {
    Single(Family, Gateway),
    Group(Box<[Member]>),
    /// A group whose members share [`Nexthop::BUCKETS`] by weight, so that a light one has none.
    Resilient(Box<[Member]>),
}

impl Nexthop {
    /// Thirds, and every multiple of 5%, are exact.
    pub const BUCKETS: u16 = 60;

    pub fn members(&self) -> &[Member] {
        match self {
            Nexthop::Single(..) => &[],
            Nexthop::Group(members) | Nexthop::Resilient(members) => members,
        }
    }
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
    /// Somebody else's, as the kernel gave it, so that we can give it back.
    Other {
        kind: u16,
        attributes: Box<[u8]>,
    },
}

impl Encap {
    pub fn pushing(labels: Box<[Label]>) -> Self {
        if labels.is_empty() { Encap::None } else { Encap::Labels(labels) }
    }
}

/// A place in the kernel's tables.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RouteKey {
    Ip { table: Table, prefix: IpNet, metric: u32 },
    Label(Label),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Route {
    Nexthop {
        id: NexthopId,
        /// The address that this node's own packets prefer.
        source: Option<IpAddr>,
    },
    Blackhole,
    Unreachable,
    /// Sends the lookup on to the next table.
    Throw,
    /// End.X on the loopback, where this node's own packets pass it too.
    CrossConnect(Ipv6Addr),
    /// A label route. It cannot use nexthop objects.
    Swap(Box<[LabelHop]>),
    /// One with our protocol number and a form that we never write.
    Other,
}

impl Route {
    pub fn nexthop(&self) -> Option<NexthopId> {
        if let Route::Nexthop { id, .. } = self { Some(*id) } else { None }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LabelHop {
    pub neighbor: Neighbor,
    /// What replaces the top label. Empty for a pop.
    pub labels: Box<[Label]>,
}

impl From<Gateway> for LabelHop {
    fn from(Gateway { neighbor, encap }: Gateway) -> Self {
        let labels = if let Encap::Labels(labels) = encap { labels } else { Box::default() };
        Self { neighbor, labels }
    }
}

/// Our policy rules. Those of one priority sort in the order that the kernel must try them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    /// Leads to the local table, where the exit SIDs are.
    Exits(Ipv6Net),
    Mark {
        family: Family,
        fwmark: NonZeroU32,
        table: Table,
        priority: u32,
    },
    /// Takes a packet that its VRF has no route for past [`Rule::Endpoints`].
    PassVrfs(Family),
    /// Leads everything but our own lookups to our table.
    Endpoints(Family, Table),
}

/// The lowest is looked at first.
pub type RulePriority = u32;

impl Rule {
    /// Before any that leads a customer's packets to its own table.
    pub const EXITS_PRIORITY: u32 = 1;
    /// The last before the main table's, so that an operator's rules keep their effect.
    pub const ENDPOINTS_PRIORITY: u32 = 32_765;
    pub const MAIN_PRIORITY: u32 = 32_766;
}

/// Which packets a rule is for: its netlink message, without what it does to them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Selector(pub Box<[u8]>);

/// A rule of ours that stands just before somebody else's.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct EarlyRule {
    pub family: Family,
    pub priority: RulePriority,
    pub selector: Selector,
    pub leads: Leads,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Leads {
    ToTable(Table),
    ToRule(RulePriority),
}

/// What must be done at one priority about others' rules of the next.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Detour {
    pub family: Family,
    pub priority: RulePriority,
    /// Where our lookups go on, if one of those rules would take them for their mark.
    pub lookups_resume: Option<RulePriority>,
    /// Up to the last that leads to the main table, each with whether it does.
    pub theirs: Vec<(Selector, bool)>,
}

/// The routing protocol number that says whose an object is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Protocol(pub u8);

impl Protocol {
    pub const BGP: Self = Self(186);

    /// A connected subnet, or what FRR installs for Babel, an IGP or a static route. It has preferred
    /// that to BGP's.
    pub fn outranks_bgp(self) -> bool {
        matches!(self.0, libc::RTPROT_KERNEL | 42 | 187..=190 | 192 | 196 | 197)
    }

    /// The firewall mark with which a lookup passes over our table.
    pub fn lookup_mark(self) -> u32 {
        u32::from(self.0) << 24
    }
}
