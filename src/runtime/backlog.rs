//! The connections that wait at a listener.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

const RETRY: Duration = Duration::from_millis(100);

/// Readiness is edge-triggered, so nothing announces again a connection that could not be accepted
/// for want of descriptors or memory.
#[derive(Default)]
pub enum Backlog {
    #[default]
    Waiting,
    StuckUntil(Instant),
    Empty,
}

impl Backlog {
    pub fn handle_ready(&mut self) {
        *self = Self::Waiting;
    }

    pub fn take<T>(&mut self, accept: impl FnOnce() -> io::Result<T>, now: Instant) -> Option<T> {
        if matches!(*self, Self::Empty) || self.deadline().is_some_and(|due| now < due) {
            return None;
        }
        let accepted = accept();
        *self = match &accepted {
            Ok(_) => Self::Waiting,
            Err(error) if error.kind() == ErrorKind::WouldBlock => Self::Empty,
            Err(_) => Self::StuckUntil(now + RETRY),
        };
        accepted.ok()
    }

    pub fn deadline(&self) -> Option<Instant> {
        if let Self::StuckUntil(due) = self { Some(*due) } else { None }
    }
}
