//! From a spec to a change: the route that it stands for, the lock, and what it needs reserved.

use super::Agent;
use super::change::Change;
use crate::lsp::route::{self, Binding as Held};
use crate::lsp::rules::{self, binding, circuit_style, segments};
use crate::lsp::{Lsp, PolicyKey, Refusal, Spec, Trouble};
use crate::path::Path;
use crate::wire::*;

/// A route, and why it cannot go to the data plane for now.
pub struct Planned {
    pub route: Path,
    pub obstacle: Option<String>,
}

impl Agent {
    /// Changes nothing. The lock is judged by the flags in force, not by those in `spec`.
    pub(super) fn plan(&self, id: PlspId, spec: Spec) -> Result<Change, Refusal> {
        let lsp = self.lsps.get(id);
        let planned = match lsp {
            _ if spec.path.is_empty() => Planned {
                route: lsp.map(|lsp| lsp.route.clone()).unwrap_or_default(),
                obstacle: None,
            },
            Some(lsp) if lsp.is_locked() && lsp.spec.path == spec.path => self.replan(lsp),
            Some(lsp) if lsp.is_locked() => {
                let proposed =
                    self.expand(segments::translate(&spec.path, &self.config)?, id, &spec);
                Planned {
                    route: circuit_style::keep_locked(&self.replan(lsp).route, &proposed.route)?,
                    ..proposed
                }
            }
            _ => self.expand(segments::translate(&spec.path, &self.config)?, id, &spec),
        };
        rules::check(&spec, lsp, &self.config)?;
        Ok(Change::new(spec, planned))
    }

    /// The route that an LSP's present spec stands for now. A locked route that has carried
    /// traffic stays as it is, even when a binding SID in its path has since moved, and so does
    /// the last route of an LSP that is torn down.
    pub(super) fn replan(&self, lsp: &Lsp) -> Planned {
        if lsp.is_locked() && lsp.has_carried || !lsp.is_locked() && lsp.spec.path.is_empty() {
            return Planned { route: lsp.route.clone(), obstacle: None };
        }
        let path = if lsp.is_locked() { &lsp.route } else { &lsp.spec.path };
        match segments::translate(path, &self.config) {
            Ok(path) => self.expand(path, lsp.id, &lsp.spec),
            Err(refusal) => Planned { route: lsp.route.clone(), obstacle: Some(refusal.reason) },
        }
    }

    fn expand(&self, path: Path, id: PlspId, spec: &Spec) -> Planned {
        let own = spec.policy(id);
        // What the database holds of this LSP is what the spec is about to replace.
        let is_other = |lsp: &&Lsp| lsp.id != id;
        let holder = |sid| match spec.binding_sids().any(|held| held == sid) {
            true => Some(own),
            false => self.lsps.all_bound_to(sid).find(is_other).map(Lsp::policy),
        };
        let look_up = |sid| match holder(sid) {
            None => Held::Foreign,
            Some(policy) => {
                let active = policy.and_then(|policy| self.lsps.get(self.policies.active(policy)?));
                Held::Held { policy, active: active.filter(is_other) }
            }
        };
        let expanded = route::expand(&path, own, &look_up).and_then(|route| {
            segments::check_mixture(&route, spec.setup_type)
                .and_then(|()| segments::check_depth(&route, &self.config))
                .and_then(|()| circuit_style::check_strict(spec, &route))
                .map_err(|refusal| format!("with its binding SID expanded, {refusal}"))?;
            Ok(route)
        });
        match expanded {
            Ok(route) => Planned { route, obstacle: None },
            Err(reason) => Planned { route: path, obstacle: Some(reason) },
        }
    }

