//! A policy's nexthop groups, one for each kind of traffic. Its routes point at them and stay as
//! they are: a change of path gives the groups other members.

use std::net::IpAddr;

use crate::dataplane::kernel::object::{
    Encap, Family, Gateway, LinkIndex, Neighbor, Nexthop, NexthopId, RouteKey,
};
use crate::dataplane::kernel::own::{Badge, Objects, Regrouping};
use crate::dataplane::kernel::path::weights::{self, Share};
use crate::dataplane::kernel::path::{Held, Paths, Traffic};
use crate::dataplane::kernel::router::Router;
use crate::dataplane::kernel::settings;
use crate::policy::{Action, Steering};
use crate::wire::PlspId;

/// So many can be rewritten in one commit.
const FEW_ROUTES: usize = 64;

/// Some of a path's legs, by their places in it.
pub struct Choice<'a> {
    id: PlspId,
    pub held: &'a Held,
    legs: Vec<usize>,
}

/// The path that a policy's packets take, and the one that they take when its links have failed.
pub struct Lineup<'a> {
    pub active: Choice<'a>,
    standby: Option<Choice<'a>>,
    /// How many prefixes enter it.
    targets: usize,
}

/// The routes that point at a group.
#[derive(Clone, Copy)]
pub struct Entering {
    /// A place where an earlier run may have left the group.
    pub entry: Option<RouteKey>,
    pub is_served: bool,
    pub badge: Option<Badge>,
}

impl<'a> Lineup<'a> {
    /// The agent may not have heard yet of a failure. Then the best path that works is the active
    /// one, as the kernel has already decided.
    pub fn of(steering: &Steering, paths: &'a Paths, router: &Router) -> Option<Self> {
        let Action::Forward(best) = steering.action else { return None };
        let mut candidates = [best].into_iter().chain(steering.backups.iter().copied());
        let mut choose = |avoided: &[LinkIndex]| {
            candidates.find_map(|id| {
                let held = paths.get(id)?;
                let works = |index: &usize| {
                    let neighbor = held.legs()[*index].neighbor;
                    router.underlay.is_usable(neighbor) && !avoided.contains(&neighbor.link)
                };
                let legs: Vec<_> = (0..held.legs().len()).filter(works).collect();
                (!legs.is_empty()).then_some(Choice { id, held, legs })
            })
        };
        let active = choose(&[])?;
        // A leg on one of the active path's links would be deleted with it.
        let standby = (!steering.backups.is_empty()).then(|| choose(&active.links())).flatten();
        Some(Self { active, standby, targets: steering.targets.len() })
    }

    /// Makes or changes the group for one kind of traffic. `None` if the active path cannot carry that.
    pub fn regroup(
        &self,
        group: Option<NexthopId>,
        traffic: Traffic,
        Entering { entry, is_served, badge }: Entering,
        router: &mut Router,
    ) -> Option<NexthopId> {
        let active = self.active.acquire(traffic, router);
        if active.is_empty() {
            return None;
        }
        let standby =
            self.standby.as_ref().map(|it| it.acquire(traffic, router)).unwrap_or_default();
        let mut members = weights::members(&active, &standby);
        let group = group.or_else(|| router.objects.adopt_group(entry?, badge, &members));
        let filler = match members[..] {
            [(only, _)] if traffic == Traffic::Ip(Family::Ipv4) => {
                filler(only, &mut router.objects)
            }
            _ => None,
        };
        members.extend(filler.map(|id| (id, 1)));

        let of_standby =
            self.standby.iter().flat_map(|it| standby.iter().map(|(id, _)| (*id, it.id)));
        let paths: Vec<_> =
            active.iter().map(|(id, _)| (*id, self.active.id)).chain(of_standby).collect();
        // To announce a changed group's routes, the kernel walks every IPv4 route that it has. Beside
        // a full table it is far quicker to point a few routes at a new group.
        let is_walk_dear = traffic == Traffic::Ip(Family::Ipv4)
            && self.targets <= FEW_ROUTES
            && !is_served
            && router.underlay.census().is_crowded_with(router.objects.routes().services.count());
        let may_replace = || !is_walk_dear || !settings::announces_group_routes();
        let carriers = active.iter().filter(|_| traffic != Traffic::Ip(Family::Ipv4));
        let ipv6_carriers = carriers.map(|(id, _)| *id).collect();
        let regrouping = Regrouping { group, badge, members: members.into(), ipv6_carriers };
        let group = router.objects.regroup(regrouping, paths, may_replace);
        let acquired = active.iter().chain(&standby).map(|(id, _)| *id).chain(filler);
        acquired.for_each(|id| router.objects.release(id));
        Some(group)
    }
}

/// Linux counts IPv4 packets only where it has a member to choose. This one gets no bucket, and
/// goes with the link as the other does. Its gateway is a dummy address (RFC 7600, RFC 6666).
fn filler(only: NexthopId, objects: &mut Objects) -> Option<NexthopId> {
    let only = objects.nexthops().get(only).filter(|_| objects.counts_packets())?;
    let &Nexthop::Single(family, Gateway { neighbor, .. }) = only else { return None };
    let via = Some(match family {
        Family::Ipv4 => IpAddr::from([192, 0, 0, 8]),
        Family::Ipv6 => IpAddr::from([0x100, 0, 0, 0, 0, 0, 0, 0]),
    });
    let gateway = Gateway { neighbor: Neighbor { via, ..neighbor }, encap: Encap::None };
    Some(objects.acquire(Nexthop::Single(family, gateway)))
}

impl Choice<'_> {
    fn links(&self) -> Vec<LinkIndex> {
        self.legs.iter().map(|index| self.held.legs()[*index].neighbor.link).collect()
    }

    /// Adds a user to each of its nexthops.
    fn acquire(&self, traffic: Traffic, router: &mut Router) -> Vec<Share> {
        let mut shares: Vec<Share> = Vec::with_capacity(self.legs.len());
        for &index in &self.legs {
            let Some(id) = self.held.acquire(index, traffic, router) else { continue };
            let share = self.held.legs()[index].share;
            // A group may hold an object only once.
            match shares.iter_mut().find(|(known, _)| *known == id) {
                Some((_, sum)) => {
                    *sum += share;
                    router.objects.release(id);
                }
                None => shares.push((id, share)),
            }
        }
        shares
    }
}
