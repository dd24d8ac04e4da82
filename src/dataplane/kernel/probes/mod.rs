//! Probes the paths that ask for it, between the agent and the other parts: it sees orders on
//! their way in, and feedback on its way out.
//!
//! A path that is to replace a working one is held as a *trial*, under a number of its own, and is
//! given the LSP's once its probes return.

mod api;
mod pings;
mod sender;
mod sockets;
mod watched;
mod way;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;
use std::time::Instant;

use self::pings::Pings;
use self::sender::{Owner, Sender};
pub use self::sockets::packet_socket;
pub use self::watched::Reading;
use self::watched::Watched;
pub use self::way::Subject;
use super::path::Paths;
use super::router::Router;
use crate::liveness::Counts;
use crate::policy::{Feedback, Install, Order, Outcome, Verdict};
use crate::wire::PlspId;

/// How many paths one step looks at.
const FEW: usize = 32;
/// A PLSP-ID has 20 bits.
const TRIAL: u32 = 1 << 31;

fn trial_of(id: PlspId) -> PlspId {
    PlspId(id.0 | TRIAL)
}

fn lsp_of(key: PlspId) -> PlspId {
    PlspId(key.0 & !TRIAL)
}

#[derive(Default)]
pub struct Probes {
    /// From the first probe on.
    sender: Option<Box<Sender>>,
    addresses: Vec<IpAddr>,
    /// Paths and trials.
    watched: BTreeMap<PlspId, Watched>,
    /// The installs that have yet to be answered. `None` ends the probes.
    ordered: BTreeMap<PlspId, Option<Subject>>,
    /// The installs that wait for their stand-ins' answers, and those that no longer do.
    deferred: BTreeMap<PlspId, Install>,
    released: Vec<Install>,
    /// The LSPs that have news.
    due: BTreeSet<PlspId>,
    /// From here on, frames may have an address that is no longer ours.
    doubted: Option<PlspId>,
    pings: Pings,
}

impl Probes {
    pub fn configure(&mut self, addresses: &[IpAddr]) {
        self.addresses = addresses.into();
    }

    /// An address of this node's has come or gone.
    pub fn doubt_addresses(&mut self) {
        self.doubted = Some(PlspId::NONE);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.sender.as_ref()?.deadline()
    }

    pub fn admit(&mut self, order: &mut Order, paths: &mut Paths, router: &mut Router) {
        match order {
            Order::Install(install) => {
                let id = install.plsp_id;
                if let Some(stand_in) = install.stand_in.take() {
                    self.deferred.insert(id, std::mem::replace(install, *stand_in));
                }
                let subject = install.liveness.map(|probing| Subject {
                    path: install.path.clone(),
                    source: install.source,
                    endpoint: install.endpoint,
                    probing,
                });
                let is_watched = self.watched.contains_key(&id);
                let carries = is_watched && paths.ways(id).next().is_some();
                if install.awaits_probes && subject.is_some() && carries {
                    install.plsp_id = trial_of(id);
                }
                if subject.is_some() || is_watched {
                    self.ordered.insert(id, subject);
                }
            }
            Order::Remove(id) => {
                self.drop_trial(*id, paths, router);
                self.unwatch(*id, paths);
            }
            _ => {}
        }
    }

    /// An install that is to be submitted again.
    pub fn poll_released(&mut self) -> Option<Install> {
        self.released.pop()
    }

    /// Sends and reads probes, and takes in the feedback from `start` on. Returns whether there
    /// may be more to do.
    pub fn advance(
        &mut self,
        now: Instant,
        (paths, router): (&mut Paths, &mut Router),
        (feedback, start): (&mut VecDeque<Feedback>, usize),
    ) -> bool {
        if !self.watched.is_empty() || !self.ordered.is_empty() {
            for news in feedback.split_off(start) {
                feedback.extend(self.translate(news, paths, router));
            }
        }
        let Some(sender) = &mut self.sender else { return false };
        let is_busy = sender.advance(now);
        while let Some(owner) = sender.poll_changed() {
            match owner {
                Owner::Path(key) => _ = self.due.insert(lsp_of(key)),
                Owner::Ping(ticket) => self.pings.review(ticket, sender, &router.underlay),
            }
        }
        self.due.extend(std::iter::from_fn(|| paths.poll_resolved()).map(lsp_of));
        if let Some(from) = self.doubted.filter(|_| self.due.len() < FEW) {
            let mut keys = self.watched.range(from..).map(|(key, _)| *key);
            self.due.extend(keys.by_ref().take(FEW).map(lsp_of));
            self.doubted = keys.next();
        }
        let has_news = !self.due.is_empty();
        for _ in 0..FEW {
            let Some(id) = self.due.pop_first() else { break };
            self.review(id, paths, router, feedback);
        }
        is_busy || has_news
    }

