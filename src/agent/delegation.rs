//! Who controls an LSP, and what happens when nobody does (RFC 8231 5.7, RFC 8281 6).

use super::Agent;
use super::peer::Peer;
use super::task::{Asker, News};
use crate::event::EventKind;
use crate::lsp::report::{is_delegable, is_visible};
use crate::lsp::{Control, Lsp, Origin, PceId, Phase};
use crate::session::Capabilities;
use crate::wire::PlspId;

fn can_hold(peer: &Peer, lsp: &Lsp) -> bool {
    peer.session.terms().is_some_and(|terms| is_delegable(&lsp.spec, &terms))
}

impl Agent {
    pub(super) fn can_hold(&self, pce: PceId, id: PlspId) -> bool {
        self.peers.get(&pce).zip(self.lsps.get(id)).is_some_and(|(peer, lsp)| can_hold(peer, lsp))
    }

    /// The PCE with the best precedence of those that pass a test.
    pub(super) fn best_pce(&self, passes: impl Fn(PceId, &Peer) -> bool) -> Option<PceId> {
        let eligible = self.peers.iter().filter(|(pce, peer)| passes(**pce, peer));
        eligible.min_by_key(|(_, peer)| (peer.config.precedence, peer.place)).map(|(pce, _)| *pce)
    }

    fn due_control(&self, lsp: &Lsp) -> Control {
        let holder = lsp.delegate().and_then(|pce| self.peers.get(&pce));
        let stays = match (lsp.origin, lsp.control) {
            (Origin::Local { wants_delegation: false, .. }, _) => return Control::Own,
            _ if holder.is_some_and(Peer::is_awaited) => true,
            // RFC 8281 6: never revoked on a live session, unless that is a new one on worse terms.
            (Origin::Pce, Control::Delegated(_)) => {
                let active = Capabilities::UPDATE | Capabilities::INSTANTIATION;
                let terms = holder.and_then(|peer| peer.session.terms());
                terms.is_some_and(|terms| {
                    is_visible(&lsp.spec, &terms) && terms.agreed().intersects(active)
                })
            }
            (Origin::Pce, Control::Orphan { returned, .. }) => returned,
            _ => false,
        };
        if stays {
            return lsp.control;
        }
        // An overloaded PCE keeps what it has, and gets nothing new.
        let best = self.best_pce(|pce, peer| {
            let has_room = peer.current.overloaded_until.is_none() || lsp.delegate() == Some(pce);
            has_room && can_hold(peer, lsp) && !peer.current.declined.contains(&lsp.id)
        });
        match (best, lsp.control) {
            (Some(pce), _) => Control::Delegated(pce),
            (None, Control::Delegated(_)) => {
                let since = holder.and_then(|peer| peer.lost).unwrap_or(self.now);
                Control::Orphan { since, returned: false }
            }
            (None, control) => control,
        }
    }

    pub(super) fn review_delegation(&mut self, id: PlspId) {
        if let Some(lsp) = self.lsps.get(id).filter(|lsp| lsp.phase != Phase::Leaving) {
            self.set_control(id, self.due_control(lsp), None);
        }
    }

    /// Tells the PCEs that lose and gain the LSP, but for one that is about to be `answered`.
    pub(super) fn set_control(&mut self, id: PlspId, control: Control, answered: Option<PceId>) {
        if self.lsps.get(id).is_none_or(|lsp| lsp.control == control) {
            return;
        }
        self.stop_state_timer(id);
        if let Control::Orphan { since, .. } = control {
            self.orphans.insert((since, id));
        }
        let Some(lsp) = self.lsps.get_mut(id) else { return };
        let before = lsp.delegate();
        lsp.control = control;
        let after = lsp.delegate();
        if lsp.phase == Phase::Proposed {
            return;
        }
        self.unsaved.insert(id);
        if lsp.history.is_empty() && self.jobs.contains_key(&id) {
            // Its first report is still to come.
            return;
        }
        let detail = match control {
            Control::Delegated(pce) => format!(
                "delegated to {}",
                self.address(pce).map(|to| to.to_string()).unwrap_or_default()
            ),
            Control::Orphan { returned: true, .. } => "the PCE returned the delegation".into(),
            Control::Orphan { .. } => "an orphan: no PCE can take it".into(),
            Control::Own => "not delegated".into(),
        };
        self.note(id, EventKind::DelegationChanged, after.or(before), Some(detail.into()));
        for pce in [before, after].into_iter().flatten().filter(|pce| Some(*pce) != answered) {
            self.notify(pce, id, None);
        }
    }

    pub(super) fn stop_state_timer(&mut self, id: PlspId) {
        if let Some(Control::Orphan { since, .. }) = self.lsps.get(id).map(|lsp| lsp.control) {
            self.orphans.remove(&(since, id));
        }
    }

    /// RFC 8231 5.7.3.
    pub(super) fn take_back(&mut self, id: PlspId, asker: Asker) {
        if let Some(peer) = self.peers.get_mut(&asker.pce) {
            peer.current.declined.insert(id);
        }
        self.set_control(id, Control::Orphan { since: self.now, returned: true }, Some(asker.pce));
        self.publish(id, News { asker: Some(asker), ..News::default() });
        self.review_delegation(id);
    }

    /// The state time-out: what a PCE made goes, and what it changed is put back. A locked path
    /// of our own LSP stays, since putting the configured one back would move it.
    pub(super) fn expire(&mut self, id: PlspId) {
        let Some(lsp) = self.lsps.get(id) else { return };
        let Control::Orphan { since, .. } = lsp.control else { return };
        if self.now < since + self.config.timers.state.0 {
            // It has changed while this waited behind a job.
            return self.orphans.extend([(since, id)]);
        }
        if !lsp.is_local() {
            return self.delete(id, None, "no PCE took it over before the state time-out");
        }
        let is_locked = lsp.is_locked();
        self.set_control(id, Control::Own, None);
        if !is_locked {
            self.revert(id);
        }
    }
}
