//! Warnings about the configuration in force. Each is logged once: when it is configured, or when
//! time makes it true.

use std::collections::BTreeSet;
use std::time::{Duration, Instant, SystemTime};

use crate::config::Config;

/// The wall clock may be set meanwhile, as it is on a router that boots without one.
const LONGEST_WAIT: Duration = Duration::from_secs(600);

pub struct Warnings {
    given: BTreeSet<String>,
    due: Option<Instant>,
}

impl Warnings {
    pub fn new(config: &Config, now: Instant) -> Self {
        let mut warnings = Self { given: BTreeSet::new(), due: Some(now) };
        // A host may have yet to add its PCEs, and has until the first turn.
        if !config.pces.is_empty() {
            warnings.review(config, now);
        }
        warnings
    }

    /// Logs those that are new.
    pub fn review(&mut self, config: &Config, now: Instant) {
        let time = SystemTime::now();
        let mut warnings = config.warnings(time);
        if config.state_dir.is_none() {
            let forgotten = "a restart forgets every LSP and its lock";
            warnings.push(format!("without a state folder (`state-dir`), {forgotten}"));
        }
        for warning in warnings.iter().filter(|it| !self.given.contains(*it)) {
            log::warn!(target: "headend", "{warning}");
        }
        self.given = warnings.into_iter().collect();
        let dates = config.pces.iter().flat_map(|pce| {
            [pce.credentials.expires(), pce.credentials.next_list_update()].into_iter().flatten()
        });
        // A certificate is valid through its last second.
        let waits =
            dates.filter_map(|date| (date + Duration::from_secs(1)).duration_since(time).ok());
        self.due = waits.min().map(|wait| now + wait.min(LONGEST_WAIT));
    }

    /// Has the next review repeat them all, for an operator who has just asked for a reload.
    pub fn forget(&mut self) {
        self.given.clear();
    }

    pub fn advance(&mut self, config: &Config, now: Instant) {
        if self.due.is_some_and(|due| due <= now) {
            self.review(config, now);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.due
    }
}