    /// The agent hears of a trial as of its LSP, and no longer of the lists of the path before it.
    fn translate(
        &mut self,
        news: Feedback,
        paths: &mut Paths,
        router: &mut Router,
    ) -> Option<Feedback> {
        let is_on_trial = |id| self.watched.contains_key(&trial_of(id));
        Some(match news {
            Feedback::BindingTaken(key, reason) => {
                self.answered(lsp_of(key));
                Feedback::BindingTaken(lsp_of(key), reason)
            }
            Feedback::Installed(key, outcome) => {
                let outcome = self.installed(key, outcome, paths, router);
                if let Some(install) = self.deferred.remove(&key) {
                    self.released.push(install);
                    return None;
                }
                Feedback::Installed(lsp_of(key), outcome)
            }
            Feedback::Anchored(key, anchor) if key != lsp_of(key) => {
                Feedback::Anchored(lsp_of(key), anchor)
            }
            Feedback::PathChanged(key, _) if key != lsp_of(key) => return None,
            Feedback::ListsDown(key, _) | Feedback::Anchored(key, _) if is_on_trial(key) => {
                return None;
            }
            Feedback::PathChanged(id, Err(reason)) => {
                // The agent forgets the verdict on a path that goes down.
                self.watched.entry(id).and_modify(|watched| watched.told = None);
                Feedback::PathChanged(id, Err(reason))
            }
            other => other,
        })
    }

    fn answered(&mut self, id: PlspId) -> Option<Option<Subject>> {
        self.ordered.remove(&id).inspect(|_| _ = self.due.insert(id))
    }

    fn installed(
        &mut self,
        key: PlspId,
        outcome: Outcome,
        paths: &mut Paths,
        router: &mut Router,
    ) -> Outcome {
        let id = lsp_of(key);
        let subject = self.answered(id).filter(|_| !matches!(outcome, Outcome::Refused(_)));
        let Some(subject) = subject else { return outcome };
        if key == id {
            self.drop_trial(id, paths, router);
        }
        match (subject, self.watched.get_mut(&key)) {
            (Some(subject), Some(watched)) if subject.continues(&watched.subject) => {
                watched.subject = subject
            }
            (subject, _) => {
                let counts = self.unwatch(key, paths);
                let watched = subject.map(|subject| Watched::new(subject, counts, key != id));
                self.watched.extend(watched.map(|watched| (key, watched)));
            }
        }
        self.watched.entry(id).and_modify(|watched| watched.told = None);
        if key == id { outcome } else { Outcome::Done }
    }

    fn unwatch(&mut self, key: PlspId, paths: &mut Paths) -> Counts {
        paths.disprove(key);
        let ended = self.watched.remove(&key).zip(self.sender.as_mut());
        ended.map(|(watched, sender)| watched.end(sender)).unwrap_or_default()
    }

    fn drop_trial(&mut self, id: PlspId, paths: &mut Paths, router: &mut Router) {
        if self.watched.contains_key(&trial_of(id)) {
            let counts = self.unwatch(trial_of(id), paths);
            self.watched.entry(id).and_modify(|watched| watched.former += counts);
            paths.remove(trial_of(id), router);
        }
    }

    fn review(
        &mut self,
        id: PlspId,
        paths: &mut Paths,
        router: &mut Router,
        feedback: &mut VecDeque<Feedback>,
    ) {
        // The answer brings it here again.
        let sender = self.sender.as_mut().filter(|_| !self.ordered.contains_key(&id));
        let Some(sender) = sender else { return };
        let [present, trial] = [id, trial_of(id)].map(|key| {
            let watched = self.watched.get_mut(&key)?;
            watched.follow(key, paths, sender, (&self.addresses, &router.underlay));
            Some((watched.verdict(sender), watched.is_settled(sender)))
        });
        let Some((present, _)) = present else { return };
        let is_lost = matches!(present, Some(Verdict::Failed(_))) || paths.fault(id).is_some();
        let (verdict, is_over) = match trial {
            None => (present, false),
            Some((Some(Verdict::Alive), is_settled)) => (None, is_settled || is_lost),
            Some(_) if is_lost => (present, true),
            Some((Some(Verdict::Failed(why) | Verdict::Unsent(why)), _)) => {
                (Some(Verdict::Stalled(why)), false)
            }
            Some(_) => (paths.fault(trial_of(id)).map(Verdict::Stalled), false),
        };
        if let Some((verdict, watched)) = verdict.zip(self.watched.get_mut(&id))
            && watched.told.replace(verdict.clone()).as_ref() != Some(&verdict)
        {
            feedback.push_back(Feedback::Probed(id, verdict));
        }
        if is_over && let Some(mut trial) = self.watched.remove(&trial_of(id)) {
            trial.former += self.unwatch(id, paths);
            self.watched.insert(id, trial);
            paths.promote(trial_of(id), id, router, feedback);
            self.review(id, paths, router, feedback);
        }
    }
}
