//! Tells PCEs and the operator what has become of an LSP.

use std::sync::Arc;

use super::Agent;
use super::task::{Asker, News};
use crate::event::{Event, EventKind};
use crate::lsp::report::{Occasion, is_visible};
use crate::lsp::{Entry, Lsp, LspState, PceId, Phase, Status};
use crate::session::Capabilities;
use crate::wire::{PlspId, SrpId};

impl Agent {
    /// Only what the data plane has acknowledged counts.
    fn status(&self, lsp: &Lsp) -> Status {
        let policy = lsp.policy().and_then(|policy| self.policies.get(policy));
        let in_force = policy
            .map(|policy| &policy.in_force)
            .filter(|in_force| in_force.chosen == Some(lsp.id));
        let (state, trouble) = match (&lsp.trouble, in_force) {
            _ if lsp.phase == Phase::Leaving => (LspState::Down, &None),
            (Some(_), Some(in_force)) if in_force.is_dropping => (LspState::Dropping, &lsp.trouble),
            (Some(_), _) => (LspState::Down, &lsp.trouble),
            (None, Some(in_force)) if in_force.is_carrying && !in_force.is_dropping => {
                (LspState::Active, &in_force.trouble)
            }
            (None, Some(in_force)) => (LspState::Up, &in_force.trouble),
            (None, None) => (LspState::Up, &None),
        };
        Status { state, trouble: trouble.clone() }
    }

    pub(super) fn publish(&mut self, id: PlspId, news: News) {
        let Some(status) = self.lsps.get(id).map(|lsp| self.status(lsp)) else { return };
        let Some(lsp) = self.lsps.get_mut(id) else { return };
        let is_news = news.is_changed || status != lsp.status;
        let is_leaving = lsp.phase == Phase::Leaving;
        *self.totals.lsps.entry(lsp.status.state).or_default() -= 1;
        *self.totals.lsps.entry(status.state).or_default() += 1;
        lsp.status = status;
        lsp.last_srp_id = news.asker.and_then(|asker| asker.srp_id).unwrap_or(lsp.last_srp_id);

        if is_news {
            let reason = lsp.status.trouble.as_ref().map(|trouble| trouble.reason.as_str());
            let detail = match (news.detail, reason) {
                (Some(detail), Some(reason)) => Some(format!("{detail}; {reason}").into()),
                (detail, reason) => detail.or(reason.map(Arc::from)),
            };
            let kind = match (is_leaving, news.is_new) {
                (true, _) => EventKind::LspRemoved,
                (false, true) => EventKind::LspCreated,
                (false, false) => EventKind::LspChanged,
            };
            self.note(id, kind, news.asker.map(|asker| asker.pce), detail);
        }

        let occasion = Occasion { remarks: news.remarks.as_deref(), ..Occasion::default() };
        let asker = news.asker.filter(|asker| self.terms_of(*asker).is_some());
        if let Some(asker) = asker {
            if news.is_new
                && self.pce(asker.pce).is_some_and(|pce| pce.profile.needs_first_report_down())
            {
                self.answer(
                    asker,
                    id,
                    Occasion { state: Some(LspState::Down), ..Occasion::default() },
                );
            }
            self.answer(asker, id, occasion);
        }
        if is_news {
            // A later report would not say that something has been taken away.
            let cannot_wait =
                is_leaving || occasion.remarks.is_some_and(|remarks| !remarks.unbound.is_empty());
            let others =
                self.peers.keys().filter(|pce| asker.is_none_or(|asker| asker.pce != **pce));
            for pce in others.copied().collect::<Vec<_>>() {
                self.notify(pce, id, cannot_wait.then_some(occasion));
                if let Some(former) = &news.former {
                    self.withdraw_if_out_of_sight(pce, id, former);
                }
            }
        }
    }

