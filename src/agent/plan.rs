//! From a spec to a change: the route that it stands for, and whether the rules and the lock allow
//! it. Nothing here changes anything.

use std::sync::Arc;

use super::part::startup::Startup;
use crate::config::Config;
use crate::lsp::route::{self, Binding as Held};
use crate::lsp::rules::{self, Remarks, circuit_style, reverse, segments};
use crate::lsp::sids::SidTable;
use crate::lsp::{Anchor, Database, Definition, Lsp, Origin, PceId, Refusal, Spec, Trouble, lock};
use crate::path::Path;
use crate::policy::Policies;
use crate::wire::{Body, ErrorCode, LspErrorCode, PlspId};

/// What an LSP is to become.
pub struct Change {
    pub spec: Spec,
    pub route: Path,
    /// Why there is nothing to install.
    pub obstacle: Option<Arc<Trouble>>,
    /// Under F: what holds the route to its links.
    pub anchors: Vec<Anchor>,
    pub remarks: Remarks,
    /// Whether the data plane's refusal drops the change. Otherwise it is made, and the LSP is down.
    pub is_tentative: bool,
    pub origin: Option<Origin>,
    /// A PCE that takes the LSP over by this change.
    pub delegate: Option<PceId>,
}

/// A route, and why it cannot go to the data plane for now.
#[derive(Default)]
pub struct Planned {
    route: Path,
    obstacle: Option<String>,
}

pub struct Planner<'a> {
    pub config: &'a Config,
    pub lsps: &'a Database,
    pub policies: &'a Policies,
    pub sids: SidTable<'a>,
}

