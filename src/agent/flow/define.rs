//! LSPs of the head end's own: keeps each in line with its definition.

use crate::agent::Agent;
use crate::agent::part::queue::Task;
use crate::agent::plan::{Change, Planned};
use crate::event::{Event, EventKind};
use crate::lsp::{Definition, Lsp, Origin, Refusal, Spec, Standing, lock};
use crate::wire::{ErrorCode, Name, PlspId};

impl Agent {
    pub(super) fn remove_if_undefined(&mut self, id: PlspId) {
        if let Some(lsp) =
            self.lsps.get(id).filter(|lsp| lsp.is_local() && self.own.get(&lsp.name).is_none())
        {
            self.queue.push(Task::Define(lsp.name.clone()));
        }
    }

    pub(super) fn define(&mut self, name: &Name) {
        let definition = self.own.get(name).cloned();
        let outcome = match (self.lsps.named(name).map(|lsp| (lsp.id, lsp.origin)), definition) {
            (None | Some((_, Origin::Pce)), None) => Ok(()),
            (Some((id, Origin::Local { .. })), None) => return self.remove(id),
            (None, Some(definition)) => self.create_local(&definition),
            (Some((_, Origin::Pce)), Some(_)) => {
                Err(Refusal::unacceptable("a PCE's LSP has the name, and must go first"))
            }
            (Some((id, Origin::Local { .. })), Some(definition)) => {
                let is_changed = self.lsps.get(id).is_some_and(|lsp| definition.is_new_to(lsp));
                let outcome = if is_changed { self.redefine(id, &definition) } else { Ok(()) };
                self.confirm(id, &definition, is_changed);
                self.review_computation(id, &definition, is_changed);
                self.confirm_probes(id);
                outcome
            }
        };
        if let Err(refusal) = outcome {
            let is_in_use = [ErrorCode::BINDING_UNAVAILABLE, ErrorCode::NO_FREE_BINDING];
            if is_in_use.contains(&refusal.code()) || refusal.code().is_of_association() {
                self.own.wait(name.clone());
            }
            self.own.set_unsettled(name.clone());
            let detail = format!("the definition is not in effect: {refusal}");
            let event = Event::new(EventKind::RequestRefused, None, Some(detail.into()));
            self.events.push(Event { name: Some(name.clone()), ..event });
        }
    }

    fn remove(&mut self, id: PlspId) {
        if self.lsps.get(id).is_some_and(lock::outlives_definition) {
            let detail = "it is no longer defined, and stays until its lock is released";
            return self.note(id, EventKind::Notice, None, detail);
        }
        self.delete(id, None, "it is no longer defined");
    }

    /// What a definition does even to an LSP that has it already: it names its author, and has an
    /// install that the data plane refused tried again.
    fn confirm(&mut self, id: PlspId, definition: &Definition, is_changed: bool) {
        let Some(lsp) = self.lsps.get_mut(id) else { return };
        if !is_changed && matches!(lsp.standing, Standing::Refused(..)) {
            self.queue.push(Task::Reinstall { id, always: true });
        }
        if let Origin::Local { author, .. } = &mut lsp.origin
            && std::mem::replace(author, definition.author) != definition.author
        {
            self.lsps.mark_unsaved(id);
        }
    }

    pub(super) fn undefine(&mut self, name: &Name) {
        if let Some(lsp) = self.lsps.named(name).filter(|lsp| lsp.is_local()) {
            self.delete(lsp.id, None, "it is no longer defined");
        }
    }

    /// A dynamic LSP that is not delegated asks for its path. `revoke` and `grant` override the
    /// definition until that changes.
    fn review_computation(&mut self, id: PlspId, definition: &Definition, is_changed: bool) {
        let Some(lsp) = self.lsps.get(id) else { return };
        let is_delegated = match lsp.origin {
            Origin::Local { wants_delegation, .. } if !is_changed => wants_delegation,
            _ => definition.delegate,
        };
        // Under F no other path could be taken.
        let keeps_path = definition.leaves_path_of(lsp) || lsp.is_locked();
        let has_path = !lsp.spec.path.is_empty() || lsp.is_locked();
        let is_pinned = keeps_path && has_path && definition.over(lsp).is_forced();
        if is_delegated || is_pinned || !definition.spec.path.is_empty() {
            self.stop_computation(id);
        } else if is_changed || lsp.spec.path.is_empty() && !self.computations.wants(id) {
            self.start_computation(id);
        }
    }

