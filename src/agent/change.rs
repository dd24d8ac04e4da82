//! Takes a checked change through the data plane. It becomes the LSP's only once the data plane
//! has not refused it, so that there is never anything to undo.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Agent;
use super::settle::Waiter;
use super::task::{Asker, Job, News, Stage};
use crate::event::EventKind;
use crate::lsp::report::Occasion;
use crate::lsp::rules::Remarks;
use crate::lsp::{Control, Lsp, Origin, PceId, Phase, Refusal, Spec, Trouble};
use crate::path::Path;
use crate::policy::{Install, Order, Outcome};
use crate::wire::*;

pub struct Change {
    pub spec: Spec,
    pub route: Path,
    /// Why there is nothing to install.
    pub obstacle: Option<Arc<Trouble>>,
    pub remarks: Remarks,
    /// Whether the data plane's refusal drops the change. Otherwise it is made, and the LSP is down.
    pub is_tentative: bool,
    pub origin: Option<Origin>,
    /// A PCE that takes the LSP over by this change.
    pub delegate: Option<PceId>,
}

impl Agent {
    pub(super) fn insert(&mut self, lsp: Lsp) {
        *self.totals.lsps.entry(lsp.status.state).or_default() += 1;
        self.policies.add(&lsp);
        self.lsps.insert(lsp);
    }

    /// Changes what an LSP's place in its policy depends on.
    fn rerank(&mut self, id: PlspId, change: impl FnOnce(&mut Lsp)) {
        if let Some(lsp) = self.lsps.get_mut(id) {
            self.policies.remove(lsp);
            change(lsp);
            self.policies.add(lsp);
        }
    }

    pub(super) fn begin(&mut self, id: PlspId, change: Change, asker: Option<Asker>) {
        let Some(lsp) = self.lsps.get(id) else { return };
        let news = News { asker, ..News::default() };
        if let Some(obstacle) = change.obstacle.clone() {
            let stage = Stage::Steering { then_remove: lsp.is_installed };
            return self.commit(
                id,
                change,
                Some(obstacle),
                Job { stage, news, waiting: VecDeque::new() },
            );
        }
        let install = Install::new(
            id,
            lsp.name.clone(),
            &change.spec,
            change.route.clone(),
            change.is_tentative,
        );
        self.reserved
            .extend(install.bindings.iter().map(|sid| ((*sid, id), change.spec.policy(id))));
        self.order(Order::Install(install));
        self.jobs.insert(
            id,
            Job { stage: Stage::Installing(Box::new(change)), news, waiting: VecDeque::new() },
        );
    }

    pub(super) fn order(&mut self, order: Order) {
        self.unanswered += 1;
        self.orders.push_back(order);
    }

    pub(super) fn reinstall(&mut self, id: PlspId, always: bool) {
        let Some(lsp) = self.lsps.get(id) else { return };
        if lsp.spec.path.is_empty() && !always {
            return;
        }
        let planned = self.stored_route(lsp).unwrap_or_else(|| self.replan(lsp));
        let change = Change::new(lsp.spec.clone(), planned);
        let is_in_effect = match &change.obstacle {
            None => lsp.is_installed && change.route == lsp.route,
            obstacle => *obstacle == lsp.trouble,
        };
        if always || !is_in_effect {
            self.begin(id, change, None);
        }
    }

    pub(super) fn handle_binding_taken(&mut self, id: PlspId, reason: String) {
        self.handle_installed(id, Outcome::Refused(reason), Some(ErrorCode::BINDING_UNAVAILABLE));
    }

    pub(super) fn handle_installed(
        &mut self,
        id: PlspId,
        outcome: Outcome,
        code: Option<ErrorCode>,
    ) {
        let Some(mut job) = self.jobs.remove(&id) else { return };
        let change = match std::mem::replace(&mut job.stage, Stage::Steering { then_remove: false })
        {
            Stage::Installing(change) => *change,
            stage => return drop(self.jobs.insert(id, Job { stage, ..job })),
        };
        self.unanswered -= 1;
        for sid in change.spec.binding_sids() {
            self.reserved.remove(&(sid, id));
        }
        let is_refused = matches!(outcome, Outcome::Refused(_));
        let trouble = match outcome {
            Outcome::Done => None,
            Outcome::Refused(reason) if change.is_tentative => {
                return self.abandon(
                    id,
                    job,
                    Refusal::new(code.unwrap_or(ErrorCode::INTERNAL), reason),
                );
            }
            Outcome::Refused(reason) => Some(Trouble::new(LspErrorCode::INTERNAL, reason)),
            Outcome::Down(reason) => Some(unresolved(&change.route, reason)),
        };
        if let Some(lsp) = self.lsps.get_mut(id) {
            lsp.is_refused = is_refused;
        }
        self.commit(id, change, trouble, job);
    }

