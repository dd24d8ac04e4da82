//! Whether the neighbours that our paths go to still answer ARP or neighbour discovery.
//!
//! The kernel asks only for a neighbour that packets go to, and gives up on one that is silent. So
//! we have it ask again each time: a standby path's neighbour is then known to be there, a dead
//! one's return is noticed, and no IPv6 packet is lost for having to wait for ARP.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::links::Links;
use crate::dataplane::kernel::netlink::decode::{self, NeighborState as State};
use crate::dataplane::kernel::netlink::encode::{self, Existing};
use crate::dataplane::kernel::netlink::{Netlink, query};
use crate::dataplane::kernel::object::{LinkIndex, Neighbor};

#[derive(Default)]
pub struct Neighbors {
    watched: BTreeMap<Neighbor, Watched>,
    /// Whether the paths of an earlier run are all back.
    has_started: bool,
}

#[derive(Default)]
struct Watched {
    users: u32,
    absence: Option<Absence>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Absence {
    /// The kernel was asking for it at our start, or its link has just come back: the far end may
    /// take seconds longer to be ready.
    Awaited,
    /// The kernel has given up on it.
    Silent,
}

/// The state of the kernel's entry, and whether the kernel keeps asking by itself.
fn entry(neighbor: Neighbor, netlink: &Netlink) -> Option<(State, bool)> {
    let read = |it: &[u8]| Some((decode::neighbor(it)?.1, decode::is_managed_neighbor(it)));
    netlink.ask(query::neighbor(neighbor.link, neighbor.via?), read).ok()
}

impl Neighbors {
    pub fn retain(&mut self, neighbor: Neighbor, links: &Links, netlink: &Netlink) {
        let watched = self.watched.entry(neighbor).or_default();
        watched.users += 1;
        if watched.users == 1 {
            // An earlier run may have given up on it, and had the kernel ask again.
            let is_incomplete = !self.has_started
                && entry(neighbor, netlink).is_some_and(|(state, _)| state == State::Incomplete);
            watched.absence = is_incomplete.then_some(Absence::Awaited);
            self.ask(neighbor, links, netlink);
        }
    }

    /// From now on an unanswered request is a moment old, and says nothing of a new neighbour.
    pub fn end_start(&mut self) {
        self.has_started = true;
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

    pub fn absence(&self, neighbor: Neighbor) -> Option<Absence> {
        self.watched.get(&neighbor)?.absence
    }

    pub fn all(&self) -> Vec<Neighbor> {
        self.watched.keys().copied().collect()
    }

    /// Returns the neighbours of a link that has changed. An absent one stays so until it answers,
    /// unless the link no longer lets it.
    pub fn review_link(&mut self, link: LinkIndex, is_back: bool, links: &Links) -> Vec<Neighbor> {
        let has_arp = links.get(link).is_some_and(|link| link.has_arp);
        let on_link = self.watched.range_mut(Neighbor { link, via: None }..);
        let review = |(neighbor, watched): (&Neighbor, &mut Watched)| {
            let absence = watched.absence.or(is_back.then_some(Absence::Awaited));
            watched.absence = absence.filter(|_| has_arp && neighbor.via.is_some());
            *neighbor
        };
        on_link.take_while(|(neighbor, _)| neighbor.link == link).map(review).collect()
    }

    /// Reads the kernel's entry, and has the kernel probe where it would not by itself. Returns
    /// whether the neighbour's absence has changed.
    pub fn ask(&mut self, neighbor: Neighbor, links: &Links, netlink: &Netlink) -> bool {
        let can_answer = links.get(neighbor.link).is_some_and(|it| it.is_live() && it.has_arp);
        let Some(address) = neighbor.via.filter(|_| can_answer) else { return false };
        let (mut state, is_managed) = entry(neighbor, netlink).unzip();
        let existing = match state {
            // Our request would clear that flag, which is somebody else's.
            _ if is_managed == Some(true) => None,
            None => Some(Existing::Refuse),
            Some(State::Unasked | State::Stale | State::Failed) => Some(Existing::Follow),
            Some(State::Reachable | State::Probing | State::Incomplete) => None,
        };
        let request = existing.map(|it| encode::solicit(neighbor.link, address, it));
        netlink.change(request.as_slice());
        if request.is_some() && self.absence(neighbor) == Some(Absence::Awaited) {
            // After a refusal only packets will ask, so they must be let through.
            state = entry(neighbor, netlink)
                .map(|(state, _)| state)
                .filter(|state| *state != State::Unasked);
            state.get_or_insert(State::Stale);
        }
        state.is_some_and(|state| self.note(neighbor, state))
    }

    /// Returns whether the neighbour's absence has changed.
    pub fn note(&mut self, neighbor: Neighbor, state: State) -> bool {
        let Some(watched) = self.watched.get_mut(&neighbor) else { return false };
        let absence = match state {
            State::Failed => Some(Absence::Silent),
            State::Reachable => None,
            State::Probing | State::Stale => watched.absence.filter(|it| *it == Absence::Silent),
            State::Incomplete | State::Unasked => watched.absence,
        };
        std::mem::replace(&mut watched.absence, absence) != absence
    }
}
