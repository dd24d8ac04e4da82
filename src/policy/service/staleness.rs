//! Routes outlast their source, until it has given them all again or a time has passed, as
//! RFC 4724 4.2 has them outlast a BGP session.

use std::time::Instant;

use super::Family;

/// Counts the losses of the source. A route has the epoch in which it was last given.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Epoch(u32);

/// When the routes from before an epoch go, if they have not been given again.
type Lapse = (Instant, Epoch);

#[derive(Default)]
pub struct Staleness {
    epoch: Epoch,
    /// By family: of the first loss of the source, and of the last.
    lapses: [Option<[Lapse; 2]>; 2],
    /// By family: routes of an earlier epoch are to go.
    oldest: [Epoch; 2],
}

impl Staleness {
    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// A source that keeps failing does not put off the end of routes that are stale already.
    pub fn begin(&mut self, deadline: Instant) {
        self.epoch.0 = self.epoch.0.saturating_add(1);
        let last = (deadline, self.epoch);
        for lapses in &mut self.lapses {
            *lapses = Some([lapses.map_or(last, |[first, _]| first), last]);
        }
    }

    /// Returns whether the family's routes were being held.
    pub fn end(&mut self, family: Family) -> bool {
        self.oldest[family as usize] = self.epoch;
        self.lapses[family as usize].take().is_some()
    }

    pub fn is_expired(&self, family: Family, epoch: Epoch) -> bool {
        epoch < self.oldest[family as usize]
    }

    /// Returns a family of which some routes have now expired.
    pub fn lapse(&mut self, now: Instant) -> Option<Family> {
        Family::BOTH.into_iter().find(|family| {
            let lapses = &mut self.lapses[*family as usize];
            let due = lapses.take_if(|[(deadline, _), _]| *deadline <= now);
            let Some([first, last]) = due else { return false };
            *lapses = (first != last).then_some([last; 2]);
            self.oldest[*family as usize] = first.1;
            true
        })
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.lapses.into_iter().flatten().map(|[(deadline, _), _]| deadline).min()
    }
}