impl Planner<'_> {
    /// The lock is judged by the flags in force, not by those in `spec`.
    pub fn plan(&self, id: PlspId, mut spec: Spec) -> Result<Change, Refusal> {
        let lsp = self.lsps.get(id);
        let planned = match lsp {
            _ if spec.path.is_empty() => Planned {
                route: lsp.map(|lsp| lsp.route.clone()).unwrap_or_default(),
                obstacle: None,
            },
            Some(lsp) if lock::keeps_path(lsp, &spec.path) => self.present_route(lsp),
            Some(lsp) if lsp.is_locked() => {
                let proposed =
                    self.expand(segments::translate(&spec.path, self.config)?, id, &spec);
                let locked = self.present_route(lsp).route;
                lock::check_expanded(proposed.obstacle.as_deref())?;
                Planned {
                    route: lock::keep_hops(&locked, &proposed.route, self.config)?,
                    ..proposed
                }
            }
            _ => self.expand(segments::translate(&spec.path, self.config)?, id, &spec),
        };
        if let Some(lsp) = lsp {
            lock::check_spec(lsp, &spec)?;
            if lsp.is_locked() {
                spec.path = lock::with_reverses_of(&planned.route, &lsp.spec.path, &spec.path);
                [&planned.route, &spec.path].into_iter().try_for_each(reverse::check_kept)?;
            }
        }
        rules::check(&spec, lsp, self.config)?;
        // A locked route has what its path does not show: NAIs, and the hops of a binding SID.
        if planned.obstacle.is_none() && !spec.path.is_empty() {
            circuit_style::check_strict(&spec, &planned.route, self.config)?;
        }
        Ok(Change::new(spec, planned))
    }

    /// What an edited definition would make of its LSP.
    pub fn plan_definition(&self, lsp: &Lsp, definition: &Definition) -> Result<Change, Refusal> {
        let spec = definition.over(lsp);
        if definition.leaves_path_of(lsp) {
            return self.plan_in_place(lsp.id, spec);
        }
        if spec.path.is_empty() || spec.endpoint != lsp.spec.endpoint {
            lock::allow_removal(lsp)?;
        }
        lock::check_edited_reverse(lsp, definition)?;
        self.plan(lsp.id, spec)
    }

    /// The path is not held to new bounds or exclusions: the PCE hears of those, and moves it.
    pub fn plan_in_place(&self, id: PlspId, mut spec: Spec) -> Result<Change, Refusal> {
        let attributes = spec.attributes.clone();
        spec.attributes.retain(|object| !matches!(object.body, Body::Xro(_) | Body::Metric(_)));
        let mut change = self.plan(id, spec)?;
        change.spec.attributes = attributes;
        Ok(change)
    }

    /// The LSP as it is, on the route that its path stands for now. During start-up a route goes in
    /// as it was stored: the policies that it is stitched from may not be up yet.
    pub fn replan(&self, lsp: &Lsp, startup: Startup) -> Change {
        let is_stitched =
            |path: &Path| path.first_sids().any(|sid| self.lsps.bound_to(sid).is_some());
        let planned =
            match !startup.may_steer() && is_stitched(&lsp.spec.path) && !is_stitched(&lsp.route) {
                true => Planned { route: lsp.route.clone(), obstacle: None },
                false => self.present_route(lsp),
            };
        Change::new(lsp.spec.clone(), planned)
    }

    /// The last route of an LSP that is torn down stays as it is, as a locked one does.
    fn present_route(&self, lsp: &Lsp) -> Planned {
        if lock::freezes_route(lsp) || !lsp.is_locked() && lsp.spec.path.is_empty() {
            return Planned { route: lsp.route.clone(), obstacle: None };
        }
        let path = if lsp.is_locked() { &lsp.route } else { &lsp.spec.path };
        match segments::translate(path, self.config) {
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
            false => self.sids.holders(sid).find(is_other).map(Lsp::policy),
        };
        let look_up = |sid| match holder(sid) {
            None => Held::Foreign,
            Some(policy) => {
                let active = policy.and_then(|policy| self.lsps.get(self.policies.active(policy)?));
                // A locked route could not take a list back when its probes return.
                let with_route = |lsp| match spec.is_forced() {
                    true => (lsp, self.policies.carrying_route(lsp).clone()),
                    false => (lsp, self.policies.working_route(lsp)),
                };
                Held::Held { policy, active: active.filter(is_other).map(with_route) }
            }
        };
        let expanded = route::expand(&path, own, &look_up).and_then(|route| {
            segments::check_mixture(&route, spec.setup_type)
                .and_then(|()| segments::check_depth(&route, self.config))
                .and_then(|()| circuit_style::check_strict(spec, &route, self.config))
                .map_err(|refusal| format!("with its binding SID expanded, {refusal}"))?;
            Ok(route)
        });
        match expanded {
            Ok(route) => Planned { route, obstacle: None },
            Err(reason) => Planned { route: path, obstacle: Some(reason) },
        }
    }

    /// No two candidate paths of a policy have one identifier (RFC 9862 4.2).
    pub fn check_candidate(&self, id: PlspId, spec: &Spec) -> Result<(), Refusal> {
        if let Some((policy, candidate)) = spec.policy(id).zip(spec.candidate.as_ref())
            && let Some(other) =
                self.policies.identified_by(policy, candidate.id).find(|other| *other != id)
            && let Some(other) = self.lsps.get(other)
        {
            let reason = format!("\"{}\" already has this candidate path identifier", other.name);
            return Err(Refusal::new(ErrorCode::CANDIDATE_MISMATCH, reason));
        }
        Ok(())
    }
}

impl Change {
    pub fn new(spec: Spec, planned: Planned) -> Self {
        let obstacle = match (spec.path.is_empty(), planned.route.is_empty()) {
            (true, true) => Some(Trouble::new(LspErrorCode::UNKNOWN, "no PCE has given it a path")),
            (true, false) => {
                Some(Trouble::new(LspErrorCode::ADMIN_DOWN, "torn down by an empty ERO"))
            }
            (false, _) => {
                planned.obstacle.map(|reason| Trouble::new(LspErrorCode::UNKNOWN, reason))
            }
        };
        let remarks = Remarks::default();
        Self {
            spec,
            route: planned.route,
            obstacle,
            anchors: Vec::new(),
            remarks,
            is_tentative: false,
            origin: None,
            delegate: None,
        }
    }
}
