//! Requests go to the kernel in rounds: one batch, and the next when all of it is answered. So no
//! object is ever the subject of two requests at once.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;

use super::encode::{self, Request};
use super::follow::is_overrun;
use super::netlink::KernelError;
use super::object::{NexthopId, Route, RouteKey};
use super::paths::Attempt;
use super::steer::Plan;
use super::{Activity, Kernel};
use crate::policy::{Feedback, Order};

/// About how many requests a round holds. The kernel does the work inside our system call, so
/// this bounds a turn of the loop.
const BATCH: usize = 128;
/// Each deletion of a nexthop waits for a grace period.
const DELETIONS: usize = 16;

#[derive(Default)]
pub struct Round {
    attempts: Vec<Attempt>,
    plans: Vec<Plan>,
    /// What each request is about, by its place in the batch.
    subjects: Vec<Subject>,
    first_sequence: u32,
    refusals: BTreeMap<usize, KernelError>,
}

enum Subject {
    Creation(NexthopId),
    Deletion(NexthopId),
    Neighbor,
    Route(RouteKey, Option<Route>),
}

/// Longer prefixes come first and go last, so that a route round a policy outlasts the policy's.
/// A route comes before the blackhole behind it, and a rule after the routes that it leads to.
fn turn_of(key: RouteKey, is_wanted: bool) -> impl Ord {
    let (length, metric) = match key {
        RouteKey::Ip { prefix, metric, .. } => (i16::from(prefix.prefix_len()), metric),
        RouteKey::Label(_) | RouteKey::Rule { .. } => (-1, 0),
    };
    (!is_wanted, if is_wanted { -length } else { length }, metric)
}

impl Kernel {
    fn has_room(&self, round: &Round) -> bool {
        (round.attempts.len() + round.plans.len())
            .max(self.nexthops.pending_creations() + self.routes.touched())
            < BATCH
    }

    /// Returns whether there was anything to do.
    pub(super) fn start_round(&mut self, feedback: &mut VecDeque<Feedback>) -> io::Result<bool> {
        let mut round = Round::default();
        let has_work =
            !self.orders.is_empty() || !self.paths.suspect.is_empty() || !self.stale.is_empty();
        let collects = self.is_swept && self.nexthops.has_garbage();
        if !has_work && !collects {
            return Ok(false);
        }
        while self.has_room(&round)
            && let Some(order) = self.orders.pop_front()
        {
            match order {
                Order::Install(install) => {
                    round.attempts.extend(self.start_install(install, feedback))
                }
                Order::Steer(steering) => round.plans.push(self.start_steering(&steering)),
                Order::Remove(id) => {
                    self.replace_path(id, None);
                    feedback.push_back(Feedback::Removed(id));
                }
                Order::Sweep => (self.is_swept, self.stale) = (true, self.routes.stale()),
            }
        }
        // A path that is being replaced is looked at in the next round, in case that is refused.
        let ordered: Vec<_> = round
            .attempts
            .iter()
            .map(|attempt| attempt.id)
            .filter(|id| self.paths.suspect.remove(id))
            .collect();
        while round.attempts.len() < 2 * BATCH
            && let Some(id) = self.paths.suspect.pop_first()
        {
            round.attempts.extend(self.start_recheck(id));
            if !self.has_room(&round) {
                break;
            }
        }
        self.paths.suspect.extend(ordered);
        while self.has_room(&round)
            && let Some(key) = self.stale.pop()
        {
            self.routes.touch(key);
        }

        let requests = self.write_requests(&mut round.subjects, collects);
        if requests.is_empty() {
            self.finish_round(round, feedback);
        } else {
            round.first_sequence = self.requests.send(&requests, true)?;
            self.continue_round(Box::new(round), feedback)?;
        }
        Ok(true)
    }

