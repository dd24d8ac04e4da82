//! The probes of one way through the network, and what they say of it.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::packet::{Returned, Timestamp};

/// The longest round trip. A probe that takes longer is lost, and is no longer recognised.
pub const LONGEST_TRIP: Duration = Duration::from_secs(1);
/// A probe that took longer to hand over says more of us than of the path.
const LONGEST_SEND: Duration = Duration::from_millis(20);
/// A neighbour's address is soon known. After so many failures to send, something else is wrong.
const RETRIES: u8 = 50;
const RETRY: Duration = Duration::from_millis(20);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pace {
    pub interval: Duration,
    pub multiplier: u8,
    /// Whether a reflector answers. Otherwise the probe itself comes back.
    pub is_reflected: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    Untried,
    Alive,
    Failed,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    pub sent: u64,
    pub received: u64,
    pub lost: u64,
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.sent += other.sent;
        self.received += other.received;
        self.lost += other.lost;
    }
}

/// Of the round trip, without a reflector's own time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Delay {
    pub last: Duration,
    pub least: Duration,
    pub most: Duration,
    /// Over about the last eight.
    pub mean: Duration,
    /// The mean difference between two in a row, as RFC 3550 6.4.1 smooths it.
    pub variation: Duration,
}

fn smooth(mean: Duration, sample: Duration, weight: u64) -> Duration {
    let [mean, sample] = [mean, sample].map(|it| it.min(60 * LONGEST_TRIP).as_nanos() as u64);
    Duration::from_nanos((mean * (weight - 1) + sample) / weight)
}

impl Delay {
    fn after(former: Option<Self>, last: Duration) -> Self {
        let Some(former) = former else {
            return Self { last, least: last, most: last, mean: last, variation: Duration::ZERO };
        };
        Self {
            last,
            least: former.least.min(last),
            most: former.most.max(last),
            mean: smooth(former.mean, last, 8),
            variation: smooth(former.variation, last.abs_diff(former.last), 16),
        }
    }
}

#[derive(PartialEq)]
enum Fate {
    Open,
    Returned,
    Lost,
}

struct Probe {
    timestamp: Timestamp,
    /// Just before it was sent, and just after.
    stamped: Instant,
    left: Instant,
    fate: Fate,
}

/// Probes that have returned in a row.
#[derive(Clone, Copy)]
struct Streak {
    length: u8,
    /// The last one's sequence number.
    last: u32,
    /// When it last grew.
    counted: Instant,
}

pub struct Session {
    pub pace: Pace,
    state: State,
    next_sequence: u32,
    /// The latest probes, without gaps, from the oldest that may yet return.
    probes: VecDeque<Probe>,
    /// How many have been sent since the latest that returned.
    misses: u32,
    streak: Option<Streak>,
    /// How many in a row could not be sent.
    unsent: u8,
    /// Smoothed, and with a reflector's time.
    trip: Option<Duration>,
    counts: Counts,
    delay: Option<Delay>,
}

impl Session {
    pub fn new(pace: Pace) -> Self {
        Self {
            pace,
            state: State::Untried,
            next_sequence: 0,
            probes: VecDeque::new(),
            misses: 0,
            streak: None,
            unsent: 0,
            trip: None,
            counts: Counts::default(),
            delay: None,
        }
    }

    pub fn state(&self) -> State {
        self.state
    }

    pub fn counts(&self) -> Counts {
        self.counts
    }

    pub fn delay(&self) -> Option<Delay> {
        self.delay
    }

    /// Whether its first probe has come back, or has had the longest time to.
    pub fn has_spoken(&self) -> bool {
        self.state != State::Untried || self.counts.lost > 0
    }

    /// Whether the last probe has yet to return.
    pub fn is_missing(&self) -> bool {
        self.misses > 0
    }

    /// Whether sending keeps failing, so that its state is old.
    pub fn is_gagged(&self) -> bool {
        self.unsent >= RETRIES
    }

    pub(super) fn next_sequence(&self) -> u32 {
        self.next_sequence
    }

    pub(super) fn note_sent(&mut self, timestamp: Timestamp, stamped: Instant, left: Instant) {
        self.probes.push_back(Probe { timestamp, stamped, left, fate: Fate::Open });
        self.next_sequence = self.next_sequence.wrapping_add(1);
        (self.misses, self.unsent) = (self.misses.saturating_add(1), 0);
        self.counts.sent += 1;
    }

