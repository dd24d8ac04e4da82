//! The LSPs' paths: each is resolved, given a nexthop object, and watched.

use std::collections::{BTreeSet, VecDeque};
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;

use thin_vec::ThinVec;

use super::Kernel;
use super::legs::{Imposition, Traffic};
use super::object::NexthopId;
use super::resolve::{Leg, Resolver, Stack, Watch};
use crate::lsp::Anchor;
use crate::map::Map;
use crate::path::Path;
use crate::policy::{Feedback, Install, Outcome, Target};
use crate::wire::{PlspId, Sid};

#[derive(Default)]
pub struct Paths {
    held: Map<PlspId, Held>,
    watchers: BTreeSet<(Watch, PlspId)>,
    /// To be resolved again.
    pub suspect: BTreeSet<PlspId>,
    /// Refused by the kernel, for a cause that it will not announce the end of.
    pub failing: BTreeSet<PlspId>,
}

pub struct Held {
    path: Path,
    anchors: ThinVec<Anchor>,
    lists_down: ThinVec<(usize, String)>,
    pub imposition: Imposition,
    pub legs: Result<Arc<[Leg]>, String>,
    /// For traffic of the endpoint's family. Others are made when a route needs them.
    pub nexthop: Option<NexthopId>,
    watches: Box<[Watch]>,
}

/// A resolved path whose nexthop the kernel has yet to acknowledge.
pub struct Attempt {
    pub id: PlspId,
    held: Held,
    cause: Cause,
    learned: Vec<Anchor>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Cause {
    Order { is_tentative: bool },
    Recheck,
}

impl Paths {
    pub fn get(&self, id: PlspId) -> Option<&Held> {
        self.held.get(&id)
    }

    pub fn suspect_watchers(&mut self, watches: RangeInclusive<Watch>) {
        let range = (*watches.start(), PlspId::NONE)..=(*watches.end(), PlspId::MAX);
        self.suspect.extend(self.watchers.range(range).map(|(_, id)| *id));
    }

    pub fn suspect_all(&mut self) {
        self.suspect.extend(self.held.keys());
    }
}

impl Held {
    /// Where its outer packets go.
    fn outer_destinations(&self) -> impl Iterator<Item = IpAddr> {
        self.legs.iter().flat_map(|legs| legs.iter()).filter_map(|leg| match &leg.stack {
            Stack::Segments(sids) => sids.first().map(|sid| IpAddr::from(*sid)),
            Stack::Labels(_) => None,
        })
    }
}

impl Kernel {
    fn attempt(
        &mut self,
        id: PlspId,
        path: Path,
        mut anchors: ThinVec<Anchor>,
        imposition: Imposition,
        cause: Cause,
    ) -> Attempt {
        let mut resolver = Resolver {
            fib: &self.fib,
            hints: &self.hints,
            anchors: &anchors,
            watches: Vec::new(),
            learned: Vec::new(),
            lists_down: Vec::new(),
        };
        let legs = resolver.resolve(&path).map(Arc::<[_]>::from);
        let Resolver { watches, learned, lists_down, .. } = resolver;
        for anchor in &mut anchors {
            *anchor = learned.iter().find(|new| new.sid == anchor.sid).unwrap_or(anchor).clone();
        }
        let (watches, lists_down) = (watches.into(), lists_down.into());
        let traffic = Traffic::Ip(imposition.endpoint);
        let nexthop = legs
            .as_ref()
            .ok()
            .and_then(|legs| imposition.acquire(legs, traffic, &mut self.nexthops));
        let held = Held { path, anchors, lists_down, imposition, legs, nexthop, watches };
        Attempt { id, held, cause, learned }
    }