    /// Checks that the spec's identifiers are free, and fills in the binding SIDs left to us.
    pub(super) fn claim(&mut self, id: PlspId, spec: &mut Spec) -> Result<(), Refusal> {
        let policy = spec.policy(id);
        if let Some((policy, candidate)) = policy.zip(spec.candidate.as_ref())
            && let Some(other) =
                self.policies.identified_by(policy, candidate.id).find(|other| *other != id)
            && let Some(other) = self.lsps.get(other)
        {
            let reason = format!("\"{}\" already has this candidate path identifier", other.name);
            return Err(Refusal::new(ErrorCode::CANDIDATE_MISMATCH, reason));
        }
        for sid in spec.binding_sids() {
            // Held even by a path that is down, it would take over the paths that start with it.
            if self.is_foreign(sid) && self.lsps.bound_to(sid).is_none() {
                let reason = format!("label {sid} has somebody else's route in the kernel");
                return Err(Refusal::new(ErrorCode::BINDING_UNAVAILABLE, reason));
            }
            if let Some(rival) = self.rival_for(sid, id, policy) {
                let reason = format!("binding SID {sid} belongs to \"{}\"", rival.name);
                return Err(Refusal::new(ErrorCode::BINDING_UNAVAILABLE, reason));
            }
        }
        while let Some(index) = spec.bindings.iter().position(|wanted| wanted.sid.is_none()) {
            let sid = self.allocate(id, spec, binding::is_label(&spec.bindings[index]))?;
            let wanted = &mut spec.bindings[index];
            *wanted = match wanted.kind {
                kind @ BindingType::LABEL_ENTRY => {
                    Binding { kind, detail: BindingDetail::USUAL_ENTRY, ..sid.into() }
                }
                _ => sid.into(),
            };
        }
        Ok(())
    }

    pub(super) fn is_foreign(&self, sid: Sid) -> bool {
        matches!(sid, Sid::Mpls(label) if self.foreign_labels.contains(&label))
    }

    /// An LSP outside `policy` that holds a binding SID, or is about to.
    fn rival_for(&self, sid: Sid, id: PlspId, policy: Option<PolicyKey>) -> Option<&Lsp> {
        // Its holders are all of one policy, so one speaks for them.
        let holder =
            self.lsps.all_bound_to(sid).find(|lsp| lsp.id != id).map(|lsp| (lsp.id, lsp.policy()));
        let pending = self.reserved.range((sid, PlspId::NONE)..=(sid, PlspId::MAX));
        let mut others = pending.map(|((_, other), theirs)| (*other, *theirs)).chain(holder);
        let (rival, _) = others.find(|(_, theirs)| policy.is_none() || *theirs != policy)?;
        self.lsps.get(rival)
    }

    /// The policy's binding SID if it has one, and otherwise the next free one.
    fn allocate(&mut self, id: PlspId, spec: &Spec, label: bool) -> Result<Sid, Refusal> {
        let policy = spec.policy(id);
        let fits = |sid: &Sid| {
            matches!(sid, Sid::Mpls(_)) == label && self.rival_for(*sid, id, policy).is_none()
        };
        if let Some(sid) = policy.and_then(|policy| self.policies.bindings(policy).find(fits)) {
            return Ok(sid);
        }
        let is_free = |sid| {
            let mut own = spec.binding_sids().chain(spec.path.first_sids());
            self.rival_for(sid, PlspId::NONE, None).is_none()
                && !self.is_foreign(sid)
                && own.all(|own| own != sid)
        };
        let mut allocator = self.allocator;
        let sid = allocator.allocate(label, &self.config, is_free);
        self.allocator = allocator;
        sid.ok_or_else(|| {
            let key = if label { "sr-mpls.binding-range" } else { "srv6.binding-prefix" };
            Refusal::new(ErrorCode::NO_FREE_BINDING, format!("{key} is not set, or is used up"))
        })
    }
}

impl Change {
    pub(super) fn new(spec: Spec, planned: Planned) -> Self {
        let obstacle = match (spec.path.is_empty(), planned.route.is_empty()) {
            (true, true) => Some(Trouble::new(LspErrorCode::UNKNOWN, "no PCE has given it a path")),
            (true, false) => {
                Some(Trouble::new(LspErrorCode::ADMIN_DOWN, "torn down by an empty ERO"))
            }
            (false, _) => {
                planned.obstacle.map(|reason| Trouble::new(LspErrorCode::UNKNOWN, reason))
            }
        };
        let remarks = rules::Remarks::default();
        Self {
            spec,
            route: planned.route,
            obstacle,
            remarks,
            is_tentative: false,
            origin: None,
            delegate: None,
        }
    }
}
