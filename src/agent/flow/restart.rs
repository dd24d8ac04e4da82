//! Coming back from the state file without disturbing what is forwarding.

use std::collections::BTreeSet;

use bytes::BytesMut;

use crate::agent::Agent;
use crate::agent::part::queue::Review;
use crate::agent::part::startup::Startup;
use crate::config::DataplaneKind;
use crate::lsp::record::{self, Stored};
use crate::lsp::{Control, Defined, Origin, SpecFlags};
use crate::policy::{Guard, Order};
use crate::wire::{Label, PlspId};

impl Agent {
    /// Takes in a stored record, before the first [`Agent::advance`]. To the LSP it is as if its
    /// PCE's session had just been lost.
    pub fn restore(&mut self, bytes: &[u8]) -> Result<(), String> {
        let Stored { mut lsp, delegate, is_returned, memory } = record::decode(bytes)?;
        if self.lsps.get(lsp.id).or(self.lsps.named(&lsp.name)).is_some() {
            return Err(format!("\"{}\" is stored twice", lsp.name));
        }
        // Format 1 may have kept a PCE's O.
        if let Origin::Local { defined, .. } = lsp.origin {
            lsp.spec.flags.set(SpecFlags::STRICT, defined.contains(Defined::STRICT));
        }
        if let Some(peer) = delegate.and_then(|address| self.peers.at(address)) {
            self.delegations.lose(peer.id(), self.now);
            lsp.control = Control::Delegated(peer.id());
        } else if matches!(lsp.origin, Origin::Pce | Origin::Local { wants_delegation: true, .. }) {
            lsp.control = Control::Orphan { since: self.now, returned: is_returned };
            self.delegations.change(lsp.id, Control::Own, lsp.control);
            if let Some(address) = delegate {
                self.delegations.keep_for(address, lsp.id);
            }
        }
        self.restore_demand(&lsp);
        self.policies.protection_mut().restore(lsp.id, memory);
        self.insert(lsp);
        Ok(())
    }

    /// A host may add its PCEs after the state has been read. Each gets back what it had.
    pub(super) fn restore_delegations(&mut self) {
        for peer in self.peers.iter() {
            for id in self.delegations.claim(peer.address()) {
                let Some(lsp) = self.lsps.get_mut(id) else { continue };
                let control = Control::Delegated(peer.id());
                self.delegations.change(id, std::mem::replace(&mut lsp.control, control), control);
                self.delegations.lose(peer.id(), self.now);
                self.lsps.mark_unsaved(id);
            }
        }
    }

    /// Appends an LSP's record. False if it has none, being gone or not yet made.
    pub fn write_record(&self, id: PlspId, out: &mut BytesMut) -> bool {
        let Some(lsp) = self.lsps.get(id).filter(|lsp| lsp.standing.is_live()) else {
            return false;
        };
        let memory = self.policies.protection().guard(id).map(Guard::memory).unwrap_or_default();
        record::encode(lsp, lsp.delegate().and_then(|pce| self.peers.address(pce)), memory, out)
            .inspect_err(|error| log::error!("LSP \"{}\" cannot be stored: {error}", lsp.name))
            .is_ok()
    }

    /// Whether stored and configured LSPs are in place.
    pub fn has_started(&self) -> bool {
        self.startup.is_over()
    }

    pub(in crate::agent) fn handle_foreign_labels(&mut self, labels: BTreeSet<Label>) {
        self.sids.set_foreign_labels(labels);
        if self.startup == Startup::Surveying {
            self.startup = Startup::Loading;
        }
    }

    pub(in crate::agent) fn advance_startup(&mut self) -> bool {
        if self.startup.is_over() {
            return false;
        }
        let is_quiet = self.queue.is_quiet() && self.orders.are_answered();
        let is_settled = is_quiet && self.steering.is_settled();
        let have_spoken = self.policies.protection_mut().have_probes_spoken(self.now);
        self.startup = match self.startup {
            // With nothing to adopt, a host that is slow to answer need not hold up the PCEs.
            Startup::Loading
                if self.lsps.is_empty() && self.config.dataplane != DataplaneKind::Kernel =>
            {
                Startup::Over
            }
            Startup::Loading => {
                self.queue.start_review(Review::REINSTALL);
                Startup::Installing
            }
            // Traffic stays where the data plane has it until probes have spoken.
            Startup::Installing if is_quiet && have_spoken => {
                let is_host = self.config.dataplane == DataplaneKind::Host;
                self.foresee_policies(is_host);
                if is_host { Startup::Serving } else { Startup::Steering }
            }
            Startup::Serving if is_quiet && self.services.is_idle() => Startup::Steering,
            Startup::Steering if is_settled => Startup::Over,
            _ => return false,
        };
        if self.startup.is_over() {
            self.foresee_policies(false);
            self.delegations.end_startup();
            self.orders.push(Order::Sweep);
        }
        true
    }
}
