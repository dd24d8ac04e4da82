//! Coming back from the state file without disturbing what is forwarding.

use std::collections::BTreeSet;

use bytes::BytesMut;

use super::Agent;
use super::plan::Planned;
use crate::config::DataplaneKind;
use crate::lsp::record::{self, Stored};
use crate::lsp::{Control, Lsp, Origin, PceId, Phase};
use crate::policy::Order;
use crate::wire::{Label, PlspId};

/// Steering waits until every stored path has been answered, or a policy would pass through its
/// lesser candidates. Synchronization waits for the steering, so that its reports are true.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Startup {
    /// No binding label can be given out before the kernel has said which are taken.
    Surveying,
    Loading,
    Installing,
    Steering,
    Over,
}

impl Startup {
    pub fn new(dataplane: DataplaneKind) -> Self {
        if dataplane == DataplaneKind::Kernel { Startup::Surveying } else { Startup::Loading }
    }

    pub fn may_steer(self) -> bool {
        matches!(self, Startup::Steering | Startup::Over)
    }

    pub fn is_over(self) -> bool {
        self == Startup::Over
    }
}

impl Agent {
    /// Takes in a stored record, before the first [`Agent::advance`]. To the LSP it is as if its
    /// PCE's session had just been lost.
    pub fn restore(&mut self, bytes: &[u8]) -> Result<(), String> {
        let Stored { mut lsp, delegate, is_returned } = record::decode(bytes)?;
        if self.lsps.get(lsp.id).or(self.lsps.named(&lsp.name)).is_some() {
            return Err(format!("\"{}\" is stored twice", lsp.name));
        }
        let known = self.peers.iter().find(|(_, peer)| Some(peer.address()) == delegate);
        if let Some((&pce, _)) = known {
            lsp.control = self.await_delegate(pce);
        } else if matches!(lsp.origin, Origin::Pce | Origin::Local { wants_delegation: true, .. }) {
            lsp.control = Control::Orphan { since: self.now, returned: is_returned };
            self.orphans.insert((self.now, lsp.id));
            if let Some(address) = delegate {
                self.unknown_delegates.entry(address).or_default().push(lsp.id);
            }
        }
        if lsp.blocked > 0 {
            self.totals.challenged.insert(lsp.id);
        }
        self.insert(lsp);
        Ok(())
    }

    fn await_delegate(&mut self, pce: PceId) -> Control {
        if let Some(peer) = self.peers.get_mut(&pce) {
            peer.lost = Some(self.now);
            peer.lapses = Some(self.now + self.config.timers.redelegation.0);
        }
        Control::Delegated(pce)
    }

    /// A host may add its PCEs after the state has been read. Each gets back what it had.
    pub(super) fn restore_delegations(&mut self, pce: PceId) {
        let ids = self.address(pce).and_then(|address| self.unknown_delegates.remove(&address));
        for id in ids.unwrap_or_default() {
            self.stop_state_timer(id);
            let control = self.await_delegate(pce);
            self.lsps.get_mut(id).into_iter().for_each(|lsp| lsp.control = control);
            self.unsaved.insert(id);
        }
    }

    /// Appends an LSP's record. False if it has none, being gone or not yet made.
    pub fn write_record(&self, id: PlspId, out: &mut BytesMut) -> bool {
        let Some(lsp) = self.lsps.get(id).filter(|lsp| lsp.phase == Phase::Live) else {
            return false;
        };
        record::encode(lsp, lsp.delegate().and_then(|pce| self.address(pce)), out)
            .inspect_err(|error| log::error!("LSP \"{}\" cannot be stored: {error}", lsp.name))
            .is_ok()
    }

    /// The LSP after `cursor`, for a walk over all of them.
    pub fn next_lsp(&self, cursor: PlspId) -> Option<PlspId> {
        self.lsps.after(cursor).next().map(|lsp| lsp.id)
    }

    pub fn has_lsp(&self, id: PlspId) -> bool {
        self.lsps.get(id).is_some()
    }

    pub fn lsp_count(&self) -> usize {
        self.lsps.len()
    }

    /// Whether stored and configured LSPs are in place.
    pub fn has_started(&self) -> bool {
        self.startup.is_over()
    }

    /// During start-up a route goes in as it was stored: the policies that it is stitched from
    /// may not be up yet.
    pub(super) fn stored_route(&self, lsp: &Lsp) -> Option<Planned> {
        let is_expanded = lsp.route.first_sids().all(|sid| self.lsps.bound_to(sid).is_none());
        let applies = !self.startup.may_steer()
            && is_expanded
            && lsp.spec.path.first_sids().any(|sid| self.lsps.bound_to(sid).is_some());
        applies.then(|| Planned { route: lsp.route.clone(), obstacle: None })
    }

    pub(super) fn handle_foreign_labels(&mut self, labels: BTreeSet<Label>) {
        self.foreign_labels = labels;
        if self.startup == Startup::Surveying {
            self.startup = Startup::Loading;
        }
    }

    pub(super) fn advance_startup(&mut self) -> bool {
        if self.startup.is_over() {
            return false;
        }
        let is_quiet = self.review.is_none() && self.tasks.is_empty() && self.unanswered == 0;
        let is_settled = is_quiet && self.unsteered.is_empty() && self.settling.is_empty();
        self.startup = match self.startup {
            // With nothing to adopt, a host that is slow to answer need not hold up the PCEs.
            Startup::Loading
                if self.lsps.is_empty() && self.config.dataplane != DataplaneKind::Kernel =>
            {
                Startup::Over
            }
            Startup::Loading => {
                self.start_review(true);
                Startup::Installing
            }
            Startup::Installing if is_quiet => Startup::Steering,
            Startup::Steering if is_settled => Startup::Over,
            _ => return false,
        };
        if self.startup.is_over() {
            self.unknown_delegates.clear();
            self.orders.push_back(Order::Sweep);
        }
        true
    }
}
