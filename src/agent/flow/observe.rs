//! What the data plane says of a path unasked.

use std::sync::Arc;

use crate::agent::Agent;
use crate::agent::part::steering::Sequel;
use crate::lsp::{Lsp, Step, Trouble};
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

    pub(in crate::agent) fn handle_recorded(&mut self, id: PlspId, route: Path) {
        let Some(lsp) = self.lsps.get_mut(id) else { return };
        let detail = format!("recorded route {route}");
        lsp.recorded = Some(Box::new(route));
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
