//! The LSPs' paths: each is resolved, given its nexthop objects, and watched.

mod anchor;
mod hints;
mod legs;
mod mpls;
mod probed;
mod resolve;
mod srv6;
mod watchers;
pub mod weights;

use std::collections::VecDeque;
use std::net::IpAddr;

use thin_vec::ThinVec;

pub use self::hints::{ExitUse, Hints};
pub use self::legs::{Imposition, Leg, Stack, Traffic, label_route};
pub use self::probed::Proof;

use self::probed::Probed;
use self::resolve::{Resolution, resolve};
use self::watchers::Watchers;
use super::object::NexthopId;
use super::own::BATCH;
use super::router::Router;
use super::underlay::Watch;
use crate::lsp::Anchor;
use crate::map::Map;
use crate::path::Path;
use crate::policy::{Feedback, Install, Outcome};
use crate::wire::{PlspId, SetupType};

/// How often the kernel must refuse a request before the PCE is told. Any errno may come of a
/// change that we have yet to read of.
const TRIES: u8 = 3;

#[derive(Default)]
pub struct Paths {
    held: Map<PlspId, Held>,
    hints: Hints,
    watchers: Watchers,
    probed: Probed,
    attempts: Vec<Attempt>,
    /// Orders that wait for the underlay to find a route.
    early: Vec<Attempt>,
    /// Requests that are to be tried again once the kernel's announcements have been read.
    refused: Vec<Attempt>,
    srv6_paths: usize,
}

pub struct Held {
    path: Path,
    anchors: ThinVec<Anchor>,
    imposition: Imposition,
    /// None while the path is down.
    legs: Box<[Leg]>,
    /// One for each leg, for traffic of the endpoint's family. Others are made as routes need them.
    nexthops: ThinVec<NexthopId>,
    lists_down: ThinVec<(usize, String)>,
    watches: Box<[Watch]>,
}

/// A resolved path whose nexthops the kernel has yet to acknowledge.
struct Attempt {
    id: PlspId,
    held: Held,
    cause: Cause,
    learned: Vec<Anchor>,
    /// The legs that probes keep the traffic off.
    idle: Vec<Leg>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Cause {
    /// An order that may be refused.
    Request {
        tries: u8,
    },
    Order,
    Recheck,
}

impl Held {
    pub fn legs(&self) -> &[Leg] {
        &self.legs
    }

    pub fn nexthops(&self) -> &[NexthopId] {
        &self.nexthops
    }

    /// Adds a user to the nexthop of one leg. `None` if the leg cannot carry the traffic.
    pub fn acquire(&self, leg: usize, traffic: Traffic, router: &mut Router) -> Option<NexthopId> {
        let made = self.nexthops.get(leg).copied();
        made.filter(|id| {
            traffic == Traffic::Ip(self.imposition.endpoint) && router.objects.reuse(*id)
        })
        .or_else(|| self.imposition.acquire(&self.legs[leg], traffic, &mut router.objects))
    }

    /// Where its outer packets go.
    fn outer_destinations(&self) -> impl Iterator<Item = IpAddr> {
        self.legs.iter().filter_map(|leg| match &leg.stack {
            Stack::Segments { sids, .. } => sids.first().map(|sid| IpAddr::from(*sid)),
            Stack::Labels(_) => None,
        })
    }

    fn is_srv6(&self) -> bool {
        self.path.setup_type() == Some(SetupType::SRV6)
    }

    /// Of a path that is down, `lists_down` holds the reason alone.
    fn state(&self) -> Result<(), String> {
        let reason = || self.lists_down.first().map(|(_, reason)| reason.clone());
        if self.legs.is_empty() { Err(reason().unwrap_or_default()) } else { Ok(()) }
    }

    fn lists_down(&self) -> &[(usize, String)] {
        if self.legs.is_empty() { &[] } else { &self.lists_down }
    }

    fn release_nexthops(&mut self, router: &mut Router) {
        self.nexthops.drain(..).for_each(|id| router.objects.release(id));
    }

    fn release(mut self, router: &mut Router) {
        self.release_nexthops(router);
        self.watches.iter().for_each(|watch| router.underlay.release(*watch));
    }
}

impl Paths {
    pub fn get(&self, id: PlspId) -> Option<&Held> {
        self.held.get(&id)
    }

