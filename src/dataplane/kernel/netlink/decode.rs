//! What the kernel says of links, addresses, neighbours, nexthops and rules. A message that does
//! not parse says nothing.

use std::net::IpAddr;
use std::num::NonZeroU32;

use ipnet::{IpNet, Ipv6Net};
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleFlags, RuleMessage};
use rtnetlink::packet_core::Parseable;

use super::attribute::{attribute, attributes, family, half_word, nexthop, word};
use super::route::encap;
use crate::address::ip_address;
use crate::dataplane::kernel::object::{
    Address, EarlyRule, Encap, Family, Gateway, Leads, Link, LinkIndex, Neighbor, Nexthop,
    NexthopId, Protocol, Rule, Selector, Table,
};

pub fn link(payload: &[u8]) -> Option<(LinkIndex, Link)> {
    const IFLA_VRF_TABLE: u16 = 1;
    let (header, rest) = payload.split_first_chunk::<16>()?;
    // A bridge announces its ports with a family of its own.
    if header[0] != 0 {
        return None;
    }
    let flags = word(&header[8..])? as i32;
    let name = attribute(rest, libc::IFLA_IFNAME)?;
    let number = |kind| attribute(rest, kind).and_then(word);
    let vrf = attribute(rest, libc::IFLA_LINKINFO)
        .filter(|info| attribute(info, libc::IFLA_INFO_KIND) == Some(b"vrf\0"))
        .and_then(|info| word(attribute(attribute(info, libc::IFLA_INFO_DATA)?, IFLA_VRF_TABLE)?));
    let link = Link {
        name: name.strip_suffix(&[0]).unwrap_or(name).into(),
        is_up: flags & libc::IFF_UP != 0,
        has_carrier: flags & libc::IFF_LOWER_UP != 0,
        carrier_changes: number(libc::IFLA_CARRIER_CHANGES).unwrap_or(0),
        is_loopback: flags & libc::IFF_LOOPBACK != 0,
        has_arp: flags & (libc::IFF_NOARP | libc::IFF_LOOPBACK | libc::IFF_POINTOPOINT) == 0,
        mtu: number(libc::IFLA_MTU).unwrap_or(0),
        master: number(libc::IFLA_MASTER).map(LinkIndex),
        vrf: vrf.map(Table),
    };
    Some((LinkIndex(word(&header[4..])?), link))
}

pub fn address(payload: &[u8]) -> Option<Address> {
    let (header, rest) = payload.split_first_chunk::<8>()?;
    family(header[0])?;
    let far = ip_address(attribute(rest, libc::IFA_ADDRESS)?)?;
    Some(Address {
        subnet: IpNet::new(far, header[1]).ok()?.trunc(),
        link: LinkIndex(word(&header[4..])?),
        local: attribute(rest, libc::IFA_LOCAL).and_then(ip_address).unwrap_or(far),
    })
}

/// What the kernel knows of a neighbour.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NeighborState {
    /// It has answered, or is not expected to.
    Reachable,
    /// The kernel is asking for it, and meanwhile uses the link-layer address that it has.
    Probing,
    /// The kernel is asking for it, and packets wait.
    Incomplete,
    /// It has an entry, and has never been asked for.
    Unasked,
    /// The kernel will not ask for it until a packet needs it.
    Stale,
    Failed,
}

pub fn neighbor(payload: &[u8]) -> Option<(Neighbor, NeighborState)> {
    const NTF_EXT_LEARNED: u8 = 0x10;
    let (header, rest) = payload.split_first_chunk::<12>()?;
    family(header[0]).filter(|_| header[10] & libc::NTF_PROXY == 0)?;
    let state = match half_word(&header[8..])? {
        // Another program keeps this entry, and a probe of ours would take it away.
        _ if header[10] & NTF_EXT_LEARNED != 0 => NeighborState::Reachable,
        libc::NUD_FAILED => NeighborState::Failed,
        libc::NUD_NONE => NeighborState::Unasked,
        libc::NUD_STALE => NeighborState::Stale,
        libc::NUD_INCOMPLETE => NeighborState::Incomplete,
        libc::NUD_DELAY | libc::NUD_PROBE => NeighborState::Probing,
        _ => NeighborState::Reachable,
    };
    let via = Some(ip_address(attribute(rest, libc::NDA_DST)?)?);
    Some((Neighbor { link: LinkIndex(word(&header[4..])?), via }, state))
}

