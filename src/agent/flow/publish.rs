//! Tells PCEs and the operator what has become of an LSP.

use std::sync::Arc;

use crate::agent::Agent;
use crate::agent::part::inbox::Requester;
use crate::agent::part::jobs::Summary;
use crate::agent::part::queue::Review;
use crate::event::{Event, EventKind};
use crate::lsp::report::Occasion;
use crate::lsp::rules::protection;
use crate::lsp::{LspState, PceId};
use crate::session::Terms;
use crate::wire::{PlspId, SrpId};

impl Agent {
    /// Publishes a change of state, unless a job is about to.
    pub(super) fn refresh(&mut self, id: PlspId) {
        if self.jobs.stage(id).is_none() {
            self.publish(id, Summary::default());
        }
    }

    /// Publishes a change that needed no job, or leaves that to the job that there is.
    pub(super) fn publish_change(&mut self, id: PlspId, detail: Option<String>) {
        match self.jobs.summary(id) {
            Some(summary) => summary.is_changed = true,
            None => {
                let detail = detail.map(Arc::from);
                self.publish(id, Summary { is_changed: true, detail, ..Summary::default() });
            }
        }
    }

    pub(super) fn publish(&mut self, id: PlspId, summary: Summary) {
        let Summary { requester, is_new, .. } = summary;
        let Some(lsp) = self.lsps.get_mut(id) else { return };
        let status = self.policies.status(lsp);
        let is_news = summary.is_changed || status != lsp.status;
        let is_leaving = lsp.standing.is_leaving();
        self.events.count_out(lsp);
        lsp.status = status;
        self.events.count_in(lsp);
        lsp.last_srp_id = requester.and_then(|from| from.srp_id).unwrap_or(lsp.last_srp_id);

        if is_news {
            let reason = lsp.status.trouble.as_ref().map(|trouble| trouble.reason.as_str());
            let detail = match (summary.detail, reason) {
                (Some(detail), Some(reason)) => Some(format!("{detail}; {reason}").into()),
                (detail, reason) => detail.or(reason.map(Arc::from)),
            };
            let kind = match (is_leaving, is_new) {
                (true, _) => EventKind::LspRemoved,
                (false, true) => EventKind::LspCreated,
                (false, false) => EventKind::LspChanged,
            };
            let pce = requester.and_then(|from| self.peers.address(from.pce));
            self.events.note(lsp, kind, pce, detail, self.now);
        }

        let occasion = Occasion { remarks: summary.remarks.as_deref(), ..Occasion::default() };
        let mut answered = None;
        if let Some(requester) = requester
            && let Some(peer) = self.peers.of(requester)
        {
            if let Some(former) = summary
                .former
                .as_ref()
                .filter(|former| protection::changes_tunnel(former, &lsp.spec, &Terms::ALL))
            {
                peer.withdraw(lsp, former, &self.config, self.now);
            }
            if is_new && peer.config().profile.needs_first_report_down() {
                let state = Some(LspState::Down);
                self.answer(requester, id, Occasion { state, ..Occasion::default() });
            }
            self.answer(requester, id, occasion);
            answered = Some(requester.pce);
        }
        let Some(lsp) = self.lsps.get(id).filter(|_| is_news) else { return };
        // A later report would not say that something has been taken away.
        let cannot_wait =
            is_leaving || occasion.remarks.is_some_and(|remarks| remarks.takes_away());
        for peer in self.peers.iter_mut().filter(|peer| Some(peer.id()) != answered) {
            if let Some(former) = &summary.former {
                peer.withdraw(lsp, former, &self.config, self.now);
            }
            peer.notify(lsp, cannot_wait.then_some(occasion), &self.config, self.now);
        }
    }

    /// An event, and an entry in the LSP's history.
    pub(super) fn note(
        &mut self,
        id: PlspId,
        kind: EventKind,
        pce: Option<PceId>,
        detail: impl Into<Arc<str>>,
    ) {
        if let Some(lsp) = self.lsps.get_mut(id) {
            let pce = pce.and_then(|pce| self.peers.address(pce));
            self.events.note(lsp, kind, pce, Some(detail.into()), self.now);
        }
    }

    /// An event about a PCE.
    pub(super) fn announce(&mut self, kind: EventKind, pce: PceId, detail: String) {
        self.events.push(Event::new(kind, self.peers.address(pce), Some(detail.into())));
    }

    /// A report under a request's SRP-ID.
    pub(super) fn answer(&mut self, requester: Requester, id: PlspId, occasion: Occasion) {
        if let (Some(peer), Some(lsp)) = (self.peers.of(requester), self.lsps.get(id)) {
            let (srp_id, srp_flags) =
                (requester.srp_id.unwrap_or(SrpId::UNSOLICITED), requester.srp_flags);
            // RFC 8408 5: a report under the SRP-ID has the request's setup type. If that is not the
            // LSP's it has no path, and is needless beside a PCErr; a true report follows.
            let setup_type = requester.other_setup_type(&lsp.spec);
            if setup_type.is_none() || occasion.error.is_none() {
                peer.report(
                    lsp,
                    Occasion { srp_id, srp_flags, setup_type, ..occasion },
                    &self.config,
                    self.now,
                );
            }
            if setup_type.is_some() && !lsp.standing.is_leaving() {
                peer.report(lsp, occasion, &self.config, self.now);
            }
        }
    }

    pub(super) fn report(&mut self, pce: PceId, id: PlspId, occasion: Occasion) {
        if let (Some(peer), Some(lsp)) = (self.peers.get_mut(pce), self.lsps.get(id)) {
            peer.report(lsp, occasion, &self.config, self.now);
        }
    }

    /// RFC 8231 5.6.
    pub(super) fn synchronize_next(&mut self, pce: PceId, cursor: PlspId) {
        let next = self.lsps.after(cursor).find(|lsp| lsp.standing.is_live()).map(|lsp| lsp.id);
        if let Some(id) = next {
            self.review_delegation(id);
            self.report(pce, id, Occasion { synchronizing: true, ..Occasion::default() });
        }
        let Some(peer) = self.peers.get_mut(pce).filter(|peer| peer.is_up()) else { return };
        if next.is_some() {
            return peer.backlog().synchronized_to(next);
        }
        peer.end_synchronization(&self.config, self.now);
        if !self.computations.is_empty() {
            self.queue.start_review(Review::empty());
        }
    }
}
