//! One probed path: its sessions, and their verdict.

use std::net::IpAddr;

use super::sender::{Owner, Sender, Way};
use super::way::Subject;
use crate::dataplane::kernel::path::{Paths, Proof};
use crate::dataplane::kernel::underlay::Underlay;
use crate::liveness::{Counts, Delay, Session, SessionId, State};
use crate::policy::Verdict;
use crate::wire::PlspId;

pub struct Watched {
    pub subject: Subject,
    /// One for each leg.
    sessions: Vec<SessionId>,
    /// Of the sessions that have ended.
    pub former: Counts,
    /// What the agent knows.
    pub told: Option<Verdict>,
    /// Until the first probes of every leg have spoken, no leg is held against another, and the
    /// path has no verdict. So a slower leg keeps its flows.
    is_gathering: bool,
}

/// What the probes of one leg have shown.
pub struct Reading {
    pub list: usize,
    /// As `ip route` would show it.
    pub first_hop: String,
    pub state: State,
    pub counts: Counts,
    pub delay: Option<Delay>,
    /// Why its probes are not sent, or else why it has failed.
    pub fault: Option<String>,
}

fn fault((session, way): (&Session, &Way)) -> Option<String> {
    let lost = || match session.pace.multiplier {
        1 => "1 probe lost".into(),
        count => format!("{count} probes lost"),
    };
    way.obstacle(session).or_else(|| (session.state() == State::Failed).then(lost))
}

impl Reading {
    pub fn new((session, way): (&Session, &Way), underlay: &Underlay) -> Self {
        let (list, neighbor) = way.leg;
        let via = neighbor.via.map(|via| format!("via {via} ")).unwrap_or_default();
        Self {
            list,
            first_hop: format!("{via}dev {}", underlay.links().name(neighbor.link)),
            state: session.state(),
            counts: session.counts(),
            delay: session.delay(),
            fault: fault((session, way)),
        }
    }
}

impl Watched {
    /// A trial has no flows, and must be ready as soon as the path before it fails.
    pub fn new(subject: Subject, former: Counts, is_trial: bool) -> Self {
        Self { subject, sessions: Vec::new(), former, told: None, is_gathering: !is_trial }
    }

    pub fn sessions<'a>(
        &'a self,
        sender: &'a Sender,
    ) -> impl Iterator<Item = (&'a Session, &'a Way)> {
        self.sessions.iter().filter_map(|id| sender.get(*id))
    }

    /// Ends its sessions. Returns all that it has counted.
    pub fn end(mut self, sender: &mut Sender) -> Counts {
        let ended = self.sessions.iter().filter_map(|id| sender.remove(*id));
        ended.for_each(|session| self.former += session.counts());
        self.former
    }

    /// Gives each leg a session, and tells the path which may carry. A list that the IGP moves to
    /// another neighbour keeps its session, and so its verdict.
    pub fn follow(
        &mut self,
        key: PlspId,
        paths: &mut Paths,
        sender: &mut Sender,
        (addresses, underlay): (&[IpAddr], &Underlay),
    ) {
        let mut spare = std::mem::take(&mut self.sessions);
        // Those that work are handed on first: the others' legs carried nothing.
        spare.sort_by_key(|id| sender.get(*id).is_none_or(|it| it.0.state() != State::Alive));
        let mut legs: Vec<_> = paths.ways(key).map(|leg| (leg, None)).collect();
        for is_exact in [true, false] {
            for ((leg, _), session) in legs.iter_mut().filter(|(_, session)| session.is_none()) {
                let fits = |(_, way): (_, &Way)| {
                    way.leg.0 == leg.list && (!is_exact || way.leg.1 == leg.neighbor)
                };
                let place = spare.iter().position(|id| sender.get(*id).is_some_and(fits));
                *session = place.map(|place| spare.remove(place));
            }
        }
        let ended = spare.into_iter().filter_map(|id| sender.remove(id));
        ended.for_each(|session| self.former += session.counts());
        legs.sort_by_key(|((leg, _), _)| (leg.list, leg.neighbor));
        for (leg, session) in legs {
            let what = (Owner::Path(key), &self.subject, leg);
            self.sessions.push(sender.probe(session, what, addresses, underlay));
        }
        let is_silent = |it: (&Session, &Way)| !it.0.has_spoken() && fault(it).is_none();
        self.is_gathering &= self.sessions.is_empty() || self.sessions(sender).any(is_silent);
        let mut proof = Proof::default();
        for (session, way) in self.sessions(sender).filter(|_| !self.is_gathering) {
            match session.state() {
                State::Alive => proof.alive.push(way.leg),
                _ => proof.faults.extend(fault((session, way)).map(|fault| (way.leg.0, fault))),
            }
        }
        paths.prove(key, proof);
    }

    /// Whether the probes of every leg have spoken.
    pub fn is_settled(&self, sender: &Sender) -> bool {
        self.sessions(sender).all(|it| it.0.state() != State::Untried || fault(it).is_some())
    }

    /// A path works while one of its lists does (RFC 9256 5.1). `None` until that is known.
    pub fn verdict(&self, sender: &Sender) -> Option<Verdict> {
        let sessions = || self.sessions(sender);
        if self.is_gathering {
            return None;
        }
        if sessions().any(|it| it.0.state() == State::Alive && fault(it).is_none()) {
            return Some(Verdict::Alive);
        }
        if !self.is_settled(sender) {
            return None;
        }
        match sessions().find(|(session, _)| session.state() != State::Failed) {
            Some(unsent) => fault(unsent).map(Verdict::Unsent),
            None => sessions().find_map(fault).map(Verdict::Failed),
        }
    }
}
