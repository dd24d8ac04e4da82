//! From a path to the neighbours that its packets go to. The kernel does no recursion.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};

use super::fib::{Fib, Reach};
use super::object::{LabelHop, LinkIndex, Neighbor};
use crate::config::FirstHop;
use crate::lsp::Anchor;
use crate::lsp::rules::gmpls::first_label;
use crate::path::{Path, SegmentList};
use crate::policy::Target;
use crate::wire::{Hop, Label, Nai, Sid};

/// The most labels that Linux pushes.
pub const MAX_LABELS: usize = 30;

/// One way out of this node, and what goes on the packet.
#[derive(Debug, Clone, PartialEq)]
pub struct Leg {
    pub neighbor: Neighbor,
    /// See `Nexthop::Single`.
    pub life: u32,
    pub stack: Stack,
    /// Its part of the path's flows, relative to the other legs.
    pub share: f64,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Stack {
    Labels(Box<[Label]>),
    Segments(Box<[Ipv6Addr]>),
}

/// Something that a path's resolution depends on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Watch {
    Label(Label),
    Address(IpAddr),
    Link(LinkIndex),
    /// An interface that is known by its name.
    AnyLink,
}

/// What is said about first hops outside the kernel.
#[derive(Default)]
pub struct Hints {
    pub hosts: BTreeMap<Label, Vec<FirstHop>>,
    pub configured: BTreeMap<Label, Vec<FirstHop>>,
    pub resolve_via_default: bool,
}

pub struct Resolver<'a> {
    pub fib: &'a Fib,
    pub hints: &'a Hints,
    pub anchors: &'a [Anchor],
    pub watches: Vec<Watch>,
    /// The anchors that have taken their exits in this resolution.
    pub learned: Vec<Anchor>,
    /// The lists that did not resolve, by their place in the path.
    pub lists_down: Vec<(usize, String)>,
}

