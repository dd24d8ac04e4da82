//! Our copy of the links, and of everybody else's routes. First hops are resolved against it, so
//! that a path never resolves through a route of ours.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;

use super::decode::Change;
use super::object::{Family, LabelHop, LinkIndex, Neighbor, NexthopId};
use crate::map::Map;
use crate::policy::Target;
use crate::wire::{Label, Name};

pub const LOCAL_TABLE: u32 = 255;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Link {
    pub name: Name,
    pub is_up: bool,
    pub has_carrier: bool,
    pub is_loopback: bool,
}

impl Link {
    pub fn is_live(&self) -> bool {
        self.is_up && self.has_carrier
    }
}

/// Where an IP route leads.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reach {
    Via { neighbors: Vec<Neighbor>, object: Option<NexthopId> },
    Local,
    Nowhere,
}

#[derive(Default)]
pub struct Fib {
    pub links: BTreeMap<LinkIndex, Link>,
    /// How often each link has gone down.
    pub lives: BTreeMap<LinkIndex, u32>,
    pub labels: BTreeMap<Label, Box<[LabelHop]>>,
    /// By table and prefix, each with its metric, lowest first.
    routes: Map<(u32, IpNet), Vec<(u32, Reach)>>,
    /// The prefix lengths that a route has had, so that a lookup tries few of the 129.
    lengths: BTreeSet<(Family, u8)>,
    /// How many routes use each nexthop object.
    objects: BTreeMap<NexthopId, u32>,
}

impl Fib {
    pub fn is_live(&self, link: LinkIndex) -> bool {
        self.links.get(&link).is_some_and(Link::is_live)
    }

    pub fn life(&self, link: LinkIndex) -> u32 {
        self.lives.get(&link).copied().unwrap_or(0)
    }

    pub fn link_name(&self, link: LinkIndex) -> String {
        self.links.get(&link).map_or_else(|| format!("if{}", link.0), |link| link.name.to_string())
    }

    pub fn link_named(&self, name: &str) -> Option<LinkIndex> {
        self.links
            .iter()
            .find(|(_, link)| link.name.as_bytes() == name.as_bytes())
            .map(|(index, _)| *index)
    }

    /// The metrics of the routes to exactly this prefix, lowest first.
    pub fn metrics(&self, table: u32, prefix: IpNet) -> impl Iterator<Item = (u32, &Reach)> {
        self.routes
            .get(&(table, prefix))
            .into_iter()
            .flatten()
            .map(|(metric, reach)| (*metric, reach))
    }

    /// The routes of a table that cover an address, the kernel's choice first.
    pub fn covering(&self, table: u32, address: IpAddr) -> impl Iterator<Item = (IpNet, &Reach)> {
        let family = Family::from(address);
        let lengths = self.lengths.range((family, 0)..=(family, u8::MAX)).rev();
        let prefixes = lengths.filter_map(move |(_, length)| IpNet::new(address, *length).ok());
        prefixes.map(|prefix| prefix.trunc()).flat_map(move |prefix| {
            self.metrics(table, prefix).map(move |(_, reach)| (prefix, reach))
        })
    }

    pub fn route_to(&self, address: IpAddr) -> Option<(IpNet, &Reach)> {
        self.covering(Target::MAIN_TABLE, address).next()
    }

    pub fn is_local(&self, address: IpAddr) -> bool {
        address.is_loopback()
            || self.metrics(LOCAL_TABLE, address.into()).any(|(_, reach)| *reach == Reach::Local)
    }

    /// IPv6 announces the hops of one route singly, so additions merge and deletions subtract.
    pub fn change_route(&mut self, key: (u32, IpNet, u32), mut reach: Reach, change: Change) {
        let (table, prefix, metric) = key;
        let mut routes = self.routes.remove(&(table, prefix)).unwrap_or_default();
        let old = routes.extract_if(.., |(other, _)| *other == metric).next().map(|(_, old)| old);
        if let Some(Reach::Via { object: Some(id), .. }) = old
            && let Entry::Occupied(mut users) = self.objects.entry(id)
        {
            *users.get_mut() -= 1;
            if *users.get() == 0 {
                users.remove();
            }
        }
        let mut stays = change != Change::Delete;
        if let (
            Some(Reach::Via { neighbors: mut kept, object: None }),
            Reach::Via { neighbors, .. },
        ) = (old, &mut reach)
            && change != Change::Replace
        {
            kept.retain(|neighbor| !neighbors.contains(neighbor));
            if change == Change::Add {
                kept.append(neighbors);
            }
            stays |= !kept.is_empty();
            *neighbors = kept;
        }
        if stays {
            if let Reach::Via { object: Some(id), .. } = reach {
                *self.objects.entry(id).or_default() += 1;
            }
            self.lengths.insert((prefix.addr().into(), prefix.prefix_len()));
            routes.reserve_exact(1);
            routes.insert(routes.partition_point(|(other, _)| *other < metric), (metric, reach));
        }
        if !routes.is_empty() {
            self.routes.insert((table, prefix), routes);
        }
    }

    /// Whether routes use a nexthop object, and so would go with it unannounced.
    pub fn uses(&self, object: NexthopId) -> bool {
        self.objects.contains_key(&object)
    }

    /// Does what the kernel does unannounced when a link is `set_down` or loses its carrier, and
    /// returns the tables and prefixes that have changed.
    pub fn lose_link(&mut self, link: LinkIndex, set_down: bool) -> Vec<(u32, IpNet)> {
        let is_up = |neighbor: &Neighbor| self.links.get(&neighbor.link).is_some_and(|it| it.is_up);
        let mut changed = Vec::new();
        for (&(table, prefix), routes) in self.routes.iter() {
            for (metric, reach) in routes {
                let Reach::Via { neighbors, object } = reach else { continue };
                if neighbors.iter().all(|neighbor| neighbor.link != link) {
                    continue;
                }
                let left = match object {
                    // The link's objects go, and do not come back to their groups.
                    Some(_) => neighbors.iter().filter(|it| it.link != link).copied().collect(),
                    // An IPv4 route goes with the last of its links that is set down.
                    None if set_down && prefix.addr().is_ipv4() && !neighbors.iter().any(is_up) => {
                        Vec::new()
                    }
                    None => continue,
                };
                changed.push(((table, prefix, *metric), left, *object));
            }
        }
        let apply = |(key, neighbors, object): (_, Vec<_>, _)| {
            match neighbors.is_empty() {
                true => self.change_route(key, Reach::Nowhere, Change::Delete),
                false => self.change_route(key, Reach::Via { neighbors, object }, Change::Replace),
            }
            (key.0, key.1)
        };
        changed.into_iter().map(apply).collect()
    }
}