    pub fn hints_mut(&mut self) -> &mut Hints {
        &mut self.hints
    }

    pub fn has_srv6(&self) -> bool {
        self.srv6_paths > 0
    }

    pub fn suspect(&mut self, watch: Watch) {
        self.watchers.suspect(watch);
    }

    pub fn suspect_all(&mut self) {
        self.watchers.suspect_all();
    }

    pub fn has_failures(&self) -> bool {
        self.watchers.has_failures()
    }

    pub fn retry(&mut self) {
        self.watchers.retry();
    }

    fn attempt(&mut self, id: PlspId, like: Wanted, cause: Cause, router: &mut Router) {
        let Wanted { path, anchors, imposition } = like;
        let known = (&anchors[..], self.probed.alive(id));
        let Resolution { mut legs, mut lists_down, mut watches, learned, is_early } =
            resolve(&path, known, &self.hints, &mut router.underlay, router.objects.routes());
        let is_early = is_early && cause != Cause::Recheck;
        // A route may go with its link and come back with it, before the far end is ready.
        for &watch in self.get(id).map_or(&[][..], |held| &held.watches) {
            if matches!(watch, Watch::Neighbor(it) if router.underlay.is_awaited(it))
                && !watches.contains(&watch)
            {
                router.underlay.retain(watch);
                watches.push(watch);
            }
        }
        let idle = self.probed.sift(id, &mut legs, &mut lists_down);
        lists_down.truncate(if legs.is_empty() { 1 } else { usize::MAX });
        let traffic = Traffic::Ip(imposition.endpoint);
        let mut nexthops = ThinVec::with_capacity(legs.len());
        let acquire = |leg| imposition.acquire(leg, traffic, &mut router.objects);
        nexthops.extend(legs.iter().filter(|_| !is_early).filter_map(acquire));
        let (legs, lists_down, watches) = (legs.into(), lists_down.into(), watches.into());
        let held = Held { path, anchors, imposition, legs, nexthops, lists_down, watches };
        let queue = if is_early { &mut self.early } else { &mut self.attempts };
        queue.push(Attempt { id, held, cause, learned, idle });
    }

    pub fn start_install(
        &mut self,
        install: Install,
        router: &mut Router,
        feedback: &mut VecDeque<Feedback>,
    ) {
        let Install { plsp_id: id, is_tentative, explicit_null, .. } = install;
        if let Some(sid) =
            install.bindings.iter().find(|it| is_tentative && router.is_foreign(**it))
        {
            let reason =
                format!("binding SID {sid} already has somebody else's route in the kernel");
            return feedback.push_back(Feedback::BindingTaken(id, reason));
        }
        let imposition = Imposition { endpoint: install.endpoint.into(), explicit_null };
        let wanted = Wanted { path: install.path, anchors: install.anchors.into(), imposition };
        let cause = if is_tentative { Cause::Request { tries: 1 } } else { Cause::Order };
        self.attempt(id, wanted, cause, router);
    }

    fn attempt_again(&mut self, attempts: Vec<Attempt>, router: &mut Router) {
        for Attempt { id, held, cause, .. } in attempts {
            self.attempt(id, Wanted::of(&held), cause, router);
            held.release(router);
        }
    }

    pub fn has_refused(&self) -> bool {
        !self.refused.is_empty()
    }

    pub fn start_refused(&mut self, router: &mut Router) {
        let refused = std::mem::take(&mut self.refused);
        self.attempt_again(refused, router);
    }

    /// Resolves some of the paths whose underlay has changed, or has answered at last. Returns
    /// whether there were any.
    pub fn start_rechecks(&mut self, router: &mut Router) -> bool {
        if !self.early.is_empty() && !router.underlay.is_seeking() {
            let early = std::mem::take(&mut self.early);
            self.attempt_again(early, router);
            return true;
        }
        for count in 0..BATCH {
            let next = router.objects.has_room().then(|| self.watchers.next_suspect());
            let Some(Some(id)) = next else { return count > 0 || next.is_none() };
            if let Some(held) = self.get(id).filter(|_| self.attempts.iter().all(|it| it.id != id))
            {
                self.attempt(id, Wanted::of(held), Cause::Recheck, router);
            }
        }
        true
    }

