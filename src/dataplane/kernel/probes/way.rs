//! From one leg of a path to the frame that its probes travel in.

use std::net::{IpAddr, Ipv6Addr};

use super::sockets::{Recipient, Sockets};
use crate::config::{LivenessMode, Probing};
use crate::dataplane::kernel::object::{Encap, Family, Gateway, Neighbor, Table};
use crate::dataplane::kernel::path::{Imposition, Leg, Stack};
use crate::dataplane::kernel::underlay::{Answer, Underlay};
use crate::liveness::Pace;
use crate::liveness::frame::{Frame, MAX_SIDS};
use crate::path::Path;
use crate::wire::{Hop, Sid};

/// What is probed, and how.
#[derive(Debug, Clone, PartialEq)]
pub struct Subject {
    pub path: Path,
    /// Unspecified when the choice is ours.
    pub source: IpAddr,
    pub endpoint: IpAddr,
    pub probing: Probing,
}

impl Subject {
    pub fn pace(&self) -> Pace {
        let Probing { mode, interval, multiplier, .. } = self.probing;
        Pace { interval, multiplier, is_reflected: mode == LivenessMode::Stamp }
    }

    /// Whether what probes have shown of the other holds for this one.
    pub fn continues(&self, other: &Self) -> bool {
        (&self.path, self.endpoint, self.probing.mode)
            == (&other.path, other.endpoint, other.probing.mode)
    }
}

/// What building a frame draws on.
pub struct Builder<'a> {
    pub subject: &'a Subject,
    /// The configured ones.
    pub addresses: &'a [IpAddr],
    pub underlay: &'a Underlay,
    pub sockets: &'a mut Sockets,
    /// This node's addresses in the frame before this one, and then in this one.
    pub sources: &'a mut Vec<IpAddr>,
}

/// The SIDs of a reverse path, which must all be of the forward path's kind.
fn sids<T>(reverse: &[Hop], of_kind: impl Fn(Sid) -> Option<T>) -> Result<Vec<T>, String> {
    let sid = |hop: &Hop| {
        let sid = hop.sid().and_then(&of_kind);
        sid.ok_or_else(|| {
            format!("hop {hop} of the reverse path has no SID that a probe can carry")
        })
    };
    match reverse.len() {
        ..=MAX_SIDS => reverse.iter().map(sid).collect(),
        _ => Err(format!("the reverse path has more than {MAX_SIDS} hops")),
    }
}

impl Builder<'_> {
    /// The frame, and whom it is handed to.
    pub fn build(
        &mut self,
        (leg, imposition): (&Leg, Imposition),
    ) -> Result<(Frame, Recipient), String> {
        let is_loopback = self.subject.probing.mode != LivenessMode::Stamp;
        let list = self.subject.path.get(leg.list).filter(|_| is_loopback);
        let reverse = list.and_then(|list| list.reverse()).unwrap_or_default();
        let is_decapsulated = !reverse.is_empty() && matches!(leg.stack, Stack::Segments { .. });
        let mut frame = self.datagram(leg.neighbor, is_decapsulated)?;
        let neighbor = leg.neighbor;
        match &leg.stack {
            Stack::Labels(labels) if reverse.is_empty() => {
                frame.push_labels(&imposition.labels(labels, neighbor, imposition.endpoint))
            }
            // An explicit null would have the far end take the reverse path's labels for IP.
            Stack::Labels(labels) => {
                let label = |sid| if let Sid::Mpls(label) = sid { Some(label) } else { None };
                frame.push_labels(&sids(reverse, label)?);
                frame.push_labels(labels);
            }
            Stack::Segments { sids: forward, reduced, exit } => {
                let IpAddr::V6(source) = self.own_address(Family::Ipv6, neighbor)? else {
                    return Err("this node has no IPv6 address".into());
                };
                // A header of its own, since the last forward SID is one that takes a header off.
                let address = |sid| if let Sid::Srv6(sid) = sid { Some(sid) } else { None };
                frame.push_segments(source, &sids(reverse, address)?, false);
                let forward = exit.as_ref().map_or(forward, |exit| &exit.sids);
                frame.push_segments(source, forward, *reduced && exit.is_none());
                let encap = match exit {
                    Some(exit) => exit.encap.clone(),
                    None => self.encap_towards(forward, neighbor).unwrap_or(Encap::None),
                };
                match encap {
                    Encap::Labels(labels) => frame.push_labels(&labels),
                    Encap::Segments { sids, reduced } => {
                        frame.push_segments(source, &sids, reduced)
                    }
                    _ => {}
                }
            }
        }
        let has_arp = self.underlay.links().get(neighbor.link).is_none_or(|link| link.has_arp);
        Ok((frame, Recipient { neighbor, has_arp }))
    }

    /// What the route to the first SID adds, on its way to this neighbour.
    fn encap_towards(&self, sids: &[Ipv6Addr], neighbor: Neighbor) -> Option<Encap> {
        let first = IpAddr::from(*sids.first()?);
        let Answer::Foreign(route) = self.underlay.look_up(first, Table::MAIN) else { return None };
        let likeness = |it: &&Gateway| (it.neighbor.link == neighbor.link, it.neighbor == neighbor);
        route.gateways.iter().max_by_key(likeness).map(|gateway| gateway.encap.clone())
    }

    /// `is_decapsulated` if it comes back out of an SRv6 header.
    fn datagram(&mut self, neighbor: Neighbor, is_decapsulated: bool) -> Result<Frame, String> {
        let Subject { endpoint, probing, .. } = *self.subject;
        let own = (self.own_address(endpoint.into(), neighbor)?, self.sockets.port());
        let far = match endpoint.is_unspecified() {
            true => Err("its endpoint is no address"),
            false => Ok((endpoint, probing.port)),
        };
        let (source, destination) = match probing.mode {
            LivenessMode::Stamp => (own, far?),
            _ if endpoint.is_ipv6() => (own, own),
            // The tap does not see it, and Linux would drop it for having our own source.
            _ if is_decapsulated => (far?, own),
            _ => (own, own),
        };
        // Linux drops what comes from its own address. With `rp_filter` it also drops a reflector's
        // answer while no route leads to the endpoint, as when the policy waits for that answer.
        if endpoint.is_ipv4() && !is_decapsulated {
            self.sockets.open_tap().map_err(|error| error.to_string())?;
        }
        Frame::udp(source.into(), destination.into()).ok_or("its ends are of two families".into())
    }

    /// The LSP's source, the configured address, or else one of the first link's.
    fn own_address(&mut self, family: Family, neighbor: Neighbor) -> Result<IpAddr, String> {
        let links = self.underlay.links();
        let given = [&self.subject.source].into_iter().chain(self.addresses).copied();
        let is_usable = |it: &IpAddr| Family::from(*it) == family && !it.is_loopback();
        let address = given.filter(is_usable).find(|address| links.has_address(*address));
        let address = address.or_else(|| links.source_towards(neighbor, family, self.sources));
        self.sources.retain(|source| Family::from(*source) != family);
        self.sources.extend(address);
        address.ok_or_else(|| {
            let version = if family == Family::Ipv4 { 4 } else { 6 };
            format!("this node has no IPv{version} address for them to come back to")
        })
    }
}
