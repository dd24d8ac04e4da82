//! What the PCE and BGP have asked of one policy.

use fastrand::Rng;

use super::underlay::Underlay;
use crate::network::*;
use crate::steering::candidate;
use crate::support::bgp::{Peering, announce, withdraw};
use crate::support::bytes::*;

/// The tail's subnets, by how their traffic enters a policy.
const ENDPOINTS: u8 = 1;
pub const STEERED: u8 = 2;
pub const SERVED: u8 = 3;
const BOUND: u8 = 4;
pub const IN_VRF: u8 = 5;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Mpls,
    Srv6,
    Srv6ForIpv4,
}

pub struct Policy {
    color: u32,
    pub kind: Kind,
    /// Each one's PLSP-ID and first SID, the better first.
    pub candidates: [Option<(u32, usize)>; 2],
    /// Whether a candidate has been moved, and its new path not yet seen to work.
    on_trial: [bool; 2],
    pub is_served: bool,
}

impl Policy {
    pub fn new(color: u32) -> Self {
        let kind = [Kind::Mpls, Kind::Srv6, Kind::Srv6ForIpv4][color as usize % 3];
        Self { color, kind, candidates: [None; 2], on_trial: [false; 2], is_served: false }
    }

    /// Its addresses in one of the tail's subnets, one for each family that it carries.
    pub fn hosts(&self, subnet: u8) -> Vec<String> {
        let four = format!("10.0.{subnet}.{}", self.color * 4);
        let six = format!("2001:db8:ffff:{subnet}:{}::", self.color);
        match self.kind {
            Kind::Mpls if self.color % 4 < 2 => vec![four, six],
            Kind::Mpls => vec![six, four],
            Kind::Srv6 => vec![six],
            Kind::Srv6ForIpv4 => vec![four],
        }
    }

    fn prefixes(&self, subnet: u8) -> Vec<String> {
        let prefix = |host: String| format!("{host}/{}", if host.contains(':') { 80 } else { 30 });
        self.hosts(subnet).into_iter().map(prefix).collect()
    }

    pub fn endpoint(&self) -> String {
        self.hosts(ENDPOINTS).remove(0)
    }

    pub fn rules(&self) -> String {
        let rule = |table, subnet| {
            let (color, prefixes) = (self.color, self.prefixes(subnet));
            format!(
                "[[steering.rule]]\ncolor = {color}\ntable = {table}\nprefixes = {prefixes:?}\n"
            )
        };
        rule(254, STEERED) + &rule(7, IN_VRF)
    }

    fn binding(&self) -> Option<String> {
        match self.kind {
            Kind::Mpls => Some((50_000 + self.color).to_string()),
            Kind::Srv6 => Some(format!("fc00:1::b:{}", self.color)),
            Kind::Srv6ForIpv4 => None,
        }
    }

    /// The customer's route into its binding SID.
    pub fn bound_route(&self) -> Option<(String, String)> {
        let sid = self.binding()?;
        let is_mpls = self.kind == Kind::Mpls;
        let host = self.hosts(BOUND).into_iter().find(|it| it.contains(':') != is_mpls)?;
        let route = match is_mpls {
            true => format!("route add {host} encap mpls {sid} via 10.1.5.2"),
            false => {
                format!("route add {host} encap seg6 mode encap segs {sid},fc00:4::6 dev head")
            }
        };
        Some((host, route))
    }

    pub fn name(&self, rank: usize) -> String {
        format!("{}.{rank}", self.color)
    }

    fn path(&self, sid: usize) -> &'static str {
        match self.kind {
            Kind::Mpls => [NORTH, SOUTH][sid],
            Kind::Srv6 => [NORTH6, SOUTH6][sid],
            Kind::Srv6ForIpv4 => [NORTH6_FOR_4, SOUTH6_FOR_4][sid],
        }
    }

    /// Makes, moves or removes a candidate. A new one has no PLSP-ID until the answer comes.
    pub fn change(&mut self, rank: usize, random: &mut Rng) -> Ask {
        let sid = random.usize(..2);
        self.on_trial[rank] = self.candidates[rank].is_some();
        let ask = match self.candidates[rank].take() {
            Some((id, _)) if random.u8(..4) == 0 => return Ask::delete(id),
            Some((id, _)) => Ask::update(id).path(self.path(sid)),
            None => {
                let (name, preference) = (self.name(rank), 200 - rank as u32);
                let ask =
                    candidate(&name, self.color, &self.endpoint(), preference, self.path(sid));
                self.binding().iter().fold(ask, |ask, sid| ask.tlv(binding(sid)))
            }
        };
        self.candidates[rank] = Some((0, sid));
        if self.color.is_multiple_of(2) { ask.drop_upon_invalid() } else { ask }
    }

    pub fn announce(&self, peering: &mut Peering) {
        for prefix in self.prefixes(SERVED) {
            let next_hop = match self.endpoint() {
                four if prefix.contains(':') && !four.contains(':') => format!("::ffff:{four}"),
                endpoint => endpoint,
            };
            peering.send(&match self.is_served {
                true => announce(&prefix, &next_hop, &[self.color]),
                false => withdraw(&prefix),
            });
        }
    }

    /// While a new path's probes are lost, where its traffic is depends on what came first.
    pub fn has_stalled(&mut self, underlay: &Underlay) -> bool {
        for (on_trial, candidate) in self.on_trial.iter_mut().zip(self.candidates) {
            *on_trial &= candidate.is_some_and(|(_, sid)| underlay.links_to(sid).is_empty());
        }
        self.on_trial.contains(&true)
    }

    /// The names and links of the candidates that work, the better first.
    pub fn valid(&self, underlay: &Underlay) -> impl Iterator<Item = (String, Vec<&'static str>)> {
        let links = |rank: usize| Some(underlay.links_to(self.candidates[rank]?.1));
        (0..2).filter_map(move |it| Some((self.name(it), links(it).filter(|it| !it.is_empty())?)))
    }
}
