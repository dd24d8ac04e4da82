//! What can be known against a new definition of one of our own LSPs, or against its removal.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;

use super::operate::OperationError;
use crate::agent::Agent;
use crate::lsp::sids::{Claimant, Meaning};
use crate::lsp::{Author, Definition, Lsp, Refusal, Spec, lock};
use crate::wire::{ErrorCode, Name, PlspId, Sid};

/// What a new configuration changes of our own LSPs.
#[derive(Default)]
pub struct Edits {
    /// Removals come first, since they free binding SIDs. The rest is in the order of the file.
    order: VecDeque<Name>,
    /// `None` for a removal.
    by_name: BTreeMap<Name, Option<Definition>>,
    cleared: BTreeSet<Name>,
}

impl Edits {
    pub fn count(&self) -> usize {
        self.order.len()
    }

    pub fn remove(&mut self, name: Name) {
        self.order.push_back(name.clone());
        self.by_name.insert(name, None);
    }

    pub fn define(&mut self, definition: Definition) {
        self.order.push_back(definition.name.clone());
        self.by_name.insert(definition.name.clone(), Some(definition));
    }

    pub fn pop(&mut self) -> Option<(Name, Option<Definition>)> {
        self.cleared.pop_first();
        self.by_name.remove_entry(&self.order.pop_front()?)
    }
}

fn locked(name: &Name, refusal: &Refusal) -> OperationError {
    OperationError::Locked(format!("\"{name}\" is locked: {refusal}. Release the lock first"))
}

impl Agent {
    pub(super) fn check_edit(&self, edits: &mut Edits, index: usize) -> Result<(), OperationError> {
        let name = &edits.order[index];
        let Some(Some(definition)) = edits.by_name.get(name) else {
            let lsp = self.lsps.named(name).filter(|it| it.is_local() && !it.standing.is_leaving());
            return lsp.map_or(Ok(()), lock::allow_removal).map_err(|it| locked(name, &it));
        };
        if self.own.get(name).is_some_and(|old| old.author == Author::Host) {
            return Err(OperationError::Refused(format!(
                "the host has set an LSP named \"{name}\""
            )));
        }
        self.check_definition(definition)?;
        self.check_handover(definition, &edits.by_name, &mut edits.cleared)
    }

    /// What can be known against a definition before it is carried out.
    pub(super) fn check_definition(&self, definition: &Definition) -> Result<(), OperationError> {
        let name = &definition.name;
        let old = self.own.get(name);
        if old == Some(definition) && definition.author == Author::Configuration {
            return Ok(());
        }
        let lsp = self.lsps.named(name).filter(|lsp| !lsp.standing.is_leaving());
        // At a start a definition is taken even if it has to wait: a refusal would remove its LSP.
        if let Some(lsp) = lsp.filter(|lsp| old.is_some() && definition.is_new_to(lsp))
            && let Err(refusal) = self.planner().plan_definition(lsp, definition)
        {
            if refusal.code() == ErrorCode::MODIFICATION_BLOCKED {
                return Err(locked(name, &refusal));
            }
            // Any other path has been checked, and against the new configuration.
            if definition.leaves_path_of(lsp) && lsp.spec.path != definition.spec.path {
                let reason = format!("\"{name}\" could not keep the PCE's path: {refusal}");
                return Err(OperationError::Refused(reason));
            }
        }
        if lsp.is_some_and(|lsp| !lsp.is_local()) {
            return Err(OperationError::Refused(format!("a PCE's LSP is named \"{name}\"")));
        }
        if let IpAddr::V6(endpoint) = definition.spec.endpoint
            && let Some(other) = self.lsps.bound_to(Sid::Srv6(endpoint)).filter(|it| !it.is_local())
        {
            let reason = format!("{endpoint} is the binding SID of \"{}\"", other.name);
            return Err(OperationError::Refused(reason));
        }
        let id = lsp.map_or(PlspId::NONE, |lsp| lsp.id);
        // A configuration's tables have been held against each other.
        if definition.author == Author::Host {
            let checked = self.check_groups(id, &definition.spec, true);
            checked.map_err(|refusal| OperationError::Refused(refusal.reason))?;
        }
        let claimant = Claimant { id, policy: definition.spec.policy(id), is_operator: true };
        for sid in definition.spec.binding_sids() {
            match self.sid_table().obstacle(sid, claimant) {
                // Another of our own may be about to let go of it.
                Some(Meaning::Bound(other) | Meaning::Endpoint(other)) if other.is_local() => {}
                Some(meaning) => return Err(OperationError::Refused(meaning.refusal(sid).reason)),
                None => {}
            }
        }
        Ok(())
    }