    /// The data plane refused: a new LSP never was, and an old one is as it was.
    fn abandon(&mut self, id: PlspId, job: Job, refusal: Refusal) {
        let is_new = self.lsps.get(id).is_some_and(|lsp| lsp.phase == Phase::Proposed);
        let gone = if is_new { self.forget(id) } else { None };
        match job.news.asker {
            Some(asker) => {
                let is_internal = refusal.code() == ErrorCode::INTERNAL;
                self.refuse(asker, id, gone.as_ref().map(|lsp| &lsp.name), refusal);
                if is_internal && asker.kind == MessageType::UPDATE {
                    // RFC 8231 7.3.3 asks for a report as well.
                    self.answer(
                        asker,
                        id,
                        Occasion { error: Some(LspErrorCode::INTERNAL), ..Occasion::default() },
                    );
                }
            }
            None => self.fail_computation(id, refusal.reason),
        }
        if let Some(policy) = gone.and_then(|lsp| lsp.policy()) {
            self.steer_later(policy, None);
        }
        self.refresh(id);
        self.resume(id, job.waiting);
    }

    fn commit(&mut self, id: PlspId, change: Change, trouble: Option<Arc<Trouble>>, mut job: Job) {
        let Change { spec, route, obstacle, remarks, origin, delegate, .. } = change;
        let Some(lsp) = self.lsps.get(id) else { return };
        let news = &mut job.news;
        news.is_new = lsp.phase == Phase::Proposed;
        news.is_changed = news.is_new || lsp.spec != spec || lsp.route != route;
        news.detail = difference(lsp, &spec, &route).map(Arc::from);
        news.former = (lsp.spec.setup_type != spec.setup_type).then(|| Box::new(lsp.spec.clone()));
        let carried_before = lsp.has_carried && (lsp.route == route || lsp.is_locked());
        let has_carried = carried_before || trouble.is_none();
        if news.is_changed || has_carried != lsp.has_carried || origin.is_some() {
            self.unsaved.insert(id);
        }
        // An unlocked path follows its binding SID, which may have moved since the plan was made.
        let is_stitched = route != spec.path
            || spec.path.first_sids().any(|sid| self.lsps.bound_to(sid).is_some());
        if lsp.is_locked() && !spec.is_forced() || is_stitched && lsp.spec.path != spec.path {
            self.stitched.insert(id);
        }

        let former_policy = lsp.policy().filter(|policy| Some(*policy) != spec.policy(id));
        self.policies.remove(lsp);
        if lsp.spec != spec {
            let is_given_up = |sid: &Sid| spec.binding_sids().all(|kept| kept != *sid);
            let gives_up_identity = lsp.spec.candidate.is_some()
                && lsp.spec.candidate != spec.candidate
                || former_policy.is_some();
            self.free_bindings(lsp.spec.binding_sids().filter(is_given_up).collect());
            if gives_up_identity {
                self.retry_definitions();
            }
            self.lsps.set_spec(id, spec);
        }
        let Some(lsp) = self.lsps.get_mut(id) else { return };
        if lsp.route != route || obstacle.is_some() {
            lsp.recorded = None;
        }
        (lsp.route, lsp.has_carried, lsp.trouble, lsp.phase) =
            (route, has_carried, trouble, Phase::Live);
        lsp.is_installed = obstacle.is_none();
        lsp.origin = origin.unwrap_or(lsp.origin);
        self.policies.add(lsp);
        let policy = lsp.policy();

        if let Some(pce) = delegate {
            self.set_control(id, Control::Delegated(pce), Some(pce));
        }
        news.remarks = self.remark(id, news.asker, remarks);
        let is_silent = !news.is_changed && news.asker.is_none() && job.waiting.is_empty();
        let is_over = matches!(job.stage, Stage::Steering { then_remove: false });
        if let Some(policy) = policy.filter(|_| is_silent && is_over && !self.startup.may_steer()) {
            // At a restart every LSP waits for its policy at once, and a job for each is much memory.
            return self.steer_later(policy, Some(Waiter::State(id)));
        }
        self.jobs.insert(id, job);
        match (policy, former_policy) {
            (Some(policy), Some(former)) => {
                self.steer_later(policy, Some(Waiter::Moved(id, former)))
            }
            (None, Some(former)) => self.steer_later(former, Some(Waiter::Job(id))),
            (_, None) => self.steer_for(id),
        }
    }

    /// Logs what a request gave cause to, and returns what its report needs.
    fn remark(
        &mut self,
        id: PlspId,
        asker: Option<Asker>,
        remarks: Remarks,
    ) -> Option<Box<Remarks>> {
        let pce = asker.map(|asker| asker.pce);

        if !remarks.unknown_flags.is_empty() {
            let detail = format!("ignored unknown extended flag bits {:?}", remarks.unknown_flags);
            self.note(id, EventKind::Notice, pce, Some(detail.into()));
        }
        for object in &remarks.skipped {
            let (class, kind) = object.body.id();
            log::debug!("LSP {id}: skipped object {class}, type {kind}");
        }
        (!remarks.skipped.is_empty() || !remarks.unbound.is_empty()).then(|| Box::new(remarks))
    }