    /// It is no loss. Returns how soon to try again, if before the next is due.
    pub(super) fn note_unsent(&mut self) -> Option<Duration> {
        self.unsent = self.unsent.saturating_add(1);
        (!self.is_gagged()).then_some(RETRY)
    }

    /// How long a probe may take. Many can be on their way at once, as on a long path.
    fn patience(&self) -> Duration {
        self.trip.map_or(LONGEST_TRIP, |trip| LONGEST_TRIP.min(trip + self.pace.interval / 2))
    }

    /// When `multiplier` probes in a row will have been lost, unless one of them returns.
    fn doom(&self) -> Option<Instant> {
        let later = self.misses.checked_sub(self.pace.multiplier.into())?;
        // One that has been forgotten is lost, and so is the oldest that has not, in its time.
        let probe = self.probes.iter().nth_back(later as usize).or(self.probes.front())?;
        Some(probe.left + self.patience())
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        match self.probes.front() {
            Some(first) if !self.has_spoken() => Some(first.left + LONGEST_TRIP),
            _ => self.doom().filter(|_| self.state != State::Failed),
        }
    }

    /// Everything that arrived before `heard` has been read.
    pub(super) fn judge(&mut self, heard: Instant, mut forget: impl FnMut(Timestamp)) {
        if self.state != State::Failed && self.doom().is_some_and(|doom| doom <= heard) {
            (self.state, self.streak) = (State::Failed, None);
        }
        if self.state == State::Failed {
            let patience = self.patience();
            let overdue = self.probes.iter_mut().rev().filter(|it| it.left + patience <= heard);
            for probe in overdue.take_while(|probe| probe.fate == Fate::Open) {
                probe.fate = Fate::Lost;
                self.counts.lost += 1;
            }
        }
        let is_over = |it: &mut Probe| it.fate == Fate::Returned || it.left + LONGEST_TRIP <= heard;
        while let Some(probe) = self.probes.pop_front_if(is_over) {
            self.counts.lost += u64::from(probe.fate == Fate::Open);
            if probe.fate != Fate::Returned {
                forget(probe.timestamp);
            }
        }
    }

    /// Returns whether it is one of these probes, and the first of it to come back.
    pub(super) fn take(&mut self, returned: Returned, arrival: Instant) -> bool {
        let Returned { sequence, timestamp, residence } = returned;
        let later = self.next_sequence.wrapping_sub(sequence).wrapping_sub(1);
        let Some(probe) = self.probes.iter_mut().nth_back(later as usize).filter(|probe| {
            probe.timestamp == timestamp
                && probe.fate != Fate::Returned
                && residence.is_some() == self.pace.is_reflected
        }) else {
            return false;
        };
        let fate = std::mem::replace(&mut probe.fate, Fate::Returned);
        self.counts.received += u64::from(fate == Fate::Open);
        // Probes that were held up somewhere, and come in a burst, do not show that it works now.
        let is_bunched = self.state == State::Failed
            && self.streak.is_some_and(|it| arrival < it.counted + self.pace.interval / 2);
        if !is_bunched && probe.left - probe.stamped <= LONGEST_SEND {
            let trip = arrival.saturating_duration_since(probe.stamped);
            self.trip = Some(self.trip.map_or(trip, |mean| smooth(mean, trip, 8)));
            // A reflector that claims more time than there was is not believed.
            let delay = residence.and_then(|it| trip.checked_sub(it)).unwrap_or(trip);
            self.delay = Some(Delay::after(self.delay, delay));
        }
        self.misses = self.misses.min(later);
        let (length, counted) = match self.streak.filter(|it| sequence == it.last.wrapping_add(1)) {
            Some(streak) if is_bunched => (streak.length, streak.counted),
            Some(streak) => (streak.length.saturating_add(1), arrival),
            None => (1, arrival),
        };
        self.streak = Some(Streak { length, last: sequence, counted });
        let needed = if self.state == State::Failed { self.pace.multiplier } else { 1 };
        if length >= needed && self.doom().is_none_or(|doom| doom > arrival) {
            self.state = State::Alive;
        }
        true
    }

    pub(super) fn timestamps(&self) -> impl Iterator<Item = Timestamp> {
        self.probes.iter().filter(|it| it.fate != Fate::Returned).map(|probe| probe.timestamp)
    }
}