    /// After the commit.
    pub fn finish(&mut self, router: &mut Router, feedback: &mut VecDeque<Feedback>) {
        for attempt in std::mem::take(&mut self.attempts) {
            self.finish_attempt(attempt, router, feedback);
        }
    }

    fn finish_attempt(
        &mut self,
        Attempt { id, mut held, cause, learned, idle }: Attempt,
        router: &mut Router,
        feedback: &mut VecDeque<Feedback>,
    ) {
        let error = held.nexthops.iter().find_map(|id| router.objects.error(*id)).cloned();
        if let Some(error) = &error {
            held.release_nexthops(router);
            let reason = format!("the kernel refused the path: {error}");
            // The loss of a carrier may be announced a second late, and is no fault of the request.
            let is_passing = matches!(error.errno, libc::ENETDOWN | libc::ENODEV | libc::EEXIST);
            match cause {
                Cause::Request { tries } if tries < TRIES => {
                    let cause = Cause::Request { tries: tries + 1 };
                    return self.refused.push(Attempt { id, held, cause, learned, idle });
                }
                Cause::Request { .. } if !is_passing => {
                    held.release(router);
                    return feedback.push_back(Feedback::Installed(id, Outcome::Refused(reason)));
                }
                _ => (held.legs, held.lists_down) = (Box::default(), [(0, reason)].into()),
            }
        }
        for anchor in &mut held.anchors {
            *anchor = learned.iter().find(|new| new.sid == anchor.sid).unwrap_or(anchor).clone();
        }
        let state = held.state();
        let known = self.get(id).filter(|_| cause == Cause::Recheck);
        let is_changed = known.is_none_or(|old| {
            (&old.legs, &old.nexthops, &old.state()) != (&held.legs, &held.nexthops, &state)
        });
        let lists_down = (held.lists_down() != known.map_or(&[][..], Held::lists_down))
            .then(|| Feedback::ListsDown(id, held.lists_down().to_vec()));
        held.legs
            .iter()
            .for_each(|leg| router.check_mtu(leg.neighbor.link, leg.stack.srv6_overhead()));
        self.replace(id, Some(held), router);
        self.probed.note_resolved(id, if error.is_none() { idle } else { Vec::new() });
        if error.is_some() {
            self.watchers.fail(id);
        }
        match cause {
            Cause::Request { .. } | Cause::Order => feedback.push_back(Feedback::Installed(
                id,
                state.map_or_else(Outcome::Down, |()| Outcome::Done),
            )),
            Cause::Recheck if is_changed => feedback.push_back(Feedback::PathChanged(id, state)),
            Cause::Recheck => {}
        }
        feedback.extend(lists_down);
        feedback.extend(learned.into_iter().map(|anchor| Feedback::Anchored(id, anchor)));
    }

    pub fn remove(&mut self, id: PlspId, router: &mut Router) {
        self.replace(id, None, router);
        router.objects.forget_packets(id);
    }

    /// A policy's group keeps the old nexthops alive until it is given others.
    fn replace(&mut self, id: PlspId, new: Option<Held>, router: &mut Router) {
        let old = self.held.remove(&id);
        let [old_watches, new_watches] =
            [&old, &new].map(|held| held.as_ref().map_or(&[][..], |held| &held.watches));
        self.watchers.replace(id, old_watches, new_watches);
        if let Some(new) = new {
            new.outer_destinations().for_each(|sid| router.guards.protect_sid(sid));
            self.srv6_paths += usize::from(new.is_srv6());
            self.held.insert(id, new);
        }
        if let Some(old) = old {
            old.outer_destinations().for_each(|sid| router.guards.unprotect_sid(sid));
            self.srv6_paths -= usize::from(old.is_srv6());
            old.release(router);
        }
    }
}

/// What an order asked for.
struct Wanted {
    path: Path,
    anchors: ThinVec<Anchor>,
    imposition: Imposition,
}

impl Wanted {
    fn of(held: &Held) -> Self {
        Self { path: held.path.clone(), anchors: held.anchors.clone(), imposition: held.imposition }
    }
}