impl Resolver<'_> {
    /// A path is valid while one of its lists is (RFC 9256 5.1).
    pub fn resolve(&mut self, path: &Path) -> Result<Vec<Leg>, String> {
        let mut legs = Vec::new();
        for (index, list) in path.iter().enumerate() {
            match self.resolve_list(list) {
                Ok(ways) => {
                    let share = f64::from(list.weight) / ways.len() as f64;
                    let leg = |(neighbor, stack): (Neighbor, _)| Leg {
                        neighbor,
                        life: self.fib.life(neighbor.link),
                        stack,
                        share,
                    };
                    legs.extend(ways.into_iter().map(leg));
                }
                Err(reason) => self.lists_down.push((index, reason)),
            }
        }
        self.watches.sort();
        self.watches.dedup();
        if legs.is_empty() {
            let first = std::mem::take(&mut self.lists_down).into_iter().next();
            return Err(first.map(|(_, reason)| reason).unwrap_or_default());
        }
        Ok(legs)
    }

    fn resolve_list(&mut self, list: &SegmentList) -> Result<Vec<(Neighbor, Stack)>, String> {
        let hops = match list.first_sid() {
            Some(Sid::Srv6(first)) => {
                let sids = list.hops.iter().filter_map(|hop| {
                    if let Sid::Srv6(sid) = hop.sid()? { Some(sid) } else { None }
                });
                let neighbor = self.resolve_srv6(first, list.hops[0].nai())?;
                return Ok(vec![(neighbor, Stack::Segments(sids.collect()))]);
            }
            Some(Sid::Mpls(_)) => self.resolve_mpls(&list.hops)?,
            None => self.resolve_explicit_label(&list.hops)?,
        };
        Ok(self
            .live(hops)?
            .into_iter()
            .map(|hop| (hop.neighbor, Stack::Labels(hop.labels)))
            .collect())
    }

    /// Keeps the hops whose links work.
    pub(super) fn live(&mut self, mut hops: Vec<LabelHop>) -> Result<Vec<LabelHop>, String> {
        self.watches.extend(hops.iter().map(|hop| Watch::Link(hop.neighbor.link)));
        let first = hops.first().ok_or("the route to the first hop has no next hop")?.neighbor.link;
        hops.retain(|hop| self.fib.is_live(hop.neighbor.link));
        hops.sort();
        hops.dedup();
        if !hops.is_empty() {
            return Ok(hops);
        }
        let state = match self.fib.links.get(&first) {
            Some(link) if link.is_up => "has no carrier",
            Some(_) => "is down",
            None => "is gone",
        };
        Err(format!("link {} {state}", self.fib.link_name(first)))
    }

    fn hinted(&mut self, label: Label) -> Option<Result<Vec<LabelHop>, String>> {
        let hints = self.hints.hosts.get(&label).or(self.hints.configured.get(&label))?;
        let mut resolved = Vec::new();
        let mut failure = None;
        for hint in hints {
            let labels = hint
                .out_label
                .or(Some(label))
                .filter(|label| *label != Label::IMPLICIT_NULL)
                .into_iter()
                .collect();
            match self.hinted_neighbor(hint) {
                Ok(neighbor) => resolved.push(LabelHop { neighbor, labels }),
                Err(reason) => failure = Some(reason),
            }
        }
        Some(failure.filter(|_| resolved.is_empty()).map_or(Ok(resolved), Err))
    }

    fn hinted_neighbor(&mut self, hint: &FirstHop) -> Result<Neighbor, String> {
        let Some(name) = &hint.interface else { return self.connected(hint.via) };
        self.watches.push(Watch::AnyLink);
        let link = self
            .fib
            .link_named(name)
            .ok_or_else(|| format!("there is no interface {}", name.escape_debug()))?;
        Ok(Neighbor { link, via: Some(hint.via) })
    }

    /// The host's answer, the configured table, the kernel's label route, or the NAI.
    fn resolve_mpls(&mut self, hops: &[Hop]) -> Result<Vec<LabelHop>, String> {
        let label_of =
            |hop: &Hop| if let Sid::Mpls(label) = hop.sid()? { Some(label) } else { None };
        let Some((label, rest)) =
            hops.split_first().and_then(|(first, rest)| Some((label_of(first)?, rest)))
        else {
            return Err("the path ends at this node".into());
        };
        self.watches.push(Watch::Label(label));
        let ways = match (self.hinted(label), self.fib.labels.get(&label), hops[0].nai()) {
            (Some(hinted), ..) => hinted,
            (None, Some(route), _) if self.ends_here(route) => return self.resolve_mpls(rest),
            (None, Some(route), _) => Ok(route.to_vec()),
            (None, None, Some(Nai::Node(node))) if self.fib.is_local(*node) => {
                return self.resolve_mpls(rest);
            }
            (None, None, Some(nai)) => self
                .resolve_nai(label, nai)
                .map_err(|reason| format!("label {label} has no route, and {reason}")),
            (None, None, None) => Err(format!(
                "label {label} has no route in the kernel, no [[sr-mpls.first-hop]] and no NAI"
            )),
        };
        let mut ways = self.hold_label(Sid::Mpls(label), hops[0].nai(), ways)?;
        for way in &mut ways {
            way.labels =
                way.labels.iter().copied().chain(rest.iter().filter_map(label_of)).collect();
        }
        match ways.iter().find(|way| way.labels.len() > MAX_LABELS) {
            Some(way) => Err(format!(
                "label {label}'s route makes the stack {} labels deep, and Linux pushes {MAX_LABELS}",
                way.labels.len()
            )),
            None => Ok(ways),
        }
    }

    /// Whether a label is this node's own: its route pops it onto the loopback.
    fn ends_here(&self, route: &[LabelHop]) -> bool {
        let is_loopback = |link| self.fib.links.get(&link).is_some_and(|link| link.is_loopback);
        matches!(route, [hop] if hop.labels.is_empty() && is_loopback(hop.neighbor.link))
    }

    /// Our own adjacency's label is ours to pop. A node's goes on unchanged, which takes one SRGB
    /// throughout the network.
    fn resolve_nai(&mut self, label: Label, nai: &Nai) -> Result<Vec<LabelHop>, String> {
        let popped = |neighbor| vec![LabelHop { neighbor, labels: Box::default() }];
        match *nai {
            Nai::Node(node) => {
                let neighbors = self.towards(node)?;
                Ok(neighbors
                    .into_iter()
                    .map(|neighbor| LabelHop { neighbor, labels: [label].into() })
                    .collect())
            }
            Nai::Adjacency { local, remote } => {
                let neighbor = self.connected(remote)?;
                self.watches.push(Watch::Address(local));
                if !self.fib.is_local(local) {
                    return Err(format!("adjacency {nai} does not start at this node"));
                }
                Ok(popped(neighbor))
            }
            // The local interface ID is the kernel's index.
            Nai::Unnumbered { local, remote } => {
                let link = LinkIndex(local.1);
                let routed = self
                    .towards(remote.0)
                    .unwrap_or_default()
                    .into_iter()
                    .find(|neighbor| neighbor.link == link);
                Ok(popped(routed.unwrap_or(Neighbor { link, via: Some(remote.0) })))
            }
        }
    }

    /// A GMPLS path: the first hop names the link by either of its ends, and its label follows.
    fn resolve_explicit_label(&mut self, hops: &[Hop]) -> Result<Vec<LabelHop>, String> {
        let label = first_label(hops).ok_or("the path has no label for its first link")?;
        let labels: Box<[_]> =
            Some(label).filter(|label| *label != Label::IMPLICIT_NULL).into_iter().collect();
        let mut addresses = hops.iter().filter_map(Hop::address);
        let first = addresses.next().ok_or("the path has no address")?;
        self.watches.push(Watch::Address(first));
        let next = if self.fib.is_local(first) {
            addresses.next().ok_or("the path ends at this node")?
        } else {
            first
        };
        let neighbors = match hops[0].kind {
            crate::wire::HopKind::Unnumbered { interface_id, .. } if next != first => {
                vec![Neighbor { link: LinkIndex(interface_id), via: Some(next) }]
            }
            crate::wire::HopKind::Unnumbered { .. } => self.towards(next)?,
            _ => vec![self.connected(next)?],
        };
        // The label means something to one neighbour only.
        match neighbors[..] {
            [neighbor] => {
                self.hold_label(Sid::Mpls(label), None, Ok(vec![LabelHop { neighbor, labels }]))
            }
            _ => Err(format!("several links lead to {next}, and the path does not say which")),
        }
    }

    /// The kernel routes the outer packet by itself. The nexthop only needs a real device.
    fn resolve_srv6(&mut self, sid: Ipv6Addr, nai: Option<&Nai>) -> Result<Neighbor, String> {
        let plain = |neighbor| LabelHop { neighbor, labels: Box::default() };
        let hops = self.towards(sid.into())?.into_iter().map(plain).collect();
        let hops = self.hold_srv6(Sid::Srv6(sid), nai, hops)?;
        let hops = self.live(hops)?;
        let is_real =
            |link: &LinkIndex| self.fib.links.get(link).is_some_and(|link| !link.is_loopback);
        let link = hops.iter().map(|hop| hop.neighbor.link).find(is_real);
        link.map(|link| Neighbor { link, via: None })
            .ok_or_else(|| format!("the route to {sid} leads to the loopback"))
    }

    /// The next hops of the route to an address.
    fn towards(&mut self, address: IpAddr) -> Result<Vec<Neighbor>, String> {
        self.watches.push(Watch::Address(address));
        match self.fib.route_to(address) {
            // A path whose own route has gone must go down, and not leak onto this one.
            Some((prefix, _)) if prefix.prefix_len() == 0 && !self.hints.resolve_via_default => {
                Err(format!(
                    "only the default route leads to {address} (see kernel.resolve-via-default)"
                ))
            }
            Some((_, Reach::Via { neighbors, .. })) => Ok(neighbors
                .iter()
                .map(|neighbor| Neighbor { via: neighbor.via.or(Some(address)), ..*neighbor })
                .collect()),
            _ => Err(format!("there is no route to {address}")),
        }
    }

    /// A neighbour on one of our subnets.
    pub(super) fn connected(&mut self, address: IpAddr) -> Result<Neighbor, String> {
        self.watches.push(Watch::Address(address));
        let on_link =
            self.fib.covering(Target::MAIN_TABLE, address).find_map(
                |(prefix, reach)| match reach {
                    Reach::Via { neighbors, .. } if prefix.prefix_len() > 0 => {
                        neighbors.iter().find(|neighbor| neighbor.via.is_none())
                    }
                    _ => None,
                },
            );
        let neighbor = on_link.ok_or_else(|| format!("{address} is not on a connected subnet"))?;
        Ok(Neighbor { link: neighbor.link, via: Some(address) })
    }
}
