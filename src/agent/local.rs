//! LSPs of the head end's own: keeps each in line with its definition.

use super::Agent;
use super::change::Change;
use super::task::Task;
use crate::event::{Event, EventKind};
use crate::lsp::rules::binding;
use crate::lsp::{Definition, Lsp, Origin, Refusal, Spec};
use crate::wire::{ErrorCode, Name, PlspId, Sid};

pub struct Local {
    pub definition: Definition,
    /// Defined through the API. A new configuration leaves it alone.
    pub is_hosts: bool,
}

impl Agent {
    pub(super) fn remove_if_undefined(&mut self, id: PlspId) {
        if let Some(lsp) =
            self.lsps.get(id).filter(|lsp| lsp.is_local() && !self.locals.contains_key(&lsp.name))
        {
            self.tasks.push_back(Task::Define(lsp.name.clone()));
        }
    }

    pub(super) fn define(&mut self, name: &Name) {
        let definition = self.locals.get(name).map(|local| local.definition.clone());
        let outcome = match (self.lsps.named(name).map(|lsp| (lsp.id, lsp.origin)), definition) {
            (None | Some((_, Origin::Pce)), None) => Ok(()),
            (Some((id, Origin::Local { .. })), None) => {
                return self.delete(id, None, "it is no longer defined");
            }
            (None, Some(definition)) => self.create_local(&definition),
            (Some((_, Origin::Pce)), Some(_)) => {
                Err(Refusal::unacceptable("a PCE's LSP has the name, and must go first"))
            }
            (Some((id, Origin::Local { fingerprint, .. })), Some(definition)) => {
                let is_changed = fingerprint != definition.fingerprint;
                let has_path = self.lsps.get(id).is_some_and(|lsp| !lsp.spec.path.is_empty());
                let outcome = if is_changed { self.redefine(id, &definition) } else { Ok(()) };
                if !definition.asks_for_path() {
                    self.stop_computation(id);
                } else if is_changed || !has_path && !self.computations.contains_key(&id) {
                    self.start_computation(id);
                }
                outcome
            }
        };
        if let Err(refusal) = outcome {
            if matches!(refusal.code(), ErrorCode::BINDING_UNAVAILABLE | ErrorCode::NO_FREE_BINDING)
            {
                self.unbound_locals.insert(name.clone());
            }
            let detail = format!("the definition is not in effect: {refusal}");
            let event = Event::new(EventKind::RequestRefused, None, Some(detail.into()));
            self.events.push_back(Event { name: Some(name.clone()), ..event });
        }
    }

    pub(super) fn undefine(&mut self, name: &Name) {
        if let Some(lsp) = self.lsps.named(name).filter(|lsp| lsp.is_local()) {
            self.delete(lsp.id, None, "it is no longer defined");
        }
    }

    /// An LSP has given these binding SIDs up.
    pub(super) fn free_bindings(&mut self, sids: Vec<Sid>) {
        if !sids.is_empty() {
            self.tasks
                .extend(std::mem::take(&mut self.unbound_locals).into_iter().map(Task::Define));
            self.restitch(sids);
        }
    }

    fn create_local(&mut self, definition: &Definition) -> Result<(), Refusal> {
        let id =
            self.lsps.next_id().ok_or_else(|| Refusal::unacceptable("every PLSP-ID is in use"))?;
        let mut change = self.plan(id, definition.spec.clone())?;
        self.claim(id, &mut change.spec)?;
        self.insert(Lsp::new(
            id,
            definition.name.clone(),
            definition.origin(),
            change.spec.clone(),
            change.route.clone(),
        ));
        self.review_delegation(id);
        self.begin(id, change, None);
        if definition.asks_for_path() {
            self.start_computation(id);
        }
        Ok(())
    }

