//! From a spec to a change: the route that it stands for, the lock, and what it needs reserved.

use super::Agent;
use super::change::Change;
use crate::lsp::route::{self, Binding as Held};
use crate::lsp::rules::{self, binding, circuit_style, segments};
use crate::lsp::{Lsp, Phase, PolicyKey, Refusal, Spec, Trouble};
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
                    self.expand(segments::translate(&spec.path, &self.config)?, spec.policy(id));
                Planned {
                    route: circuit_style::keep_locked(&self.replan(lsp).route, &proposed.route)?,
                    ..proposed
                }
            }
            _ => self.expand(segments::translate(&spec.path, &self.config)?, spec.policy(id)),
        };
        rules::check(&spec, &self.config)?;
        Ok(Change::new(spec, planned))
    }

    /// The route that an LSP's present spec stands for now. A locked route that has carried
    /// traffic stays as it is, even when a binding SID in its path has since moved.
    pub(super) fn replan(&self, lsp: &Lsp) -> Planned {
        if lsp.is_locked() && lsp.has_carried {
            return Planned { route: lsp.route.clone(), obstacle: None };
        }
        let path = if lsp.is_locked() { &lsp.route } else { &lsp.spec.path };
        match segments::translate(path, &self.config) {
            Ok(path) => self.expand(path, lsp.policy()),
            Err(refusal) => Planned { route: lsp.route.clone(), obstacle: Some(refusal.reason) },
        }
    }

    fn expand(&self, path: Path, own: Option<PolicyKey>) -> Planned {
        let look_up = |sid| match self.lsps.bound_to(sid).map(Lsp::policy) {
            None => Held::Foreign,
            Some(policy) => {
                let active = policy.and_then(|policy| self.lsps.get(self.policies.active(policy)?));
                Held::Held { policy, active }
            }
        };
        let expanded = route::expand(&path, own, &look_up).and_then(|route| {
            segments::check_depth(&route, &self.config)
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
            && let Some(other) = self.lsps.candidate(policy, &candidate.id)
            && other.id != id
            && other.phase != Phase::Leaving
        {
            let reason = format!("\"{}\" already has this candidate path identifier", other.name);
            return Err(Refusal::new(ErrorCode::CANDIDATE_MISMATCH, reason));
        }
        let (lsps, reserved) = (&self.lsps, &self.reserved);
        let holder = |sid| lsps.bound_to(sid).or_else(|| lsps.get(*reserved.get(&sid)?));
        for index in 0..spec.bindings.len() {
            let wanted = &spec.bindings[index];
            if let Some(sid) = wanted.sid {
                if let Some(other) = holder(sid).filter(|other| {
                    other.id != id && (policy.is_none() || other.policy() != policy)
                }) {
                    let reason = format!("binding SID {sid} belongs to \"{}\"", other.name);
                    return Err(Refusal::new(ErrorCode::BINDING_UNAVAILABLE, reason));
                }
                continue;
            }
            let label = binding::is_label(wanted);
            let of_policy = policy.and_then(|policy| {
                self.policies.bindings(policy).find(|sid| matches!(sid, Sid::Mpls(_)) == label)
            });
            let is_free = |sid| holder(sid).is_none() && spec.binding_sids().all(|own| own != sid);
            let Some(sid) =
                of_policy.or_else(|| self.allocator.allocate(label, &self.config, is_free))
            else {
                let key = if label { "sr-mpls.binding-range" } else { "srv6.binding-prefix" };
                return Err(Refusal::new(
                    ErrorCode::NO_FREE_BINDING,
                    format!("{key} is not set, or is used up"),
                ));
            };
            spec.bindings[index] = match wanted.kind {
                // Traffic class 0, bottom of stack, TTL 255.
                BindingType::LABEL_ENTRY => Binding {
                    sid: Some(sid),
                    detail: BindingDetail::Entry { tc_s_ttl: 0x1FF },
                    ..wanted.clone()
                },
                _ => sid.into(),
            };
        }
        Ok(())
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