    /// An event, and an entry in the LSP's history.
    pub(super) fn note(
        &mut self,
        id: PlspId,
        kind: EventKind,
        pce: Option<PceId>,
        detail: Option<Arc<str>>,
    ) {
        let event = Event::new(kind, pce.and_then(|pce| self.address(pce)), detail.clone());
        let Some(lsp) = self.lsps.get_mut(id) else { return };
        let (at, state) = ((self.now - self.started).as_secs() as u32, lsp.status.state);
        lsp.history.push(Entry { at, kind, state, detail });
        self.events.push_back(Event {
            plsp_id: Some(id),
            name: Some(lsp.name.clone()),
            state: Some(state),
            ..event
        });
    }

    pub(super) fn answer(&mut self, asker: Asker, id: PlspId, occasion: Occasion) {
        if self.terms_of(asker).is_some() {
            let srp_id = asker.srp_id.unwrap_or(SrpId::UNSOLICITED);
            self.report(asker.pce, id, Occasion { srp_id, srp_flags: asker.srp_flags, ..occasion });
        }
    }

    /// An unsolicited report. Without an `urgent` occasion, a PCE that is behind gets it later,
    /// and then only the latest state (RFC 8231 5.8.3).
    pub(super) fn notify(&mut self, pce: PceId, id: PlspId, urgent: Option<Occasion>) {
        let Some(peer) = self.peers.get_mut(&pce).filter(|peer| peer.session.up().is_some()) else {
            return;
        };
        let synchronizing = peer.current.synchronizing;
        if synchronizing.is_some_and(|cursor| id > cursor) {
            return;
        }
        if urgent.is_none() && (synchronizing.is_some() || peer.session.is_congested()) {
            peer.current.unreported.insert(id);
        } else {
            self.report(
                pce,
                id,
                Occasion { synchronizing: synchronizing.is_some(), ..urgent.unwrap_or_default() },
            );
        }
    }

    pub(super) fn report(&mut self, pce: PceId, id: PlspId, occasion: Occasion) {
        let (Some(peer), Some(lsp)) = (self.peers.get_mut(&pce), self.lsps.get(id)) else { return };
        let Some(audience) = peer.audience(pce, &self.config) else { return };
        if is_visible(&lsp.spec, &audience.terms)
            && lsp.phase != Phase::Proposed
            && let Some(message) = audience.report(lsp, occasion)
        {
            peer.session.send(message, self.now);
        }
    }

    fn withdraw_if_out_of_sight(&mut self, pce: PceId, id: PlspId, former: &crate::lsp::Spec) {
        let (Some(peer), Some(lsp)) = (self.peers.get_mut(&pce), self.lsps.get(id)) else { return };
        let Some(audience) = peer.audience(pce, &self.config) else { return };
        if is_visible(former, &audience.terms) && !is_visible(&lsp.spec, &audience.terms) {
            let as_it_was = Lsp { spec: former.clone(), ..lsp.clone() };
            let synchronizing = peer.current.synchronizing.is_some();
            if let Some(message) = audience.report(
                &as_it_was,
                Occasion { removed: true, synchronizing, ..Occasion::default() },
            ) {
                peer.session.send(message, self.now);
            }
        }
    }

    /// RFC 8231 5.6.
    pub(super) fn synchronize_next(&mut self, pce: PceId, cursor: PlspId) {
        let next = self.lsps.after(cursor).find(|lsp| lsp.phase == Phase::Live).map(|lsp| lsp.id);
        if let Some(id) = next {
            self.review_delegation(id);
            self.report(pce, id, Occasion { synchronizing: true, ..Occasion::default() });
        }
        let Some(peer) = self.peers.get_mut(&pce).filter(|peer| peer.session.up().is_some()) else {
            return;
        };
        peer.current.synchronizing = next;
        if next.is_none() {
            if let Some(audience) =
                peer.audience(pce, &self.config).filter(|to| to.terms.has(Capabilities::STATEFUL))
            {
                peer.session.send(audience.end_of_synchronization(), self.now);
            }
            if !self.computations.is_empty() {
                self.start_review(false);
            }
        }
    }
}
