//! From an SR-MPLS or GMPLS path to the neighbours that its packets go to, and the labels on them.

use std::net::IpAddr;

use ipnet::IpNet;

use super::resolve::{Resolver, gateways};
use crate::config::FirstHop;
use crate::dataplane::kernel::object::{Encap, Gateway, LabelHop, LinkIndex, Neighbor};
use crate::dataplane::kernel::underlay::Watch;
use crate::lsp::rules::gmpls::first_label;
use crate::wire::{Hop, HopKind, Label, Nai, Sid};

/// The most labels that Linux pushes.
const MAX_LABELS: usize = 30;

fn labelled(gateway: Gateway, node: IpAddr) -> Result<LabelHop, String> {
    match gateway.encap {
        Encap::None | Encap::Labels(_) => Ok(gateway.into()),
        _ => Err(format!("the route to {node} has an encapsulation that cannot carry labels")),
    }
}

impl Resolver<'_> {
    fn hinted(&mut self, label: Label) -> Option<Result<Vec<LabelHop>, String>> {
        let hints = self.hints().first_hops(label)?;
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
        self.watch(Watch::LinkNames);
        let link = self
            .links()
            .named(name)
            .ok_or_else(|| format!("there is no interface {}", name.escape_debug()))?;
        Ok(Neighbor { link, via: Some(hint.via) })
    }

    /// The host's answer, the configured table, the kernel's label route, or the NAI.
    pub(super) fn resolve_mpls(&mut self, hops: &[Hop]) -> Result<Vec<LabelHop>, String> {
        let label_of =
            |hop: &Hop| if let Sid::Mpls(label) = hop.sid()? { Some(label) } else { None };
        let Some((label, rest)) =
            hops.split_first().and_then(|(first, rest)| Some((label_of(first)?, rest)))
        else {
            return Err("the path ends at this node".into());
        };
        let ways = match (self.hinted(label), self.label_route(label), hops[0].nai()) {
            (Some(hinted), ..) => hinted,
            (None, Some(route), _) if self.ends_here(&route) => return self.resolve_mpls(rest),
            (None, Some(route), _) => Ok(route),
            (None, None, Some(Nai::Node(node))) if self.is_local(*node) => {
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
        matches!(route, [hop] if hop.labels.is_empty() && self.links().is_loopback(hop.neighbor.link))
    }

    /// Our own adjacency's label is ours to pop. A node's goes on unchanged, which takes one SRGB
    /// throughout the network.
    fn resolve_nai(&mut self, label: Label, nai: &Nai) -> Result<Vec<LabelHop>, String> {
        let popped = |neighbor| vec![LabelHop { neighbor, labels: Box::default() }];
        match *nai {
            Nai::Node(node) => {
                let route = self.route_to(node)?;
                let ends_at_node = route.prefix_len() == IpNet::from(node).prefix_len();
                let way = |gateway: Gateway| {
                    let mut way = labelled(gateway, node)?;
                    // Labels that lead to the very node do what its own would.
                    if way.labels.is_empty() || !ends_at_node {
                        way.labels = [&way.labels[..], &[label]].concat().into();
                    }
                    Ok(way)
                };
                gateways(&route, node).map(way).collect()
            }
            Nai::Adjacency { local, remote } => {
                let neighbor = self.connected(remote)?;
                if !self.is_local(local) {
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
    pub(super) fn resolve_explicit_label(&mut self, hops: &[Hop]) -> Result<Vec<LabelHop>, String> {
        let label = first_label(hops).ok_or("the path has no label for its first link")?;
        let labels: Box<[_]> =
            Some(label).filter(|label| *label != Label::IMPLICIT_NULL).into_iter().collect();
        let mut addresses = hops.iter().filter_map(Hop::address);
        let first = addresses.next().ok_or("the path has no address")?;
        let next = if self.is_local(first) {
            addresses.next().ok_or("the path ends at this node")?
        } else {
            first
        };
        let neighbors = match hops[0].kind {
            HopKind::Unnumbered { interface_id, .. } if next != first => {
                vec![Neighbor { link: LinkIndex(interface_id), via: Some(next) }]
            }
            HopKind::Unnumbered { .. } => self.towards(next)?,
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

    /// The neighbours on the route to an address.
    fn towards(&mut self, address: IpAddr) -> Result<Vec<Neighbor>, String> {
        let route = self.route_to(address)?;
        Ok(gateways(&route, address).map(|gateway| gateway.neighbor).collect())
    }
}
