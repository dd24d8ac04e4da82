//! Whether the neighbours that our paths go to still answer ARP or neighbour discovery.
//!
//! The kernel asks only for a neighbour that packets go to, and gives up on one that is silent. So
//! we have it ask again each time: a standby path's neighbour is then known to be there, a dead
//! one's return is noticed, and no IPv6 packet is lost for having to wait for ARP.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::links::Links;
use crate::dataplane::kernel::netlink::decode::{self, NeighborState};
use crate::dataplane::kernel::netlink::encode::{self, Existing};
use crate::dataplane::kernel::netlink::{Netlink, query};
use crate::dataplane::kernel::object::{LinkIndex, Neighbor};

#[derive(Default)]
pub struct Neighbors {
    watched: BTreeMap<Neighbor, Watched>,
}

#[derive(Default)]
struct Watched {
    users: u32,
    is_silent: bool,
}

impl Neighbors {
    pub fn retain(&mut self, neighbor: Neighbor, links: &Links, netlink: &Netlink) {
        let watched = self.watched.entry(neighbor).or_default();
        watched.users += 1;
        if watched.users == 1 {
            self.ask(neighbor, links, netlink);
        }
    }

    pub fn release(&mut self, neighbor: Neighbor) {
        if let Entry::Occupied(mut watched) = self.watched.entry(neighbor) {
            watched.get_mut().users -= 1;
            if watched.get().users == 0 {
                watched.remove();
            }
        }
    }

    pub fn is_watched(&self, neighbor: Neighbor) -> bool {
        self.watched.contains_key(&neighbor)
    }

    pub fn is_silent(&self, neighbor: Neighbor) -> bool {
        self.watched.get(&neighbor).is_some_and(|watched| watched.is_silent)
    }

    pub fn all(&self) -> Vec<Neighbor> {
        self.watched.keys().copied().collect()
    }

    /// Returns the neighbours of a link that has changed. A silent one stays so until it answers,
    /// unless the link no longer lets it.
    pub fn review_link(&mut self, link: LinkIndex, links: &Links) -> Vec<Neighbor> {
        let has_arp = links.get(link).is_some_and(|link| link.has_arp);
        let on_link = self.watched.range_mut(Neighbor { link, via: None }..);
        let review = |(neighbor, watched): (&Neighbor, &mut Watched)| {
            watched.is_silent &= has_arp;
            *neighbor
        };
        on_link.take_while(|(neighbor, _)| neighbor.link == link).map(review).collect()
    }

    /// Reads the kernel's entry, and has the kernel probe where it would not by itself. Returns
    /// whether the neighbour has fallen silent or come back.
    pub fn ask(&mut self, neighbor: Neighbor, links: &Links, netlink: &Netlink) -> bool {
        let can_answer = links.get(neighbor.link).is_some_and(|it| it.is_live() && it.has_arp);
        let Some(address) = neighbor.via.filter(|_| can_answer) else { return false };
        let read = |it: &[u8]| Some((decode::neighbor(it)?.1, decode::is_managed_neighbor(it)));
        let entry = netlink.ask(query::neighbor(neighbor.link, address), read);
        let (state, is_managed) = entry.ok().unzip();
        let existing = match state {
            // Our request would clear that flag, which is somebody else's.
            _ if is_managed == Some(true) => None,
            None => Some(Existing::Refuse),
            Some(NeighborState::Stale | NeighborState::Failed) => Some(Existing::Follow),
            Some(NeighborState::Reachable | NeighborState::Probing) => None,
        };
        // A refusal leaves the asking to the packets.
        netlink.change(existing.map(|it| encode::solicit(neighbor.link, address, it)).as_slice());
        state.is_some_and(|state| self.note(neighbor, state))
    }

    /// Returns whether the neighbour has fallen silent or come back.
    pub fn note(&mut self, neighbor: Neighbor, state: NeighborState) -> bool {
        let is_silent = match state {
            NeighborState::Failed => true,
            NeighborState::Reachable => false,
            NeighborState::Probing | NeighborState::Stale => return false,
        };
        let watched = self.watched.get_mut(&neighbor);
        watched.is_some_and(|it| std::mem::replace(&mut it.is_silent, is_silent) != is_silent)
    }
}