    /// The definition's spec, with the binding SID that the LSP was allocated in the same policy.
    fn as_defined(lsp: &Lsp, definition: &Definition) -> Spec {
        let mut spec = definition.spec.clone();
        if spec.policy(lsp.id) != lsp.policy() {
            return spec;
        }
        for wanted in spec.bindings.iter_mut().filter(|wanted| wanted.sid.is_none()) {
            let held = lsp
                .spec
                .bindings
                .iter()
                .find(|held| binding::is_label(held) == binding::is_label(wanted));
            *wanted = held.unwrap_or(wanted).clone();
        }
        spec
    }

    /// What a PCE has given the LSP stays: its lock, and its path unless the operator has written
    /// another or taken the delegation away.
    pub(super) fn redefined(lsp: &Lsp, definition: &Definition) -> Spec {
        let mut spec = Self::as_defined(lsp, definition);
        let Origin::Local { floor, path_fingerprint, .. } = lsp.origin else { return spec };
        let is_pces = spec.path.is_empty()
            || definition.delegate && path_fingerprint == definition.path_fingerprint;
        let has_same_ends = spec.endpoint == lsp.spec.endpoint;
        if is_pces && has_same_ends && spec.setup_type == lsp.spec.setup_type {
            spec.path = lsp.spec.path.clone();
        }
        if let Some(lock) = lsp.spec.lock.filter(|lock| Some(*lock) != floor) {
            spec.lock = Some(spec.lock.unwrap_or_default() | (lock - floor.unwrap_or_default()));
        }
        spec
    }

    fn redefine(&mut self, id: PlspId, definition: &Definition) -> Result<(), Refusal> {
        let Some(lsp) = self.lsps.get(id) else { return Ok(()) };
        let spec = Self::redefined(lsp, definition);
        let (held, before) = (Spec { lock: spec.lock, ..lsp.spec.clone() }, lsp.origin);
        let mut origin = definition.origin();
        let change = match self.plan(id, spec) {
            Err(refusal) if refusal.code() == ErrorCode::MODIFICATION_BLOCKED => {
                // Only the flags change now. The rest is tried again when the lock is released.
                self.record_refusal(
                    None,
                    id,
                    None,
                    refusal.code(),
                    format!("the definition waits: {refusal}"),
                );
                if let (
                    Origin::Local { fingerprint, path_fingerprint, .. },
                    Origin::Local { path_fingerprint: old, .. },
                ) = (&mut origin, before)
                {
                    (*fingerprint, *path_fingerprint) = (!*fingerprint, old);
                }
                self.plan(id, held)
            }
            planned => planned,
        };
        self.apply_definition(id, change?, Some(origin))?;
        self.tasks.push_back(Task::Review(id));
        Ok(())
    }

    /// Drops everything that a PCE has set.
    pub(super) fn revert(&mut self, id: PlspId) {
        let Some(lsp) = self.lsps.get(id) else { return };
        let Some(local) = self.locals.get(&lsp.name) else { return };
        let planned = self.plan(id, Self::as_defined(lsp, &local.definition));
        if let Err(refusal) = planned.and_then(|change| self.apply_definition(id, change, None)) {
            self.note(
                id,
                EventKind::Notice,
                None,
                Some(format!("it cannot go back to its definition: {refusal}").into()),
            );
        }
    }

    fn apply_definition(
        &mut self,
        id: PlspId,
        mut change: Change,
        origin: Option<Origin>,
    ) -> Result<(), Refusal> {
        self.claim(id, &mut change.spec)?;
        if let Some(lsp) = self.lsps.get(id) {
            let given_up = lsp
                .spec
                .bindings
                .iter()
                .filter(|held| change.spec.binding_sids().all(|kept| Some(kept) != held.sid));
            change.remarks.unbound = given_up.cloned().collect();
            if change.spec.path.is_empty() && !lsp.is_locked() {
                let planned = super::plan::Planned { route: Default::default(), obstacle: None };
                change = Change { remarks: change.remarks, ..Change::new(change.spec, planned) };
            }
        }
        self.begin(id, Change { origin, ..change }, None);
        Ok(())
    }
}
