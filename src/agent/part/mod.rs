//! The agent's state. Each part keeps its fields private, and calls no flow.

pub mod backlog;
pub mod computations;
pub mod delegations;
pub mod demands;
pub mod events;
pub mod inbox;
pub mod jobs;
pub mod orders;
pub mod own;
pub mod peer;
pub mod peers;
pub mod queue;
pub mod startup;
pub mod steering;

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use crate::wire::PlspId;

/// How much work may wait for the data plane before we take on more.
const WINDOW: usize = 1024;

/// The first LSP whose timer, of this length, has run out.
fn pop_due(
    timers: &mut BTreeSet<(Instant, PlspId)>,
    length: Duration,
    now: Instant,
) -> Option<PlspId> {
    timers.first().filter(|(start, _)| *start + length <= now)?;
    timers.pop_first().map(|(_, id)| id)
}
