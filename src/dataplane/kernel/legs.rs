//! A resolved path in the forms that the kernel takes.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::nexthops::Nexthops;
use super::object::*;
use super::resolve::{Leg, Stack};
use crate::wire::{ExplicitNull, Label};

/// A nexthop group's weights run from 1 to this.
const MAX_WEIGHT: u16 = 256;
/// How many next hops with full stacks fit the 4 KiB that the kernel gives a label route.
const MAX_LABEL_HOPS: usize = 24;

/// What enters a path.
#[derive(Clone, Copy)]
pub enum Traffic {
    Ip(Family),
    /// Packets addressed to an SRv6 binding SID.
    Binding,
}

/// How a path puts its segments on a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Imposition {
    pub endpoint: Family,
    pub explicit_null: Option<ExplicitNull>,
    pub reduced: bool,
}

impl Imposition {
    /// Unless the PCE says otherwise, IPv6 that is bound for an IPv4 endpoint gets one
    /// (RFC 9256 4.1).
    fn null_label(self, family: Family) -> Option<Label> {
        let usual =
            if self.endpoint == Family::Ipv4 { ExplicitNull::IPV6 } else { ExplicitNull::NEVER };
        match (self.explicit_null.unwrap_or(usual), family) {
            (ExplicitNull::IPV4 | ExplicitNull::BOTH, Family::Ipv4) => {
                Some(Label::IPV4_EXPLICIT_NULL)
            }
            (ExplicitNull::IPV6 | ExplicitNull::BOTH, Family::Ipv6) => {
                Some(Label::IPV6_EXPLICIT_NULL)
            }
            _ => None,
        }
    }

    fn nexthop(self, leg: &Leg, traffic: Traffic) -> Option<Nexthop> {
        let mut neighbor = leg.neighbor;
        let (family, encap) = match (&leg.stack, traffic) {
            (Stack::Segments(sids), Traffic::Binding) => {
                (Family::Ipv6, Encap::Binding(sids.clone()))
            }
            (Stack::Segments(sids), _) => {
                (Family::Ipv6, Encap::Segments { sids: sids.clone(), reduced: self.reduced })
            }
            (Stack::Labels(_), Traffic::Binding) => return None,
            (Stack::Labels(labels), Traffic::Ip(family)) => {
                let mut labels = labels.to_vec();
                let null = self.null_label(family);
                labels.extend(null.filter(|null| labels.last() != Some(null)));
                if let (Family::Ipv6, Some(IpAddr::V4(via))) = (family, neighbor.via) {
                    // An IPv6 route takes no IPv4 gateway, but MPLS output resolves a mapped one
                    // by ARP (RFC 4798). So there has to be a label.
                    neighbor.via = Some(via.to_ipv6_mapped().into());
                    labels.extend(labels.is_empty().then_some(Label::IPV6_EXPLICIT_NULL));
                }
                let encap =
                    if labels.is_empty() { Encap::None } else { Encap::Labels(labels.into()) };
                (neighbor.via.map_or(family, Family::from), encap)
            }
        };
        Some(Nexthop::Single { family, neighbor, life: leg.life, encap })
    }

    /// The object, or group of them, for one kind of traffic. `None` if the path cannot carry it.
    pub fn acquire(
        self,
        legs: &[Leg],
        traffic: Traffic,
        nexthops: &mut Nexthops,
    ) -> Option<NexthopId> {
        if let [only] = legs {
            return Some(nexthops.acquire(self.nexthop(only, traffic)?));
        }
        // A group may hold an object only once.
        let mut shares = BTreeMap::new();
        for leg in legs {
            *shares.entry(self.nexthop(leg, traffic)?).or_insert(0.0) += leg.share;
        }
        let weights = whole_numbers(shares.values().copied().collect(), |weights| {
            weights.iter().all(|weight| *weight <= MAX_WEIGHT)
        });
        let members: Vec<_> =
            shares.into_keys().map(|object| nexthops.acquire(object)).zip(weights).collect();
        if let [(only, _)] = members[..] {
            return Some(only);
        }
        let group = nexthops.acquire(Nexthop::Group(members.as_slice().into()));
        members.into_iter().for_each(|(member, _)| nexthops.release(member));
        Some(group)
    }
}

/// A binding label's route. Label routes take no weights, so a hop is repeated in their place.
pub fn label_route(legs: &[Leg]) -> Option<Route> {
    let fits = |weights: &[u16]| {
        weights.iter().map(|weight| usize::from(*weight)).sum::<usize>() <= MAX_LABEL_HOPS
    };
    let mut hops = Vec::new();
    for (leg, repeats) in
        legs.iter().zip(whole_numbers(legs.iter().map(|leg| leg.share).collect(), fits))
    {
        let Stack::Labels(labels) = &leg.stack else { return None };
        hops.extend(std::iter::repeat_n(
            LabelHop { neighbor: leg.neighbor, labels: labels.clone() },
            repeats.into(),
        ));
    }
    Some(Route::Swap(hops.into()))
}

/// The smallest weights that are exactly in proportion to the shares or, if those do not fit, the
/// nearest that do. None is zero.
fn whole_numbers(shares: Vec<f64>, fits: impl Fn(&[u16]) -> bool) -> Vec<u16> {
    let largest = shares.iter().copied().fold(0.0, f64::max);
    let mut best = (f64::INFINITY, vec![1; shares.len()]);
    for top in 1..=MAX_WEIGHT {
        let scaled = shares.iter().map(|share| share / largest * f64::from(top));
        let weights: Vec<_> = scaled.clone().map(|weight| (weight.round() as u16).max(1)).collect();
        if !fits(&weights) || best.0 < 1e-9 {
            break;
        }
        let error = scaled
            .zip(&weights)
            .map(|(exact, weight)| (exact - f64::from(*weight)).abs())
            .sum::<f64>()
            / f64::from(top);
        if error < best.0 {
            best = (error, weights);
        }
    }
    best.1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_are_exact_where_they_fit_and_never_zero() {
        let weights = |shares: &[f64]| whole_numbers(shares.into(), |_| true);
        assert_eq!(weights(&[300.0, 100.0]), [3, 1]);
        assert_eq!(weights(&[1.5, 1.5, 1.0]), [3, 3, 2]);
        assert_eq!(weights(&[4e9, 1.0]), [256, 1]);
    }

    #[test]
    fn weights_that_do_not_fit_are_approximated() {
        let within_eight = |weights: &[u16]| weights.iter().sum::<u16>() <= 8;
        assert_eq!(whole_numbers(vec![74.0, 26.0], within_eight), [3, 1]);
    }
}