    /// A binding SID or a discriminator passes between two of our LSPs once its holder has let go
    /// of it. So the holder must not keep it, nor itself be waiting, by way of others, for this one.
    /// `cleared` has the LSPs of which that is known.
    fn check_handover<'a>(
        &'a self,
        definition: &'a Definition,
        edited: &'a BTreeMap<Name, Option<Definition>>,
        cleared: &mut BTreeSet<Name>,
    ) -> Result<(), OperationError> {
        let mut chain = vec![(definition, self.in_the_way_of(definition))];
        let mut waiting = BTreeSet::from([&definition.name]);
        while let Some((taker, holders)) = chain.last_mut() {
            let Some(holder) = holders.next() else {
                waiting.remove(&taker.name);
                cleared.insert(taker.name.clone());
                chain.pop();
                continue;
            };
            let next = edited.get(&holder.name).map(Option::as_ref);
            let Some(next) = next.unwrap_or_else(|| self.own.get(&holder.name)) else { continue };
            let kept = clash(holder.id, &next.over(holder), taker);
            let awaited =
                clash(holder.id, &holder.spec, taker).filter(|_| waiting.contains(&holder.name));
            if let Some(what) = kept.or(awaited) {
                return Err(OperationError::Refused(format!(
                    "{what} belongs to \"{}\"; take it from that LSP in a reload of its own",
                    holder.name
                )));
            }
            if !cleared.contains(&next.name) && waiting.insert(&next.name) {
                chain.push((next, self.in_the_way_of(next)));
            }
        }
        Ok(())
    }

    fn in_the_way_of<'a>(&'a self, taker: &'a Definition) -> impl Iterator<Item = &'a Lsp> {
        let spec = &taker.spec;
        // The holders of a SID are all of one policy, so a taker that shares it meets none.
        let by_sid = spec.binding_sids().flat_map(|sid| {
            self.lsps.all_bound_to(sid).take_while(|lsp| !shares_policy(lsp, taker))
        });
        let identity = spec.policy(PlspId::NONE).zip(spec.candidate.as_ref());
        let by_identity = identity.into_iter().flat_map(|(policy, candidate)| {
            self.policies.identified_by(policy, candidate.id).filter_map(|id| self.lsps.get(id))
        });
        by_sid.chain(by_identity).filter(|lsp| lsp.name != taker.name)
    }
}

/// What an LSP with this spec holds that the definition wants for itself.
fn clash(id: PlspId, held: &Spec, taker: &Definition) -> Option<String> {
    let wanted = &taker.spec;
    match (&held.candidate, &wanted.candidate) {
        (Some(a), Some(b)) if held.policy(id) == wanted.policy(id) => {
            (a.id == b.id).then(|| format!("discriminator {}", a.id.discriminator))
        }
        _ => wanted
            .binding_sids()
            .find(|sid| held.binding_sids().any(|other| other == *sid))
            .map(|sid| format!("binding SID {sid}")),
    }
}

fn shares_policy(lsp: &Lsp, definition: &Definition) -> bool {
    definition.spec.candidate.is_some() && lsp.policy() == definition.spec.policy(lsp.id)
}