/// Whether the kernel keeps asking for a neighbour by itself.
pub fn is_managed_neighbor(payload: &[u8]) -> bool {
    const NDA_FLAGS_EXT: u16 = 15;
    const NTF_EXT_MANAGED: u32 = 1;
    let flags = payload.get(12..).and_then(|rest| word(attribute(rest, NDA_FLAGS_EXT)?));
    flags.is_some_and(|flags| flags & NTF_EXT_MANAGED != 0)
}

pub struct NexthopMessage<'a> {
    pub id: NexthopId,
    pub protocol: Protocol,
    family: Option<Family>,
    attributes: &'a [u8],
}

impl<'a> NexthopMessage<'a> {
    pub fn parse(payload: &'a [u8]) -> Option<Self> {
        let (header, attributes) = payload.split_first_chunk::<{ nexthop::HEADER_LENGTH }>()?;
        let id = NexthopId(word(attribute(attributes, nexthop::ID)?)?);
        Some(Self { id, protocol: Protocol(header[2]), family: family(header[0]), attributes })
    }

    pub fn is_blackhole(&self) -> bool {
        attribute(self.attributes, nexthop::BLACKHOLE).is_some()
    }

    /// `None` for a blackhole.
    pub fn object(&self) -> Option<Nexthop> {
        let value = |kind| attribute(self.attributes, kind);
        if let Some(group) = value(nexthop::GROUP) {
            let member = |entry: &[u8; 8]| Some((NexthopId(word(entry)?), u16::from(entry[4]) + 1));
            let members = group.as_chunks().0.iter().map(member).collect::<Option<_>>()?;
            return Some(match value(nexthop::RES_GROUP) {
                Some(_) => Nexthop::Resilient(members),
                None => Nexthop::Group(members),
            });
        }
        let via = value(nexthop::GATEWAY).and_then(ip_address);
        let neighbor = Neighbor { link: LinkIndex(word(value(nexthop::LINK)?)?), via };
        let encap = match value(nexthop::ENCAP_TYPE) {
            None => Encap::None,
            Some(kind) => encap(half_word(kind)?, value(nexthop::ENCAP)?),
        };
        Some(Nexthop::Single(self.family?, Gateway { neighbor, encap }))
    }

    /// How many packets each member of a group has had.
    pub fn packets(&self) -> impl Iterator<Item = (NexthopId, u64)> {
        let entries = attribute(self.attributes, nexthop::GROUP_STATS).unwrap_or_default();
        attributes(entries).filter_map(|(_, entry)| {
            let id = NexthopId(word(attribute(entry, nexthop::STATS_ENTRY_ID)?)?);
            // The kernel uses 32 bits while they are enough.
            let count = attribute(entry, nexthop::STATS_ENTRY_PACKETS)?;
            let wide = count.first_chunk().copied().map(u64::from_ne_bytes);
            Some((id, wide.or(word(count).map(u64::from))?))
        })
    }
}

pub enum AnyRule {
    Own(Rule),
    Early(EarlyRule),
    Foreign(ForeignRule),
}

/// As much of somebody else's rule as tells which packets it leads to a table.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ForeignRule {
    pub family: Family,
    pub priority: u32,
    pub table: Table,
    pub selector: Selector,
    pub source: Option<IpNet>,
    /// It asks for a mark or an interface, which a PCEP session's packets do not have.
    pub is_selective: bool,
    /// It has its packets looked up in the main table, or jumps to the rule that does.
    pub leads_to_main: bool,
    pub rejects: bool,
    /// It has the form of an [`EarlyRule`].
    pub is_like_early: bool,
}