    /// An LSP has given these binding SIDs up.
    fn free_bindings(&mut self, sids: Vec<Sid>) {
        if !sids.is_empty() {
            self.retry_definitions();
            self.restitch(sids);
        }
    }

    /// Has the paths that start with these binding SIDs worked out again.
    pub(super) fn restitch(&mut self, sids: Vec<Sid>) {
        self.stitched.extend(
            sids.into_iter().flat_map(|sid| self.lsps.starting_with(sid)).map(|lsp| lsp.id),
        );
    }

    pub(super) fn delete(&mut self, id: PlspId, asker: Option<Asker>, why: &str) {
        self.rerank(id, |lsp| lsp.phase = Phase::Leaving);
        let Some(lsp) = self.lsps.get(id) else { return };
        let stage = Stage::Steering { then_remove: lsp.is_installed };
        if !lsp.spec.bindings.is_empty() {
            // Its binding SIDs are free at once, for the request right behind this one.
            let (sids, spec) = (lsp.spec.binding_sids().collect(), lsp.spec.clone());
            self.lsps.set_spec(id, Spec { bindings: Default::default(), ..spec });
            self.free_bindings(sids);
        }
        self.unsaved.insert(id);
        let news = News { asker, is_changed: true, detail: Some(why.into()), ..News::default() };
        self.jobs.insert(id, Job { stage, news, waiting: VecDeque::new() });
        self.steer_for(id);
    }

    /// Takes an LSP out of every table.
    pub(super) fn forget(&mut self, id: PlspId) -> Option<Box<Lsp>> {
        self.stop_state_timer(id);
        self.stop_computation(id);
        let lsp = self.lsps.remove(id)?;
        self.policies.remove(&lsp);
        *self.totals.lsps.entry(lsp.status.state).or_default() -= 1;
        self.totals.challenged.remove(&id);
        for peer in self.peers.values_mut() {
            peer.current.declined.remove(&id);
            peer.current.unreported.remove(&id);
        }
        self.free_bindings(lsp.spec.binding_sids().collect());
        if lsp.spec.candidate.is_some() {
            self.retry_definitions();
        }
        if self.locals.contains_key(&lsp.name) {
            // A definition waited for the name.
            self.tasks.push_back(super::Task::Define(lsp.name.clone()));
        }
        Some(lsp)
    }

    pub(super) fn handle_path_changed(&mut self, id: PlspId, state: Result<(), String>) {
        let Some(lsp) = self.lsps.get(id).filter(|lsp| lsp.is_installed && !lsp.is_refused) else {
            return;
        };
        let trouble = state.err().map(|reason| unresolved(&lsp.route, reason));
        if trouble.is_none() && !lsp.has_carried {
            self.unsaved.insert(id);
        }
        self.set_trouble(id, trouble);
    }

    /// Outside a job: the LSP's state follows once its policy has been steered.
    pub(super) fn set_trouble(&mut self, id: PlspId, trouble: Option<Arc<Trouble>>) {
        self.rerank(id, |lsp| {
            lsp.has_carried |= trouble.is_none();
            lsp.trouble = trouble;
        });
        match self.lsps.get(id).and_then(Lsp::policy) {
            Some(policy) => self.steer_later(policy, Some(Waiter::State(id))),
            None => self.refresh(id),
        }
    }

    pub(super) fn handle_recorded(&mut self, id: PlspId, route: Path) {
        let Some(lsp) = self.lsps.get_mut(id) else { return };
        let detail = Some(format!("recorded route {route}").into());
        lsp.recorded = Some(Box::new(route));
        match self.jobs.get_mut(&id) {
            Some(job) => job.news.is_changed = true,
            None => self.publish(id, News { is_changed: true, detail, ..News::default() }),
        }
    }
}

/// RFC 9603 5.2.1: a SID that the PCE wanted verified has an error code of its own.
fn unresolved(route: &Path, reason: String) -> Arc<Trouble> {
    let is_verified = |hop: &Hop| matches!(&hop.kind, HopKind::Srv6(segment) if segment.verify);
    let verify = route.iter().filter_map(|list| list.hops.first()).any(is_verified);
    Trouble::new(
        if verify { LspErrorCode::SID_VERIFICATION } else { LspErrorCode::UNKNOWN },
        reason,
    )
}

/// What a change does to the path and the lock, for the LSP's history.
fn difference(lsp: &Lsp, spec: &Spec, route: &Path) -> Option<String> {
    let path = (lsp.spec.path != spec.path || lsp.route != *route) && !spec.path.is_empty();
    let lock = (lsp.spec.lock != spec.lock).then(|| match spec.lock {
        Some(lock) => format!("lock {}", crate::config::LockMode::from(lock)),
        None => "no lock".into(),
    });
    let parts: Vec<_> = path.then(|| format!("path {route}")).into_iter().chain(lock).collect();
    (!parts.is_empty()).then(|| parts.join(", "))
}