    /// Nexthops, then the routes that use them, then the nexthops that lost their last user.
    fn write_requests(&mut self, subjects: &mut Vec<Subject>, collects: bool) -> Vec<Request> {
        let protocol = self.config.protocol;
        let mut requests = Vec::new();
        let mut solicited = BTreeSet::new();
        for id in self.nexthops.take_creations() {
            let Some(object) = self.nexthops.get(id) else { continue };
            requests.push(encode::create_nexthop(id, object, protocol));
            subjects.push(Subject::Creation(id));
            // Linux loses an IPv6 packet that has to wait for ARP, so ask before there is one.
            if let Some((link, address)) =
                object.mapped_neighbor().filter(|new| solicited.insert(*new))
            {
                requests.push(encode::solicit(link, address));
                subjects.push(Subject::Neighbor);
            }
        }
        let mut changes: Vec<_> =
            self.routes.take_touched().filter_map(|key| self.change_at(key)).collect();
        changes.sort_unstable_by_key(|(key, wanted, _)| turn_of(*key, wanted.is_some()));
        for (key, wanted, replace) in changes {
            requests.push(encode::route(key, wanted.as_ref(), replace, protocol));
            subjects.push(Subject::Route(key, wanted));
        }
        // Under load, garbage has to go as fast as it is made.
        let quota = requests.len().max(DELETIONS);
        for _ in 0..if collects { quota } else { 0 } {
            if let Some(id) = self.nexthops.collect() {
                requests.push(encode::delete_nexthop(id));
                subjects.push(Subject::Deletion(id));
            }
        }
        requests
    }

    /// What to write at a place, if anything, and whether it replaces a route of ours.
    fn change_at(&mut self, key: RouteKey) -> Option<(RouteKey, Option<Route>, bool)> {
        let is_taken = self.is_taken(key);
        let place = self.routes.get(key)?;
        let wanted = place.wanted().filter(|_| !is_taken).cloned();
        // A label's deletion matches any protocol, and another's route has replaced ours anyway.
        let is_replaced = is_taken && matches!(key, RouteKey::Label(_));
        if wanted == place.actual || is_replaced {
            self.routes.set_actual(key, wanted, &mut self.nexthops);
            return None;
        }
        Some((key, wanted, place.actual.is_some()))
    }

    pub(super) fn continue_round(
        &mut self,
        mut round: Box<Round>,
        feedback: &mut VecDeque<Feedback>,
    ) -> io::Result<bool> {
        let mut is_answered = false;
        let mut is_lost = false;
        while !is_answered {
            match self.requests.receive() {
                Ok(None) => break,
                Ok(Some(messages)) => {
                    for message in messages {
                        let index = message.sequence.wrapping_sub(round.first_sequence) as usize;
                        is_answered |= index + 1 == round.subjects.len();
                        round.refusals.extend(
                            message.outcome().and_then(Result::err).map(|error| (index, error)),
                        );
                    }
                }
                Err(error) if is_overrun(&error) => is_lost = true,
                Err(error) => return Err(error),
            }
        }
        if is_lost {
            // Nothing may count as acknowledged. The dump shows what was made after all.
            for index in 0..round.subjects.len() {
                round
                    .refusals
                    .entry(index)
                    .or_insert(KernelError { errno: libc::ENOBUFS, words: None });
            }
            self.redump_at_retry = true;
        } else if !is_answered {
            self.activity = Activity::Waiting(round);
            return Ok(false);
        }
        self.finish_round(*round, feedback);
        Ok(true)
    }

    fn finish_round(&mut self, mut round: Round, feedback: &mut VecDeque<Feedback>) {
        for (index, subject) in round.subjects.into_iter().enumerate() {
            let refusal = round.refusals.remove(&index);
            let is_absent = refusal
                .as_ref()
                .is_some_and(|error| matches!(error.errno, libc::ENOENT | libc::ESRCH));
            // Something is there that we have not heard of yet.
            self.redump_at_retry |=
                refusal.as_ref().is_some_and(|error| error.errno == libc::EEXIST)
                    && !matches!(subject, Subject::Neighbor);
            match (subject, refusal) {
                (Subject::Creation(id), Some(error)) => self.nexthops.handle_refusal(id, error),
                (Subject::Deletion(id), Some(error)) if !is_absent => {
                    log::warn!("the kernel would not delete nexthop {}: {error}", id.0)
                }
                (Subject::Creation(_) | Subject::Deletion(_) | Subject::Neighbor, _) => {}
                (Subject::Route(key, route), None) => {
                    self.routes.set_actual(key, route, &mut self.nexthops)
                }
                (Subject::Route(key, None), Some(error)) => {
                    if !is_absent {
                        log::warn!("the kernel would not delete {key}: {error}");
                    }
                    self.routes.set_actual(key, None, &mut self.nexthops);
                }
                (Subject::Route(key, Some(_)), Some(error)) => {
                    self.routes.handle_refusal(key, error)
                }
            }
        }
        for attempt in round.attempts {
            self.finish_attempt(attempt, feedback);
        }
        for plan in round.plans {
            feedback.push_back(Feedback::Steered(plan.policy, self.finish_steering(plan)));
        }
    }
}
