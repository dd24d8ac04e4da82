//! A lane is the service routes of one family that enter one policy, and what they point at.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::num::NonZeroU32;

use crate::dataplane::kernel::netlink::KernelError;
use crate::dataplane::kernel::object::{Family, NexthopId, RouteKey};
use crate::lsp::PolicyKey;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct LaneId(NonZeroU32);

/// Changes when a lane's routes have to be written again, though their group may be the same.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Edition(u16);

/// What a policy has its service routes do.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Course {
    pub group: Option<NexthopId>,
    pub drops: bool,
    pub source: Option<IpAddr>,
}

pub struct Lane {
    key: (PolicyKey, Family),
    pub course: Course,
    pub edition: Edition,
    tally: Tally,
    /// What the policy was last steered with: whether any route was installed, and any refused.
    known: Option<(bool, bool)>,
    last_refusal: Option<(RouteKey, KernelError)>,
}

#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub routes: i32,
    pub installed: i32,
    pub refused: i32,
}

impl Lane {
    /// Its policy has yet to be steered, or the agent to find its routes another. They stay.
    pub fn is_waiting(&self) -> bool {
        self.course.group.is_none() && !self.course.drops
    }

    pub fn is_carrying(&self) -> bool {
        self.tally.installed > 0 && !self.is_waiting()
    }

    pub fn refusal(&self) -> Option<&(RouteKey, KernelError)> {
        self.last_refusal.as_ref().filter(|_| self.tally.refused > 0)
    }
}

#[derive(Default)]
pub struct Lanes {
    by_key: BTreeMap<(PolicyKey, Family), LaneId>,
    lanes: BTreeMap<LaneId, Lane>,
    /// Those whose tally has changed.
    counted: BTreeSet<LaneId>,
    last_id: u32,
    last_edition: Edition,
}

impl Lanes {
    pub fn get(&self, id: LaneId) -> Option<&Lane> {
        self.lanes.get(&id)
    }

    pub fn of(&self, policy: PolicyKey, family: Family) -> Option<&Lane> {
        self.get(*self.by_key.get(&(policy, family))?)
    }

    /// A lane that no route is counted in goes again.
    pub fn open(&mut self, policy: PolicyKey, family: Family) -> LaneId {
        let key = (policy, family);
        *self.by_key.entry(key).or_insert_with(|| {
            loop {
                self.last_id = self.last_id.wrapping_add(1);
                let free = NonZeroU32::new(self.last_id).map(LaneId);
                let Some(id) = free.filter(|id| !self.lanes.contains_key(id)) else { continue };
                let (course, edition, tally, known, last_refusal) = Default::default();
                self.lanes.insert(id, Lane { key, course, edition, tally, known, last_refusal });
                break id;
            }
        })
    }

    /// `sign` is 1 for a route as it has become, and -1 for it as it was.
    pub fn count(&mut self, id: LaneId, route: Tally, sign: i32) {
        let Some(Lane { tally, .. }) = self.lanes.get_mut(&id) else { return };
        tally.routes += sign * route.routes;
        tally.installed += sign * route.installed;
        tally.refused += sign * route.refused;
        self.counted.insert(id);
    }

    pub fn note_refusal(&mut self, id: LaneId, key: RouteKey, error: KernelError) {
        self.lanes.entry(id).and_modify(|lane| lane.last_refusal = Some((key, error)));
    }

    /// Returns whether the lane's routes have to be looked at. After an audit they all do.
    pub fn direct(&mut self, key: (PolicyKey, Family), course: Course, is_audit: bool) -> bool {
        let Some(lane) = self.by_key.get(&key).and_then(|id| self.lanes.get_mut(id)) else {
            return false;
        };
        let former = std::mem::replace(&mut lane.course, course);
        if is_audit || former.source != course.source || lane.edition == Edition::default() {
            self.last_edition.0 = self.last_edition.0.wrapping_add(1).max(1);
            lane.edition = self.last_edition;
        }
        is_audit || former != course
    }

    /// The policies that are to be steered again: a lane of theirs has come or gone, or what its
    /// routes do has changed.
    pub fn take_changed(&mut self) -> Vec<PolicyKey> {
        let mut changed = Vec::new();
        while let Some(id) = self.counted.pop_first() {
            let Some(lane) = self.lanes.get_mut(&id) else { continue };
            let (key, Tally { routes, installed, refused }) = (lane.key, lane.tally);
            let state = (installed > 0, refused > 0);
            if lane.known.replace(state) != Some(state) || routes == 0 {
                changed.push(key.0);
            }
            if routes == 0 {
                self.lanes.remove(&id);
                self.by_key.remove(&key);
            }
        }
        changed
    }
}