pub fn rule(payload: &[u8], ours: Protocol) -> Option<AnyRule> {
    use RuleAction::{Blackhole, Prohibit, Unreachable};
    let RuleMessage { header, attributes, .. } = RuleMessage::parse(payload).ok()?;
    let family = family(header.family.into())?;
    let (mut table, mut priority) = (Table(header.table.into()), 0);
    let (mut fwmark, mut source, mut destination) = (None, None, None);
    let (mut is_ours, mut has_interface) = (false, false);
    let (mut target, mut is_suppressing) = (None, false);
    let selector = Selector::of_rule(payload)?;
    for attribute in attributes {
        match attribute {
            RuleAttribute::FwMark(mark) => fwmark = NonZeroU32::new(mark),
            RuleAttribute::Table(id) => table = Table(id),
            RuleAttribute::Priority(value) => priority = value,
            RuleAttribute::Protocol(value) => is_ours = Protocol(value.into()) == ours,
            RuleAttribute::Source(address) => source = IpNet::new(address, header.src_len).ok(),
            RuleAttribute::Destination(IpAddr::V6(address)) => {
                destination = Ipv6Net::new(address, header.dst_len).ok()
            }
            RuleAttribute::Iifname(name) => has_interface |= name != "lo",
            RuleAttribute::Oifname(_) => has_interface = true,
            RuleAttribute::Goto(priority) => target = Some(priority),
            RuleAttribute::SuppressPrefixLen(length) => is_suppressing = length == 0,
            _ => {}
        }
    }
    let is_inverted = header.flags.contains(RuleFlags::Invert);
    let early = target.map(Leads::ToRule).or(is_suppressing.then_some(Leads::ToTable(table)));
    if !is_ours {
        let is_selective = (has_interface || fwmark.is_some()) && !is_inverted;
        let source = source.filter(|_| !is_inverted);
        return Some(AnyRule::Foreign(ForeignRule {
            family,
            priority,
            table,
            source,
            is_selective,
            leads_to_main: header.action == RuleAction::ToTable && table == Table::MAIN
                || target == Some(Rule::MAIN_PRIORITY) && !selector.is_for_vrfs(),
            rejects: matches!(header.action, Blackhole | Unreachable | Prohibit),
            is_like_early: early.is_some(),
            selector,
        }));
    }
    if let Some(leads) = early.filter(|_| priority != Rule::ENDPOINTS_PRIORITY) {
        return Some(AnyRule::Early(EarlyRule { family, priority, selector, leads }));
    }
    Some(AnyRule::Own(match (header.action, fwmark) {
        (RuleAction::Goto, _) => Rule::PassVrfs(family),
        (_, Some(_)) if is_inverted => Rule::Endpoints(family, table),
        (_, Some(fwmark)) => Rule::Mark { family, fwmark, table, priority },
        (_, None) => Rule::Exits(destination?),
    }))
}

/// A link's settings, or those of all links.
pub struct Netconf {
    /// `None` for `conf.all`.
    pub link: Option<LinkIndex>,
    pub forwarding: Option<bool>,
    pub rp_filter: Option<u32>,
    pub ignore_routes_with_linkdown: Option<bool>,
}

pub fn netconf(payload: &[u8]) -> Option<Netconf> {
    const IFINDEX: u16 = 1;
    const FORWARDING: u16 = 2;
    const RP_FILTER: u16 = 3;
    const IGNORE_ROUTES_WITH_LINKDOWN: u16 = 6;
    let number = |kind| word(attribute(payload.get(4..)?, kind)?);
    let link = match number(IFINDEX)? as i32 {
        -1 => None,
        index => Some(LinkIndex(index.try_into().ok()?)),
    };
    Some(Netconf {
        link,
        forwarding: number(FORWARDING).map(|value| value != 0),
        rp_filter: number(RP_FILTER),
        ignore_routes_with_linkdown: number(IGNORE_ROUTES_WITH_LINKDOWN).map(|value| value != 0),
    })
}