    pub(super) fn start_install(
        &mut self,
        install: Install,
        feedback: &mut VecDeque<Feedback>,
    ) -> Option<Attempt> {
        let Install { plsp_id: id, is_tentative, .. } = install;
        if let Some(sid) =
            install.bindings.iter().find(|sid| is_tentative && self.is_foreign(**sid))
        {
            let reason =
                format!("binding SID {sid} already has somebody else's route in the kernel");
            feedback.push_back(Feedback::BindingTaken(id, reason));
            return None;
        }
        let imposition = Imposition {
            endpoint: install.endpoint.into(),
            explicit_null: install.explicit_null,
            reduced: self.reduced,
        };
        Some(self.attempt(
            id,
            install.path,
            install.anchors.into(),
            imposition,
            Cause::Order { is_tentative },
        ))
    }

    /// Whether somebody else has a route for a SID.
    pub fn is_foreign(&self, sid: Sid) -> bool {
        match sid {
            Sid::Mpls(label) => self.fib.labels.contains_key(&label),
            Sid::Srv6(sid) => {
                let address = IpAddr::from(sid);
                self.fib.is_local(address)
                    || self.fib.metrics(Target::MAIN_TABLE, address.into()).next().is_some()
            }
        }
    }

    pub(super) fn start_recheck(&mut self, id: PlspId) -> Option<Attempt> {
        let held = self.paths.get(id)?;
        Some(self.attempt(
            id,
            held.path.clone(),
            held.anchors.clone(),
            held.imposition,
            Cause::Recheck,
        ))
    }

    pub(super) fn finish_attempt(&mut self, attempt: Attempt, feedback: &mut VecDeque<Feedback>) {
        let Attempt { id, mut held, cause, learned } = attempt;
        let error = held.nexthop.and_then(|nexthop| self.nexthops.error(nexthop)).cloned();
        if let Some(error) = &error {
            held.nexthop.take().into_iter().for_each(|nexthop| self.nexthops.release(nexthop));
            let reason = format!("the kernel refused the path: {error}");
            // A link that has just failed is no fault of the request.
            let is_passing = matches!(error.errno, libc::ENETDOWN | libc::ENODEV | libc::EEXIST);
            if cause == (Cause::Order { is_tentative: true }) && !is_passing {
                return feedback.push_back(Feedback::Installed(id, Outcome::Refused(reason)));
            }
            held.legs = Err(reason);
        }
        let state = held.legs.as_ref().map(drop).map_err(String::clone);
        let is_changed = self
            .paths
            .get(id)
            .is_none_or(|old| (&old.legs, old.nexthop) != (&held.legs, held.nexthop));
        let known = self.paths.get(id).filter(|_| cause == Cause::Recheck);
        let lists_down = (*held.lists_down != *known.map_or(&[][..], |old| &old.lists_down))
            .then(|| Feedback::ListsDown(id, held.lists_down.to_vec()));
        self.replace_path(id, Some(held));
        if error.is_some() {
            self.paths.failing.insert(id);
        }
        match cause {
            Cause::Order { .. } => feedback.push_back(Feedback::Installed(
                id,
                state.map_or_else(Outcome::Down, |()| Outcome::Done),
            )),
            Cause::Recheck if is_changed => feedback.push_back(Feedback::PathChanged(id, state)),
            Cause::Recheck => {}
        }
        feedback.extend(lists_down);
        feedback.extend(learned.into_iter().map(|anchor| Feedback::Anchored(id, anchor)));
    }

    /// Routes keep the old nexthop alive until they are pointed elsewhere.
    pub(super) fn replace_path(&mut self, id: PlspId, new: Option<Held>) {
        for address in new.iter().flat_map(Held::outer_destinations) {
            self.protect(address);
        }
        self.paths.failing.remove(&id);
        if let Some(old) = self.paths.held.remove(&id) {
            old.outer_destinations().for_each(|address| self.unprotect(address));
            old.nexthop.into_iter().for_each(|nexthop| self.nexthops.release(nexthop));
            for watch in old.watches {
                self.paths.watchers.remove(&(watch, id));
            }
        }
        if let Some(new) = new {
            self.paths.watchers.extend(new.watches.iter().map(|watch| (*watch, id)));
            self.paths.held.insert(id, new);
        }
    }
}
