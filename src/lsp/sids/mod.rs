//! What each SID means on this node, and so which ones an LSP can have as its binding SIDs.

mod allocator;

use std::collections::{BTreeMap, BTreeSet};

use self::allocator::Allocator;
use super::rules::binding;
use super::{Database, Lsp, PolicyKey, Refusal, Spec};
use crate::config::Config;
use crate::wire::*;

#[derive(Default)]
pub struct Sids {
    /// The labels that others have routes for.
    foreign: BTreeSet<Label>,
    /// Binding SIDs of changes that the data plane has yet to answer, and their policies.
    reserved: BTreeMap<(Sid, PlspId), Option<PolicyKey>>,
    allocator: Allocator,
}

impl Sids {
    pub fn set_foreign_labels(&mut self, labels: BTreeSet<Label>) {
        self.foreign = labels;
    }

    pub fn set_foreign_label(&mut self, label: Label, is_foreign: bool) {
        match is_foreign {
            true => self.foreign.insert(label),
            false => self.foreign.remove(&label),
        };
    }

    /// Keeps what a change needs until the data plane has answered it.
    pub fn reserve(&mut self, id: PlspId, spec: &Spec) {
        self.reserved.extend(spec.binding_sids().map(|sid| ((sid, id), spec.policy(id))));
    }

    pub fn release(&mut self, id: PlspId, spec: &Spec) {
        spec.binding_sids().for_each(|sid| _ = self.reserved.remove(&(sid, id)));
    }

    pub fn is_foreign(&self, sid: Sid) -> bool {
        matches!(sid, Sid::Mpls(label) if self.foreign.contains(&label))
    }

    /// An LSP outside `policy` that holds a binding SID, or is about to.
    fn rival_for<'a>(
        &self,
        sid: Sid,
        id: PlspId,
        policy: Option<PolicyKey>,
        lsps: &'a Database,
    ) -> Option<&'a Lsp> {
        // Its holders are all of one policy, so one speaks for them.
        let holder =
            lsps.all_bound_to(sid).find(|lsp| lsp.id != id).map(|lsp| (lsp.id, lsp.policy()));
        let pending = self.reserved.range((sid, PlspId::NONE)..=(sid, PlspId::MAX));
        let mut others = pending.map(|((_, other), theirs)| (*other, *theirs)).chain(holder);
        let (rival, _) = others.find(|(_, theirs)| policy.is_none() || *theirs != policy)?;
        lsps.get(rival)
    }

    /// Checks that the spec's binding SIDs are free, and fills in those left to us: from `shared`,
    /// which its policy has already, or else from the configured range.
    pub fn claim(
        &mut self,
        id: PlspId,
        spec: &mut Spec,
        shared: &[Sid],
        lsps: &Database,
        config: &Config,
    ) -> Result<(), Refusal> {
        let policy = spec.policy(id);
        for sid in spec.binding_sids() {
            // Held even by a path that is down, it would take over the paths that start with it.
            if self.is_foreign(sid) && lsps.bound_to(sid).is_none() {
                let reason = format!("label {sid} has somebody else's route in the kernel");
                return Err(Refusal::new(ErrorCode::BINDING_UNAVAILABLE, reason));
            }
            if let Some(rival) = self.rival_for(sid, id, policy, lsps) {
                let reason = format!("binding SID {sid} belongs to \"{}\"", rival.name);
                return Err(Refusal::new(ErrorCode::BINDING_UNAVAILABLE, reason));
            }
        }
        while let Some(index) = spec.bindings.iter().position(|wanted| wanted.sid.is_none()) {
            let label = binding::is_label(&spec.bindings[index]);
            let fits = |sid: &Sid| {
                matches!(sid, Sid::Mpls(_)) == label
                    && self.rival_for(*sid, id, policy, lsps).is_none()
            };
            let sid = match shared.iter().copied().find(fits) {
                Some(sid) => sid,
                None => self.allocate(spec, label, lsps, config)?,
            };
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

    fn allocate(
        &mut self,
        spec: &Spec,
        label: bool,
        lsps: &Database,
        config: &Config,
    ) -> Result<Sid, Refusal> {
        let is_free = |sid| {
            let mut own = spec.binding_sids().chain(spec.path.first_sids());
            self.rival_for(sid, PlspId::NONE, None, lsps).is_none()
                && !self.is_foreign(sid)
                && own.all(|own| own != sid)
        };
        let mut allocator = self.allocator;
        let sid = allocator.allocate(label, config, is_free);
        self.allocator = allocator;
        sid.ok_or_else(|| {
            let key = if label { "sr-mpls.binding-range" } else { "srv6.binding-prefix" };
            Refusal::new(ErrorCode::NO_FREE_BINDING, format!("{key} is not set, or is used up"))
        })
    }
}
