//! What the data plane says of a path unasked.

use std::sync::Arc;

use crate::agent::Agent;
use crate::agent::part::steering::Sequel;
use crate::lsp::{Anchor, Lsp, Standing, Step, Trouble};
use crate::path::Path;
use crate::wire::{Hop, HopKind, LspErrorCode, PlspId};

impl Agent {
    pub(in crate::agent) fn handle_path_changed(&mut self, id: PlspId, state: Result<(), String>) {
        let Some(lsp) = self.lsps.get(id) else { return };
        self.observe(id, Step::Observed(state.err().map(|reason| unresolved(&lsp.route, reason))));
    }

    /// A step outside a job: the LSP's state follows once its policy has been steered. Returns
    /// whether the step meant anything.
    pub(super) fn observe(&mut self, id: PlspId, step: Step) -> bool {
        if !self.step(id, step) {
            return false;
        }
        match self.lsps.get(id).and_then(Lsp::policy) {
            Some(policy) => self.steer_later(policy, Some(Sequel::State(id))),
            None => self.refresh(id),
        }
        true
    }

    pub(in crate::agent) fn handle_lists_down(&mut self, id: PlspId, lists: Vec<(usize, String)>) {
        let Some(lsp) = self.lsps.get_mut(id) else { return };
        lsp.findings.change(|findings| findings.lists_down = lists.into());
        match (&lsp.standing, lsp.policy()) {
            (Standing::Up, Some(policy)) if self.jobs.stage(id).is_none() => {
                self.steer_later(policy, Some(Sequel::Lists(id)));
            }
            (Standing::Up, _) => self.publish_lists(id),
            _ => {}
        }
    }

    pub(super) fn publish_lists(&mut self, id: PlspId) {
        let Some(lsp) = self.lsps.get(id) else { return };
        let (down, all) = (lsp.lists_down().len(), lsp.route.len());
        let why = lsp.lists_down().first().map(|(_, why)| format!(": {why}")).unwrap_or_default();
        self.publish_change(id, Some(format!("{down} of {all} segment lists down{why}")));
    }

    /// The first exits stay.
    pub(in crate::agent) fn handle_anchored(&mut self, id: PlspId, anchor: Anchor) {
        if let Some(lsp) = self.lsps.get_mut(id).filter(|lsp| lsp.is_locked())
            && lsp.anchors().iter().all(|known| known.sid != anchor.sid)
        {
            lsp.findings.change(|findings| {
                findings.anchors.reserve_exact(1);
                findings.anchors.push(anchor);
            });
            self.lsps.mark_unsaved(id);
        }
    }

    pub(in crate::agent) fn handle_recorded(&mut self, id: PlspId, route: Path) {
        let Some(lsp) = self.lsps.get_mut(id) else { return };
        let detail = format!("recorded route {route}");
        lsp.findings.change(|findings| findings.recorded = Some(Box::new(route)));
        self.publish_change(id, Some(detail));
    }
}

/// RFC 9603 5.2.1: a SID that the PCE wanted verified has an error code of its own.
pub(super) fn unresolved(route: &Path, reason: String) -> Arc<Trouble> {
    let is_verified = |hop: &Hop| matches!(&hop.kind, HopKind::Srv6(segment) if segment.verify);
    let verify = route.iter().filter_map(|list| list.hops.first()).any(is_verified);
    let code = if verify { LspErrorCode::SID_VERIFICATION } else { LspErrorCode::UNKNOWN };
    Trouble::new(code, reason)
}
