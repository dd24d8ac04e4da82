//! Whether a way through the network works, by STAMP (RFC 8762). It has no sockets and no clock.

pub mod frame;
pub mod packet;
mod session;

use std::collections::{BTreeSet, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant, SystemTime};

use slab::Slab;

use self::packet::{LENGTH, Timestamp};
pub use self::session::{Counts, Delay, LONGEST_TRIP, Pace, Session, State};
use crate::map::Map;

/// So many sessions send together, which saves waking up for each. The next lot go a millisecond
/// later, which keeps bursts short.
const LOT: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct SessionId(usize);

/// The present, by both clocks.
#[derive(Debug, Clone, Copy)]
pub struct Moment {
    pub now: Instant,
    pub wall: SystemTime,
}

struct Entry<W> {
    session: Session,
    way: W,
    next_probe: Instant,
    /// Its place among the timers.
    wake: Instant,
}

/// The Session-Sender. `W` is what the caller needs to send a probe on its way.
pub struct Prober<W> {
    epoch: Instant,
    entries: Slab<Entry<W>>,
    timers: BTreeSet<(Instant, SessionId)>,
    /// By the one field that every reflector gives back: an older one zeroes the SSID.
    outstanding: Map<Timestamp, SessionId>,
    changed: VecDeque<SessionId>,
    /// SipHash of a counter, under a secret key.
    nonces: (RandomState, u64),
}

impl<W> Prober<W> {
    pub fn new(now: Instant) -> Self {
        Self {
            epoch: now,
            entries: Slab::new(),
            timers: BTreeSet::new(),
            outstanding: Map::default(),
            changed: VecDeque::new(),
            nonces: (RandomState::new(), 0),
        }
    }

    /// Its first probe is due at once.
    pub fn add(&mut self, pace: Pace, way: W, now: Instant) -> SessionId {
        let entry = Entry { session: Session::new(pace), way, next_probe: now, wake: now };
        let id = SessionId(self.entries.insert(entry));
        self.timers.insert((now, id));
        id
    }

    pub fn remove(&mut self, id: SessionId) -> Option<Session> {
        let Entry { session, wake, .. } = self.entries.try_remove(id.0)?;
        self.timers.remove(&(wake, id));
        session.timestamps().for_each(|timestamp| _ = self.outstanding.remove(&timestamp));
        Some(session)
    }

    pub fn get(&self, id: SessionId) -> Option<(&Session, &W)> {
        self.entries.get(id.0).map(|entry| (&entry.session, &entry.way))
    }

    /// The session keeps what it knows.
    pub fn change(&mut self, id: SessionId, pace: Pace, way: W, now: Instant) {
        let Some(entry) = self.entries.get_mut(id.0) else { return };
        entry.way = way;
        if std::mem::replace(&mut entry.session.pace, pace) != pace {
            entry.next_probe = now;
            self.reschedule(id);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.first().map(|(wake, _)| *wake)
    }

    /// A session whose state has changed, whose first probe is lost, or whose probes can or cannot be sent.
    pub fn poll_changed(&mut self) -> Option<SessionId> {
        self.changed.pop_front()
    }

    /// Takes any bytes. Returns whether they were a probe of ours, back for the first time.
    pub fn handle_packet(&mut self, bytes: &[u8], arrival: Instant) -> bool {
        let Some(returned) = packet::read(bytes) else { return false };
        let Some(&id) = self.outstanding.get(&returned.timestamp) else { return false };
        let Some(Entry { session, .. }) = self.entries.get_mut(id.0) else { return false };
        let before = session.state();
        if !session.take(returned, arrival) {
            return false;
        }
        self.changed.extend((session.state() != before).then_some(id));
        self.outstanding.remove(&returned.timestamp);
        self.reschedule(id);
        true
    }

    /// Serves one session that was due by `heard`, and returns whether there was one. Every packet
    /// that arrived before `heard` must have been handled, so one that we are slow to read is no
    /// loss. `send` returns the time just after the probe has left, or `None` if it has not.
    pub fn step(
        &mut self,
        heard: Instant,
        Moment { now, wall }: Moment,
        send: impl FnOnce(&Session, &mut W, &[u8; LENGTH]) -> Option<Instant>,
    ) -> bool {
        let Some(&(_, id)) = self.timers.first().filter(|(wake, _)| *wake <= heard) else {
            return false;
        };
        let Entry { session, way, next_probe, .. } = &mut self.entries[id.0];
        let news = |it: &Session| (it.state(), it.has_spoken(), it.is_gagged());
        let before = news(session);
        session.judge(heard, |timestamp| _ = self.outstanding.remove(&timestamp));
        if *next_probe <= heard {
            let timestamp = loop {
                self.nonces.1 += 1;
                let timestamp = Timestamp::new(wall, self.nonces.0.hash_one(self.nonces.1) as u16);
                if !self.outstanding.contains_key(&timestamp) {
                    break timestamp;
                }
            };
            let ssid = u16::try_from(id.0 + 1).unwrap_or(0);
            let packet = packet::write(session.next_sequence(), timestamp, ssid);
            *next_probe = next_tick(self.epoch, id, session.pace.interval, now);
            if let Some(left) = send(session, way, &packet) {
                session.note_sent(timestamp, now, left);
                self.outstanding.insert(timestamp, id);
            } else if let Some(retry) = session.note_unsent() {
                *next_probe = (*next_probe).min(now + retry);
            }
        }
        self.changed.extend((news(session) != before).then_some(id));
        self.reschedule(id);
        true
    }

    fn reschedule(&mut self, id: SessionId) {
        let Entry { session, next_probe, wake, .. } = &mut self.entries[id.0];
        let due = session.deadline().map_or(*next_probe, |deadline| deadline.min(*next_probe));
        if due != *wake {
            self.timers.remove(&(std::mem::replace(wake, due), id));
            self.timers.insert((due, id));
        }
    }
}

/// Ticks that we were too late for are left out, and not made up for in a burst.
fn next_tick(epoch: Instant, id: SessionId, interval: Duration, now: Instant) -> Instant {
    let earliest = now + interval / 2;
    let period = (interval.as_nanos() as u64).max(1);
    let phase = (id.0 / LOT) as u64 * 1_000_000 % period;
    let past = earliest.saturating_duration_since(epoch).as_nanos() as u64 % period;
    earliest + Duration::from_nanos((phase + period - past) % period)
}
