//! Routes outlast their source, until it has given them all again or a time has passed, as
//! RFC 4724 4.2 has them outlast a BGP session.

use std::time::Instant;

use super::Family;

/// Counts the losses of the source. A route has the epoch in which it was last given.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Epoch(u32);

#[derive(Default)]
pub struct Staleness {
    epoch: Epoch,
    /// By family: when we stop waiting for the source.
    deadlines: [Option<Instant>; 2],
    /// By family: routes of an earlier epoch are to go.
    oldest: [Epoch; 2],
}

impl Staleness {
    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// A source that keeps failing does not put the deadline off.
    pub fn begin(&mut self, deadline: Instant) {
        self.epoch.0 = self.epoch.0.saturating_add(1);
        self.deadlines.iter_mut().for_each(|known| _ = known.get_or_insert(deadline));
    }

    /// Returns whether the family's routes were being held.
    pub fn end(&mut self, family: Family) -> bool {
        self.oldest[family as usize] = self.epoch;
        self.deadlines[family as usize].take().is_some()
    }

    pub fn is_expired(&self, family: Family, epoch: Epoch) -> bool {
        epoch < self.oldest[family as usize]
    }

    pub fn overdue(&self, now: Instant) -> Option<Family> {
        let is_due = |family: &Family| self.deadlines[*family as usize].is_some_and(|it| it <= now);
        Family::BOTH.into_iter().find(is_due)
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.deadlines.into_iter().flatten().min()
    }
}
