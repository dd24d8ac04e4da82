//! Which tables packets are led to by others' rules, and whether IPv6 is forwarded at all.

use std::net::IpAddr;

use crate::dataplane::kernel::netlink::decode::{self, AnyRule, ForeignRule};
use crate::dataplane::kernel::netlink::{KernelError, Netlink, query};
use crate::dataplane::kernel::object::{Family, Protocol, Table};

pub struct Tables {
    rules: Vec<ForeignRule>,
    forwards_ipv6: bool,
}

impl Tables {
    pub fn read(netlink: &Netlink, ours: Protocol) -> Result<Self, KernelError> {
        let mut tables = Self { rules: Vec::new(), forwards_ipv6: false };
        for family in Family::BOTH {
            netlink.dump(query::rules(family), |message| {
                if let Some(AnyRule::Foreign(rule)) = decode::rule(message.payload, ours) {
                    tables.rules.push(rule);
                }
            })?;
        }
        netlink.dump(query::netconfs(Family::Ipv6), |message| {
            if let Some(settings) = decode::netconf(message.payload) {
                tables.note(&settings);
            }
        })?;
        Ok(tables)
    }

    pub fn set_rule(&mut self, rule: ForeignRule, exists: bool) {
        match self.rules.iter().position(|known| *known == rule) {
            _ if exists => self.rules.push(rule),
            place => drop(place.map(|place| self.rules.swap_remove(place))),
        }
    }

    /// Takes IPv6 settings, and returns whether they are news.
    pub fn note(&mut self, settings: &decode::Netconf) -> bool {
        let forwards = settings.forwarding.filter(|_| settings.link.is_none());
        forwards.is_some_and(|new| std::mem::replace(&mut self.forwards_ipv6, new) != new)
    }

    pub fn forwards_ipv6(&self) -> bool {
        self.forwards_ipv6
    }

    /// Whether the local table comes before a VRF's, as it does unless somebody moves its rule.
    pub fn is_local_first(&self) -> bool {
        let is_it = |rule: &ForeignRule| {
            (rule.family, rule.priority, rule.table) == (Family::Ipv6, 0, Table::LOCAL)
        };
        self.rules.iter().any(is_it)
    }

    /// Whether this node's own packets, without a mark, are looked up in a table.
    pub fn serves_own_packets(
        &self,
        table: Table,
        family: Family,
        is_own: impl Fn(IpAddr) -> bool,
    ) -> bool {
        let mut rules = self.rules.iter().filter(|it| (it.table, it.family) == (table, family));
        rules.any(|rule| !rule.is_selective && rule.source.is_none_or(|from| is_own(from.addr())))
    }
}
