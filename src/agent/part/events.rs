//! What the operator is told: events, each LSP's history, and counts.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use crate::event::{Event, EventKind};
use crate::lsp::{Entry, Lsp, LspState};
use crate::wire::PlspId;

pub struct Events {
    started: Instant,
    queued: VecDeque<Event>,
    totals: Totals,
}

/// Counts that would take a walk to find.
#[derive(Debug, Clone, Default)]
pub struct Totals {
    pub lsps: BTreeMap<LspState, u64>,
    pub blocked: u64,
    pub refused: u64,
    /// The LSPs whose lock has refused something.
    pub challenged: BTreeSet<PlspId>,
}

impl Events {
    pub fn new(started: Instant) -> Self {
        Self { started, queued: VecDeque::new(), totals: Totals::default() }
    }

    pub fn push(&mut self, event: Event) {
        self.queued.push_back(event);
    }

    pub fn pop(&mut self) -> Option<Event> {
        self.queued.pop_front()
    }

    /// The clock of the LSPs' histories.
    pub fn seconds(&self, now: Instant) -> u64 {
        (now - self.started).as_secs()
    }

    /// An event, and an entry in the LSP's history.
    pub fn note(
        &mut self,
        lsp: &mut Lsp,
        kind: EventKind,
        pce: Option<SocketAddr>,
        detail: Option<Arc<str>>,
        now: Instant,
    ) {
        let (at, state) = (self.seconds(now) as u32, lsp.status.state);
        lsp.history.push(Entry { at, kind, state, detail: detail.clone() });
        let (plsp_id, name) = (Some(lsp.id), Some(lsp.name.clone()));
        self.push(Event { plsp_id, name, state: Some(state), ..Event::new(kind, pce, detail) });
    }

    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    pub fn count_in(&mut self, lsp: &Lsp) {
        *self.totals.lsps.entry(lsp.status.state).or_default() += 1;
        self.totals.challenged.extend((lsp.blocked > 0).then_some(lsp.id));
    }

    pub fn count_out(&mut self, lsp: &Lsp) {
        *self.totals.lsps.entry(lsp.status.state).or_default() -= 1;
        self.totals.challenged.remove(&lsp.id);
    }

    pub fn count_blocked(&mut self, lsp: &mut Lsp) {
        lsp.blocked = lsp.blocked.saturating_add(1);
        self.totals.blocked += 1;
        self.totals.challenged.insert(lsp.id);
    }

    pub fn count_refused(&mut self) {
        self.totals.refused += 1;
    }
}
