//! Counts events against a limit in a window of time.

use std::time::{Duration, Instant};

#[derive(Debug, Default)]
pub struct Rate {
    since: Option<Instant>,
    count: usize,
}

impl Rate {
    /// Counts one event, and returns how many the current window has seen.
    pub fn count(&mut self, window: Duration, now: Instant) -> usize {
        if self.since.is_none_or(|since| now >= since + window) {
            *self = Self { since: Some(now), count: 0 };
        }
        self.count += 1;
        self.count
    }
}
