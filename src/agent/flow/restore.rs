//! Restoration paths: each asks a PCE for a path only once the better candidates of its policy have
//! failed, and gives it up when one of those has the traffic again.

use crate::agent::Agent;
use crate::agent::part::queue::Task;
use crate::agent::plan::{Change, Planned};
use crate::event::EventKind;
use crate::lsp::{Lsp, LspState, PolicyKey, Spec, Standing};
use crate::path::Path;
use crate::policy::{Proof, Validity};
use crate::wire::PlspId;

impl Agent {
    pub(super) fn is_restoration(&self, lsp: &Lsp) -> bool {
        let definition = self.own.get(&lsp.name).filter(|_| lsp.is_local());
        definition.is_some_and(|definition| definition.restoration)
    }

    /// Whether it is a restoration path that is not called for.
    pub(in crate::agent) fn is_dormant(&self, lsp: &Lsp) -> bool {
        if !lsp.route.is_empty() || !self.is_restoration(lsp) {
            return false;
        }
        let mut has_failure = false;
        for rank in self.policies.betters(lsp) {
            let Some(better) = self.lsps.get(rank.lsp) else { continue };
            let guard = self.policies.protection().guard(rank.lsp);
            let is_untried = guard.is_some_and(|it| it.proof == Proof::Untried);
            let is_pending = matches!(better.standing, Standing::Proposed | Standing::Restored(_))
                || is_untried && better.standing.trouble().is_none();
            if rank.validity == Validity::Valid || is_pending {
                return true;
            }
            // One that has yet to get a path has not failed, and does not stand in for one that has.
            has_failure |= !better.route.is_empty();
        }
        !has_failure
    }

    /// After a policy has been steered.
    pub(super) fn review_restorations(&mut self, policy: PolicyKey) {
        let restoring = self.policies.protection().notable(policy).filter(|(_, it)| it.restores);
        restoring.for_each(|(id, _)| self.queue.push(Task::Review(id)));
    }

    /// Gives up a path that is no longer needed, locked or not.
    pub(super) fn review_restoration(&mut self, id: PlspId) {
        let lsp = self.lsps.get(id).filter(|lsp| self.is_restoration(lsp));
        let Some(lsp) = lsp.filter(|lsp| !lsp.route.is_empty() && lsp.standing.is_live()) else {
            return;
        };
        let in_force = lsp.policy().and_then(|policy| self.policies.in_force(policy));
        let is_carrier = in_force.is_some_and(|in_force| in_force.chosen == Some(id));
        let is_commanded =
            self.policies.protection().guard(id).is_some_and(|it| it.command.is_some());
        let asks = self.own.get(&lsp.name).is_some_and(|definition| !definition.delegate);
        if asks && !self.policies.is_outranked(lsp) {
            return self.replace_if_failed(id);
        }
        if is_carrier
            || is_commanded
            || !self.startup.may_steer()
            || !self.policies.is_outranked(lsp)
        {
            return;
        }
        if self.jobs.stage(id).is_some() {
            return self.dispatch(Task::Review(id));
        }
        let spec = Spec { path: Path::default(), ..lsp.spec.clone() };
        self.note(id, EventKind::Notice, None, "a better path carries, so it gives its own up");
        self.begin(id, Change::new(spec, Planned::default()), None);
        if asks {
            self.start_computation(id);
        }
    }

    /// No PCE watches over a path that it has only computed, so another is asked for.
    fn replace_if_failed(&mut self, id: PlspId) {
        let Some(lsp) = self.lsps.get(id).filter(|lsp| !lsp.is_locked()) else { return };
        let state = self.policies.status(lsp).state;
        match matches!(state, LspState::Down | LspState::Dropping) {
            true if !self.computations.wants(id) => self.computations.fail(id, self.now),
            true => {}
            false => self.stop_computation(id),
        }
    }
}
