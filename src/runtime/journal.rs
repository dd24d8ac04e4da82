//! Where events go: to the log, with floods summarised, and to a bounded queue for the host.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use crate::event::{Event, EventKind};

const WINDOW: Duration = Duration::from_secs(1);
/// How many lines of one kind a window has.
const LINES: u64 = 50;
const QUEUE: usize = 65_536;

#[derive(Default)]
pub struct Journal {
    windows: BTreeMap<EventKind, Window>,
    queue: VecDeque<Event>,
    lost: u64,
}

struct Window {
    ends: Instant,
    events: u64,
    level: log::Level,
}

impl Journal {
    pub fn record(&mut self, event: Event, now: Instant) {
        let level = event.level();
        let window = self.windows.entry(event.kind).or_insert(Window {
            ends: now + WINDOW,
            events: 0,
            level,
        });
        if window.ends <= now && window.events <= LINES {
            *window = Window { ends: now + WINDOW, events: 0, level };
        }
        window.events += 1;
        window.level = window.level.min(level);
        // An operator's own act is never summarised away.
        let is_operators = matches!(event.kind, EventKind::LockReleased | EventKind::SwitchCommand);
        if window.events <= LINES || is_operators {
            log::log!(target: "headend", level, "{event}");
        }
        if self.queue.len() == QUEUE {
            self.queue.pop_front();
            self.lost += 1;
        }
        self.queue.push_back(event);
    }

    pub fn summarise(&mut self, now: Instant) {
        for (kind, window) in self.windows.extract_if(.., |_, window| window.ends <= now) {
            if window.events > LINES {
                log::log!(target: "headend", window.level, "{} more {kind} events in that second", window.events - LINES);
            }
        }
    }

    /// Sums up the windows that are still open.
    pub fn close(&mut self, now: Instant) {
        self.summarise(now + WINDOW);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.windows.values().filter(|window| window.events > LINES).map(|window| window.ends).min()
    }

    pub fn poll(&mut self) -> Option<Event> {
        match std::mem::take(&mut self.lost) {
            0 => self.queue.pop_front(),
            lost => Some(Event::lost(lost)),
        }
    }
}
