//! The links and their addresses.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use crate::dataplane::kernel::netlink::{KernelError, Netlink, decode, query};
use crate::dataplane::kernel::object::{Address, Family, Link, LinkIndex, Neighbor, Table};

#[derive(Default)]
pub struct Links {
    links: BTreeMap<LinkIndex, Link>,
    vrfs: BTreeMap<Table, LinkIndex>,
    addresses: BTreeSet<Address>,
}

impl Links {
    pub fn read(netlink: &Netlink) -> Result<Self, KernelError> {
        let mut links = Self::default();
        for (index, link) in netlink.list(query::links, decode::link)? {
            links.set(index, Some(link));
        }
        for family in Family::BOTH {
            links.addresses.extend(netlink.list(|| query::addresses(family), decode::address)?);
        }
        Ok(links)
    }

    /// Returns what the link was.
    pub fn set(&mut self, index: LinkIndex, link: Option<Link>) -> Option<Link> {
        let old = self.links.remove(&index);
        if let Some(table) = old.as_ref().and_then(|old| old.vrf) {
            self.vrfs.remove(&table);
        }
        if let Some(link) = link {
            self.vrfs.extend(link.vrf.map(|table| (table, index)));
            self.links.insert(index, link);
        }
        old
    }

    /// Returns whether that is news.
    pub fn set_address(&mut self, address: Address, exists: bool) -> bool {
        if exists { self.addresses.insert(address) } else { self.addresses.remove(&address) }
    }

    pub fn get(&self, index: LinkIndex) -> Option<&Link> {
        self.links.get(&index)
    }

    pub fn iter(&self) -> impl Iterator<Item = (LinkIndex, &Link)> {
        self.links.iter().map(|(index, link)| (*index, link))
    }

    pub fn is_live(&self, index: LinkIndex) -> bool {
        self.get(index).is_some_and(Link::is_live)
    }

    pub fn is_loopback(&self, index: LinkIndex) -> bool {
        self.get(index).is_some_and(|link| link.is_loopback)
    }

    pub fn name(&self, index: LinkIndex) -> String {
        self.get(index).map_or_else(|| format!("if{}", index.0), |link| link.name.to_string())
    }

    pub fn named(&self, name: &str) -> Option<LinkIndex> {
        self.iter()
            .find(|(_, link)| link.name.as_bytes() == name.as_bytes())
            .map(|(index, _)| index)
    }

    pub fn has_vrfs(&self) -> bool {
        !self.vrfs.is_empty()
    }

    pub fn vrf_device(&self, table: Table) -> Option<LinkIndex> {
        self.vrfs.get(&table).copied()
    }

    /// The table that routes a link's packets.
    pub fn table_of(&self, index: LinkIndex) -> Table {
        let in_vrf = |link: &Link| link.vrf.or_else(|| self.get(link.master?)?.vrf);
        self.get(index).and_then(in_vrf).unwrap_or(Table::MAIN)
    }

    /// The names of the links that drop a packet whose source is routed by another link.
    pub fn strict(&self, netlink: &Netlink) -> Vec<String> {
        let mut modes = BTreeMap::new();
        drop(netlink.dump(query::netconfs(Family::Ipv4), |message| {
            let settings = decode::netconf(message.payload);
            modes.extend(settings.and_then(|it| Some((it.link, it.rp_filter?))));
        }));
        // The higher of a link's own and that of `all` counts, and 2 is loose.
        let is_strict = |index| modes.get(&Some(index)).max(modes.get(&None)) == Some(&1);
        let carries = |link: &Link| !link.is_loopback && link.vrf.is_none();
        let strict = self.iter().filter(|(index, link)| carries(link) && is_strict(*index));
        strict.map(|(_, link)| link.name.to_string()).collect()
    }

    fn outside_vrfs(&self) -> impl Iterator<Item = &Address> {
        self.addresses.iter().filter(|address| self.table_of(address.link) == Table::MAIN)
    }

    pub fn has_address(&self, local: IpAddr) -> bool {
        self.has_address_in(local.into())
    }

    pub fn has_address_in(&self, prefix: ipnet::IpNet) -> bool {
        self.outside_vrfs().any(|address| prefix.contains(&address.local))
    }

    /// An address that other nodes can send to: one of the neighbour's link's, if that has any. One
    /// that is `in_use` stays, since a new one may be tentative, or have no route to it yet.
    pub fn source_towards(
        &self,
        Neighbor { link, via }: Neighbor,
        family: Family,
        in_use: &[IpAddr],
    ) -> Option<IpAddr> {
        let is_routable = |address: IpAddr| match address {
            IpAddr::V4(it) => !it.is_loopback() && !it.is_link_local(),
            IpAddr::V6(it) => !it.is_loopback() && !it.is_unicast_link_local(),
        };
        let fit = self.outside_vrfs().filter(|it| Family::from(it.local) == family);
        let rank = |it: &&Address| {
            let is_shared = via.iter().chain(in_use).any(|known| it.subnet.contains(known));
            (it.link == link, self.is_loopback(it.link), in_use.contains(&it.local), is_shared)
        };
        fit.filter(|it| is_routable(it.local)).max_by_key(rank).map(|it| it.local)
    }

    /// The link with the longest subnet that holds a neighbour's address.
    pub fn subnet_of(&self, neighbor: IpAddr) -> Option<LinkIndex> {
        let subnets = self.outside_vrfs().filter(|address| address.subnet.contains(&neighbor));
        let subnets = subnets.filter(|address| !self.is_loopback(address.link));
        let best = |address: &&Address| (self.is_live(address.link), address.subnet.prefix_len());
        subnets.max_by_key(best).map(|address| address.link)
    }
}
