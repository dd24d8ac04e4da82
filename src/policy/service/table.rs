//! The service routes, and which of them the data plane has yet to hear of.

use std::collections::{BTreeSet, VecDeque};
use std::time::Instant;

use super::classes::{ClassId, Classes, Intent};
use super::staleness::{Epoch, Staleness};
use super::{Family, ServiceOrder};
use crate::lsp::{Place, PolicyKey};
use crate::policy::Policies;
use crate::prefixes::Prefixes;

/// With this many orders waiting, a source that can wait is to.
const BACKLOG: usize = 512;
/// How many routes one step of a pass looks at.
const GLANCES: usize = 2048;

#[derive(Default)]
pub struct Services {
    routes: Prefixes<u32, Route>,
    classes: Classes,
    staleness: Staleness,
    due: VecDeque<Due>,
    /// A pass finds a class's routes. An index would take as much memory again.
    pass: Option<Pass>,
    next_pass: Option<Pass>,
    /// How many routes have been turned away at the limit.
    refused: u64,
}

#[derive(Clone, Copy)]
struct Route {
    class: ClassId,
    epoch: Epoch,
}

enum Due {
    Route(Place),
    Sweep(Family),
}

/// It removes the routes that have expired, and orders those of the classes that have moved.
#[derive(Default)]
struct Pass {
    after: Option<Place>,
    moved: BTreeSet<ClassId>,
    /// The data plane sweeps these at its end, when it has heard of all that is to stay.
    swept: BTreeSet<Family>,
}

/// One route, as it stands.
pub struct Held<'a> {
    pub place: Place,
    pub intent: &'a Intent,
    /// The policy that its colours choose.
    pub policy: Option<PolicyKey>,
    pub is_stale: bool,
}

impl Services {
    pub fn count(&self) -> usize {
        self.routes.count()
    }

    pub fn refused(&self) -> u64 {
        self.refused
    }

    pub fn classes(&self) -> &Classes {
        &self.classes
    }

    pub fn classes_mut(&mut self) -> &mut Classes {
        &mut self.classes
    }

    fn held(&self, (place, route): (Place, &Route)) -> Option<Held<'_>> {
        let class = self.classes.get(route.class)?;
        let is_stale = route.epoch < self.staleness.epoch();
        Some(Held { place, intent: &class.intent, policy: class.policy, is_stale })
    }

    pub fn get(&self, place: Place) -> Option<Held<'_>> {
        self.held((place, self.routes.get(place)?))
    }

    pub fn after(&self, cursor: Option<Place>) -> impl Iterator<Item = Held<'_>> {
        self.routes.after(cursor).filter_map(|route| self.held(route))
    }

    pub fn has_room(&self) -> bool {
        self.due.len() < BACKLOG
    }

    /// Adds a route, or replaces the one in its place. False if it would be one too many.
    pub fn set(
        &mut self,
        place: Place,
        intent: &Intent,
        limit: usize,
        policies: &Policies,
    ) -> bool {
        if self.routes.count() >= limit && self.routes.get(place).is_none() {
            self.refused += 1;
            return false;
        }
        let (class, epoch) = (self.classes.join(intent, policies), self.staleness.epoch());
        let former = self.routes.insert(place, Route { class, epoch }).map(|route| route.class);
        former.into_iter().for_each(|former| self.classes.leave(former));
        self.due.extend((former != Some(class)).then_some(Due::Route(place)));
        true
    }

    /// Adds a route that an earlier run left, as a stale one. A pass will order it.
    pub fn restore(&mut self, place: Place, intent: &Intent, policies: &Policies) {
        let class = self.classes.join(intent, policies);
        self.routes.insert(place, Route { class, epoch: Epoch::default() });
        self.next_pass.get_or_insert_default().moved.insert(class);
    }

    /// While routes are held, the data plane may have one from an earlier run that we do not.
    pub fn remove(&mut self, place: Place) {
        let removed = self.routes.remove(place);
        removed.into_iter().for_each(|route| self.classes.leave(route.class));
        if removed.is_some() || self.is_holding() {
            self.due.push_back(Due::Route(place));
        }
    }

    /// Configured steering has taken this place, or left it.
    pub fn review(&mut self, place: Place) {
        self.due.extend(self.routes.get(place).map(|_| Due::Route(place)));
    }

    /// Makes every route stale.
    pub fn hold(&mut self, deadline: Instant) {
        self.staleness.begin(deadline);
    }

    pub fn is_holding(&self) -> bool {
        self.deadline().is_some()
    }

    /// Removes the stale routes of a family.
    pub fn sweep(&mut self, family: Family) {
        if self.staleness.end(family) {
            self.next_pass.get_or_insert_default().swept.insert(family);
        }
    }

    /// Removes the routes of a family that have been held for as long as they may be.
    pub fn lapse(&mut self, now: Instant) -> Option<Family> {
        let family = self.staleness.lapse(now)?;
        self.next_pass.get_or_insert_default().swept.insert(family);
        Some(family)
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.staleness.deadline()
    }

    /// Does a bounded amount of work. Returns whether there was any, or an order to poll.
    pub fn advance(&mut self, policies: &Policies) -> bool {
        if self.is_idle() {
            return false;
        }
        for _ in 0..BACKLOG {
            if !self.classes.has_doubts() {
                break;
            }
            if let Some(moved) = self.classes.review_next(policies) {
                self.next_pass.get_or_insert_default().moved.insert(moved);
            }
        }
        if self.has_room() {
            let pass = self.pass.take().or_else(|| self.next_pass.take());
            self.pass = pass.and_then(|pass| self.go_on(pass));
        }
        true
    }

    /// Whether the data plane has heard of everything.
    pub fn is_idle(&self) -> bool {
        let is_passing = self.pass.is_some() || self.next_pass.is_some();
        !is_passing && !self.classes.has_doubts() && self.due.is_empty()
    }

    /// `None` at the end.
    fn go_on(&mut self, mut pass: Pass) -> Option<Pass> {
        let (mut last, mut expired) = (None, Vec::new());
        for (place, route) in self.routes.after(pass.after).take(GLANCES) {
            if self.staleness.is_expired(place.1.addr().into(), route.epoch) {
                expired.push(place);
            } else if pass.moved.contains(&route.class) {
                self.due.push_back(Due::Route(place));
            }
            last = Some(place);
            if self.due.len() + expired.len() >= BACKLOG {
                break;
            }
        }
        expired.into_iter().for_each(|place| self.remove(place));
        if last.is_none() {
            self.due.extend(pass.swept.iter().copied().map(Due::Sweep));
        }
        pass.after = Some(last?);
        Some(pass)
    }

    /// What the operator steers into a policy stays there, whatever its colours (RFC 9256 8.7).
    pub fn poll_order(&mut self, policies: &Policies) -> Option<ServiceOrder> {
        // A class that has yet to choose would take its routes out, only to put them back.
        if self.classes.has_doubts() {
            return None;
        }
        let Some(due) = self.due.pop_front() else {
            self.due.shrink_to(4 * BACKLOG);
            return None;
        };
        Some(match due {
            Due::Sweep(family) => ServiceOrder::Sweep(family),
            Due::Route(place) => {
                let chosen = self.get(place).and_then(|held| held.policy);
                ServiceOrder::Steer(
                    place,
                    chosen.filter(|_| policies.steered_into(place).is_none()),
                )
            }
        })
    }
}
