//! Passes the control of an LSP on, and acts when nobody has had it for too long.

use crate::agent::Agent;
use crate::agent::part::inbox::Requester;
use crate::agent::part::jobs::Summary;
use crate::event::EventKind;
use crate::lsp::{Control, PceId, Refusal};
use crate::wire::PlspId;

impl Agent {
    pub(super) fn review_delegation(&mut self, id: PlspId) {
        if let Some(lsp) = self.lsps.get(id).filter(|lsp| !lsp.standing.is_leaving()) {
            let control = match self.is_dormant(lsp) {
                true => Control::Own,
                false => self.delegations.due_control(lsp, &self.peers, self.now),
            };
            self.set_control(id, control, None);
        }
    }

    /// Tells the PCEs that lose and gain the LSP, but for one that is about to be `answered`.
    pub(super) fn set_control(&mut self, id: PlspId, control: Control, answered: Option<PceId>) {
        let Some(lsp) = self.lsps.get_mut(id).filter(|lsp| lsp.control != control) else { return };
        let before = lsp.delegate();
        self.delegations.change(id, std::mem::replace(&mut lsp.control, control), control);
        let after = lsp.delegate();
        self.delegations
            .set_inherited(id, after.is_some() && answered.is_none() && !lsp.is_local());
        if lsp.standing.is_proposed() {
            return;
        }
        let awaits_first_report = lsp.history.is_empty() && self.jobs.stage(id).is_some();
        self.lsps.mark_unsaved(id);
        if awaits_first_report {
            return;
        }
        let detail = match control {
            Control::Delegated(pce) => {
                let address = self.peers.address(pce).map(|to| to.to_string());
                format!("delegated to {}", address.unwrap_or_default())
            }
            Control::Orphan { returned: true, .. } => "the PCE returned the delegation".into(),
            Control::Orphan { .. } => "an orphan: no PCE can take it".into(),
            Control::Own => "not delegated".into(),
        };
        self.note(id, EventKind::DelegationChanged, after.or(before), detail);
        for pce in [before, after].into_iter().flatten().filter(|pce| Some(*pce) != answered) {
            if let (Some(peer), Some(lsp)) = (self.peers.get_mut(pce), self.lsps.get(id)) {
                peer.notify(lsp, None, &self.config, self.now);
            }
        }
    }

    /// RFC 8231 5.7.3.
    pub(super) fn take_back(&mut self, id: PlspId, requester: Requester) {
        self.delegations.decline(requester.pce, id);
        let orphan = Control::Orphan { since: self.now, returned: true };
        self.set_control(id, orphan, Some(requester.pce));
        self.publish(id, Summary::answering(Some(requester)));
        self.review_delegation(id);
    }

    /// RFC 8281 6.
    pub(super) fn hand_over(&mut self, id: PlspId, requester: Requester) -> Result<(), Refusal> {
        let both = self.peers.get(requester.pce).zip(self.lsps.get(id));
        if !both.is_some_and(|(peer, lsp)| peer.can_hold(lsp)) {
            return Err(Refusal::unacceptable("the PCE did not negotiate what this LSP needs"));
        }
        self.set_control(id, Control::Delegated(requester.pce), Some(requester.pce));
        self.publish(id, Summary::answering(Some(requester)));
        Ok(())
    }

    /// The state time-out: what a PCE made goes, and what it changed is put back.
    pub(super) fn expire(&mut self, id: PlspId) {
        let Some(lsp) = self.lsps.get(id) else { return };
        let Control::Orphan { since, .. } = lsp.control else { return };
        if self.now < since + self.config.timers.state.0 {
            // It has changed while this waited behind a job.
            return self.delegations.change(id, lsp.control, lsp.control);
        }
        if !lsp.is_local() {
            return self.delete(id, None, "no PCE took it over before the state time-out");
        }
        self.set_control(id, Control::Own, None);
        self.revert(id);
    }
}
