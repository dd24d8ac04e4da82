//! What probes need of the paths: the ways that each leaves by, a way to keep traffic off those
//! that do not answer, and a trial beside the path that carries.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::{Held, Imposition, Leg, Paths};
use crate::dataplane::kernel::object::Neighbor;
use crate::dataplane::kernel::router::Router;
use crate::policy::{Feedback, UNTRIED};
use crate::wire::PlspId;

/// What probes have shown of a path's legs.
#[derive(Default, PartialEq)]
pub struct Proof {
    /// Each with its list's place.
    pub alive: Vec<(usize, Neighbor)>,
    /// Why others of these lists are not.
    pub faults: Vec<(usize, String)>,
}

#[derive(Default)]
pub struct Probed {
    /// With the legs that resolve, and get no traffic.
    paths: BTreeMap<PlspId, (Proof, Vec<Leg>)>,
    resolved: BTreeSet<PlspId>,
}

impl Probed {
    /// The legs whose probes return.
    pub fn alive(&self, id: PlspId) -> &[(usize, Neighbor)] {
        self.paths.get(&id).map_or(&[], |(proof, _)| &proof.alive)
    }

    /// Takes out the legs that are not alive, and returns them. If none is they all stay: the
    /// verdict keeps traffic off the path then, unless the operator forces it on.
    pub fn sift(
        &self,
        id: PlspId,
        legs: &mut Vec<Leg>,
        lists_down: &mut Vec<(usize, String)>,
    ) -> Vec<Leg> {
        let Some((proof, _)) = self.paths.get(&id) else { return Vec::new() };
        let is_alive = |leg: &Leg| proof.alive.contains(&(leg.list, leg.neighbor));
        if !legs.iter().any(is_alive) {
            return Vec::new();
        }
        let idle: Vec<_> = legs.extract_if(.., |leg| !is_alive(leg)).collect();
        for leg in &idle {
            let heirs = legs.iter().filter(|other| other.list == leg.list).count();
            for heir in legs.iter_mut().filter(|other| other.list == leg.list) {
                heir.share += leg.share / heirs as f64;
            }
            if heirs == 0 && lists_down.iter().all(|(list, _)| *list != leg.list) {
                let fault = proof.faults.iter().find(|(list, _)| *list == leg.list);
                lists_down.push(fault.cloned().unwrap_or((leg.list, UNTRIED.into())));
            }
        }
        lists_down.sort();
        idle
    }

    pub fn note_resolved(&mut self, id: PlspId, idle: Vec<Leg>) {
        if let Some(path) = self.paths.get_mut(&id) {
            path.1 = idle;
            self.resolved.insert(id);
        }
    }
}

impl Paths {
    /// Every leg that resolves, with traffic or without, and how a packet enters it.
    pub fn ways(&self, id: PlspId) -> impl Iterator<Item = (&Leg, Imposition)> {
        let idle = self.probed.paths.get(&id).map_or(&[][..], |(_, idle)| idle);
        let held = self.get(id).into_iter();
        held.flat_map(move |held| held.legs.iter().chain(idle).map(|leg| (leg, held.imposition)))
    }

    /// Why a path has no way at all.
    pub fn fault(&self, id: PlspId) -> Option<String> {
        self.get(id)?.state().err()
    }

    /// A probed path that has been resolved again.
    pub fn poll_resolved(&mut self) -> Option<PlspId> {
        self.probed.resolved.pop_first()
    }

    pub fn prove(&mut self, id: PlspId, proof: Proof) {
        let has_choice = self.ways(id).nth(1).is_some();
        let known = &mut self.probed.paths.entry(id).or_default().0;
        if *known != proof && has_choice {
            self.watchers.suspect_path(id);
        }
        *known = proof;
    }

    /// The path is no longer probed.
    pub fn disprove(&mut self, id: PlspId) {
        if self.probed.paths.remove(&id).is_some_and(|(_, idle)| !idle.is_empty()) {
            self.watchers.suspect_path(id);
        }
    }

    /// What is held as `trial` takes the place of the LSP's path.
    pub fn promote(
        &mut self,
        trial: PlspId,
        id: PlspId,
        router: &mut Router,
        feedback: &mut VecDeque<Feedback>,
    ) {
        let Some(held) = self.take(trial, router) else { return };
        feedback.push_back(Feedback::PathChanged(id, held.state()));
        if !held.lists_down().is_empty() {
            feedback.push_back(Feedback::ListsDown(id, held.lists_down().to_vec()));
        }
        self.replace(id, Some(held), router);
        let proof = self.probed.paths.remove(&trial).unwrap_or_default();
        self.probed.paths.insert(id, proof);
        // Whatever was due for the trial is now due for the path.
        self.watchers.suspect_path(id);
    }

    /// With its nexthops and its watches still retained.
    fn take(&mut self, id: PlspId, router: &mut Router) -> Option<Held> {
        let held = self.held.remove(&id)?;
        self.watchers.replace(id, &held.watches, &[]);
        held.outer_destinations().for_each(|sid| router.guards.unprotect_sid(sid));
        self.srv6_paths -= usize::from(held.is_srv6());
        Some(held)
    }
}