    fn create_local(&mut self, definition: &Definition) -> Result<(), Refusal> {
        let id =
            self.lsps.next_id().ok_or_else(|| Refusal::unacceptable("every PLSP-ID is in use"))?;
        let mut change = self.planner().plan(id, definition.spec.clone())?;
        self.claim(id, &mut change.spec, true)?;
        self.insert(Lsp::new(
            id,
            definition.name.clone(),
            definition.origin(),
            change.spec.clone(),
            change.route.clone(),
        ));
        self.review_delegation(id);
        self.begin(id, change, None);
        self.review_computation(id, definition, true);
        Ok(())
    }

    fn redefine(&mut self, id: PlspId, definition: &Definition) -> Result<(), Refusal> {
        let Some(lsp) = self.lsps.get(id) else { return Ok(()) };
        match self.planner().plan_definition(lsp, definition) {
            Ok(change) => self.apply_definition(id, change, Some(definition.origin()))?,
            Err(refusal) => self.postpone(id, definition, refusal)?,
        }
        self.queue.push(Task::Review(id));
        Ok(())
    }

    /// Only the lock and the delegation change now. The rest is tried again at a reload, and when
    /// the lock is released.
    fn postpone(
        &mut self,
        id: PlspId,
        definition: &Definition,
        why: Refusal,
    ) -> Result<(), Refusal> {
        let Some(lsp) = self.lsps.get(id) else { return Ok(()) };
        let detail = format!("the definition waits: {why}");
        self.own.set_unsettled(definition.name.clone());
        // Says which definition waits, and differs from its fingerprint, so that it stays new.
        let mark = !definition.fingerprint;
        if matches!(lsp.origin, Origin::Local { fingerprint, .. } if fingerprint == mark) {
            self.note(id, EventKind::Notice, None, detail);
            return Ok(());
        }
        let spec = Spec { lock: definition.over(lsp).lock, ..lsp.spec.clone() };
        let mut origin = lsp.origin;
        if let Origin::Local { fingerprint, wants_delegation, floor, author, .. } = &mut origin {
            (*fingerprint, *author) = (mark, definition.author);
            (*wants_delegation, *floor) = (definition.delegate, definition.spec.lock);
        }
        let is_released = lsp.is_locked() && !spec.is_forced();
        self.apply_definition(id, self.planner().plan_in_place(id, spec)?, Some(origin))?;
        if !is_released {
            self.record_refusal(None, id, None, why.code(), detail);
        }
        Ok(())
    }

    pub(super) fn revive(&mut self, id: PlspId) {
        let Some(lsp) = self.lsps.get(id).filter(|lsp| !lsp.standing.is_leaving()) else { return };
        // Without a lock, a dynamic LSP asks for a new path.
        let has_path = self.own.get(&lsp.name).is_some_and(|defined| !defined.spec.path.is_empty());
        if lsp.is_own_without_path() && (has_path || lsp.is_locked()) {
            self.revert(id);
        }
    }

    /// Drops everything that a PCE has set, and that no lock holds.
    pub(super) fn revert(&mut self, id: PlspId) {
        let Some(lsp) = self.lsps.get(id) else { return };
        let (is_locked, present) = (lsp.is_locked(), lsp.spec.clone());
        let mut failure = None;
        for spec in lock::reversions(lsp, self.own.get(&lsp.name)) {
            let planned = match is_locked {
                true if spec == present => return,
                true => self.planner().plan_in_place(id, spec).and_then(|change| {
                    let lsp = self.lsps.get(id).ok_or(ErrorCode::INTERNAL)?;
                    lock::check_reversion(lsp, &change.route).map(|()| change)
                }),
                false => self.planner().plan(id, spec),
            };
            match planned.and_then(|change| self.apply_definition(id, change, None)) {
                Ok(()) => return,
                Err(refusal) => failure = Some(refusal),
            }
        }
        if let Some(refusal) = failure {
            let detail = format!("it cannot go back to its definition: {refusal}");
            self.note(id, EventKind::Notice, None, detail);
        }
    }

    fn apply_definition(
        &mut self,
        id: PlspId,
        mut change: Change,
        origin: Option<Origin>,
    ) -> Result<(), Refusal> {
        self.claim(id, &mut change.spec, true)?;
        if let Some(lsp) = self.lsps.get(id) {
            let given_up = lsp
                .spec
                .bindings
                .iter()
                .filter(|held| change.spec.binding_sids().all(|kept| Some(kept) != held.sid));
            change.remarks.unbound = given_up.cloned().collect();
            if change.spec.path.is_empty() && !lsp.is_locked() {
                let planned = Planned::default();
                change = Change { remarks: change.remarks, ..Change::new(change.spec, planned) };
            }
        }
        self.begin(id, Change { origin, ..change }, None);
        Ok(())
    }
}
