//! The LSPs that want a path, and their open PCReqs (RFC 5440 4.2.3).

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use super::pop_due;
use crate::lsp::PceId;
use crate::session::{MINUTE, Rate};
use crate::wire::{PlspId, RequestId};

const FIRST_RETRY: Duration = Duration::from_secs(5);
const LONGEST_RETRY: Duration = Duration::from_secs(300);

#[derive(Default)]
pub struct Computations {
    wanted: BTreeMap<PlspId, Computation>,
    timers: BTreeSet<(Instant, PlspId)>,
    sessions: BTreeMap<PceId, Requests>,
}

#[derive(Default)]
struct Computation {
    asked: Option<(PceId, RequestId)>,
    /// The time-out or the retry. Without one it waits for a PCE to ask.
    due: Option<Instant>,
    failures: u32,
    failed_by: Option<PceId>,
}

/// Those of one session.
#[derive(Default)]
struct Requests {
    open: BTreeMap<RequestId, PlspId>,
    last_id: RequestId,
    unknown_replies: Rate,
}

impl Computations {
    pub fn is_empty(&self) -> bool {
        self.wanted.is_empty()
    }

    pub fn wants(&self, id: PlspId) -> bool {
        self.wanted.contains_key(&id)
    }

    /// Whether it would be asked for now, if there were a PCE to ask.
    pub fn lacks_pce(&self, id: PlspId) -> bool {
        self.wanted.get(&id).is_some_and(|computation| computation.due.is_none())
    }

    /// The request whose reply it waits for.
    pub fn asked(&self, id: PlspId) -> Option<(PceId, RequestId)> {
        self.wanted.get(&id)?.asked
    }

    /// The PCE that last failed it, which is passed over if there is another.
    pub fn failed_by(&self, id: PlspId) -> Option<PceId> {
        self.wanted.get(&id)?.failed_by
    }

    /// Has it asked for at `due`, whatever was asked before.
    pub fn schedule(&mut self, id: PlspId, due: Instant) {
        self.wanted.entry(id).or_default().asked = None;
        self.set_timer(id, Some(due));
    }

    pub fn forget(&mut self, id: PlspId) {
        self.set_timer(id, None);
        self.wanted.remove(&id);
    }

    pub fn ask(&mut self, id: PlspId, pce: PceId, time_out: Instant) -> RequestId {
        let requests = self.sessions.entry(pce).or_default();
        let request = RequestId(requests.last_id.0.wrapping_add(1).max(1));
        requests.last_id = request;
        requests.open.insert(request, id);
        self.wanted.entry(id).or_default().asked = Some((pce, request));
        self.set_timer(id, Some(time_out));
        request
    }

    /// Closes a request, and returns its LSP if it was open.
    pub fn close(&mut self, pce: PceId, request: RequestId) -> Option<PlspId> {
        self.sessions.get_mut(&pce)?.open.remove(&request)
    }

    /// Returns how many the PCE has sent within a minute.
    pub fn count_unknown_reply(&mut self, pce: PceId, now: Instant) -> usize {
        self.sessions.entry(pce).or_default().unknown_replies.count(MINUTE, now)
    }

    /// Tries again later, each time after twice the wait.
    pub fn fail(&mut self, id: PlspId, now: Instant) {
        let computation = self.wanted.entry(id).or_default();
        let wait = LONGEST_RETRY.min(FIRST_RETRY * 2u32.pow(computation.failures.min(8)));
        computation.failures = computation.failures.saturating_add(1);
        computation.failed_by = computation.asked.map(|(pce, _)| pce);
        self.schedule(id, now + wait);
    }

    /// What the PCE had yet to answer is asked again at once.
    pub fn end_session(&mut self, pce: PceId, now: Instant) {
        let open = self.sessions.remove(&pce).unwrap_or_default().open;
        open.into_values().for_each(|id| self.schedule(id, now));
    }

    pub fn set_timer(&mut self, id: PlspId, due: Option<Instant>) {
        let Some(computation) = self.wanted.get_mut(&id) else { return };
        if let Some(former) = std::mem::replace(&mut computation.due, due) {
            self.timers.remove(&(former, id));
        }
        self.timers.extend(due.map(|due| (due, id)));
    }

    pub fn pop_due(&mut self, now: Instant) -> Option<PlspId> {
        pop_due(&mut self.timers, Duration::ZERO, now).inspect(|id| self.set_timer(*id, None))
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.first().map(|(due, _)| *due)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ID: PlspId = PlspId(1);
    const PCE: PceId = PceId(1);

    #[test]
    fn each_failure_doubles_the_wait_up_to_a_limit() {
        let (mut computations, now) = (Computations::default(), Instant::now());
        let waits = [(); 8].map(|()| {
            computations.ask(ID, PCE, now);
            computations.fail(ID, now);
            (computations.deadline().unwrap() - now).as_secs()
        });
        assert_eq!(waits, [5, 10, 20, 40, 80, 160, 300, 300]);
        assert_eq!(computations.failed_by(ID), Some(PCE));
    }

    #[test]
    fn the_end_of_a_session_closes_its_requests_and_has_them_asked_again() {
        let (mut computations, now) = (Computations::default(), Instant::now());
        let request = computations.ask(ID, PCE, now + MINUTE);
        assert_eq!(computations.pop_due(now), None);
        computations.end_session(PCE, now);
        assert_eq!((computations.close(PCE, request), computations.pop_due(now)), (None, Some(ID)));
        assert!(computations.lacks_pce(ID));
    }
}
