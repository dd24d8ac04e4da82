//! Taking on a new configuration: what can be known against it, and then the difference.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use super::operate::OperationError;
use crate::agent::Agent;
use crate::agent::part::own::Author;
use crate::agent::part::queue::Review;
use crate::config::Config;
use crate::lsp::{Definition, Lsp, Spec};
use crate::wire::{ErrorCode, Name, PlspId};

impl Agent {
    /// Applies the difference. A configuration that cannot be applied changes nothing.
    pub fn reconfigure(&mut self, config: Config, now: Instant) -> Result<(), OperationError> {
        self.now = now;
        config.validate()?;
        let fixed = [
            ("dataplane", config.dataplane != self.config.dataplane),
            ("state-dir", config.state_dir != self.config.state_dir),
            ("socket", config.socket != self.config.socket),
            ("[kernel]", config.kernel != self.config.kernel),
        ];
        if let Some((key, _)) = fixed.iter().find(|(_, changed)| *changed) {
            return Err(OperationError::Refused(format!("a change of {key} takes a restart")));
        }
        let definitions = Definition::all(&config);
        let by_name: BTreeMap<_, _> = definitions.iter().map(|new| (&new.name, new)).collect();
        for definition in by_name.values() {
            self.check_definition(definition)?;
            self.check_handover(definition, &by_name)?;
        }
        self.adopt(config, definitions);
        Ok(())
    }

    pub(in crate::agent) fn adopt(&mut self, config: Config, definitions: Vec<Definition>) {
        let old = std::mem::replace(&mut self.config, config);
        let new = &self.config;
        let forwarding = (&old.steering, &old.policy, &old.sr_mpls, &old.srv6)
            != (&new.steering, &new.policy, &new.sr_mpls, &new.srv6);
        let reports = (&old.addresses, &old.policy) != (&new.addresses, &new.policy);
        let delegation = old.pces != new.pces;
        if forwarding {
            self.policies.configure(&new.steering, new.policy.drop_upon_invalid);
        }
        self.adopt_pces();
        self.adopt_definitions(definitions);
        if !self.lsps.is_empty() && (forwarding || delegation) {
            self.queue.start_review(if forwarding { Review::Forwarding } else { Review::Control });
        }
        if reports {
            for peer in self.peers.iter_mut().filter(|peer| peer.is_up()) {
                peer.backlog().hold(self.lsps.after(PlspId::NONE).map(|lsp| lsp.id));
            }
        }
    }

    fn adopt_pces(&mut self) {
        for pce in self.peers.configure(&self.config, self.now) {
            self.close(pce, "the PCE is no longer configured");
            self.peers.remove(pce);
            self.delegations.stop_waiting(pce);
        }
        self.restore_delegations();
    }

    fn adopt_definitions(&mut self, definitions: Vec<Definition>) {
        // Removals first: they free binding SIDs.
        self.queue.define(self.own.configure(definitions));
        self.queue.define(self.config.lsps.iter().map(|lsp| Name::from(lsp.name.as_str())));
    }

    /// What can be known against a definition before it is carried out.
    pub(super) fn check_definition(&self, definition: &Definition) -> Result<(), OperationError> {
        let name = &definition.name;
        let old = self.own.get(name);
        if old == Some(definition) {
            return Ok(());
        }
        let lsp = self.lsps.named(name).filter(|lsp| !lsp.standing.is_leaving());
        // At a start a definition is taken even if it has to wait: a refusal would remove its LSP.
        if let Some(lsp) = lsp.filter(|lsp| old.is_some() && definition.is_new_to(lsp))
            && let Err(refusal) = self.planner().plan_definition(lsp, definition)
        {
            if refusal.code() == ErrorCode::MODIFICATION_BLOCKED {
                let reason = format!("\"{name}\" is locked: {refusal}. Release the lock first");
                return Err(OperationError::Locked(reason));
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
        for sid in definition.spec.binding_sids() {
            let refuse =
                |why: String| Err(OperationError::Refused(format!("binding SID {sid} {why}")));
            match self.lsps.bound_to(sid) {
                None if self.sids.is_foreign(sid) => {
                    return refuse("has somebody else's route in the kernel".into());
                }
                Some(other) if !other.is_local() && !shares_policy(other, definition) => {
                    return refuse(format!("belongs to \"{}\"", other.name));
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// A binding SID or a discriminator passes between two of our LSPs once its holder has let go
    /// of it. So the holder must not keep it, nor itself be waiting, by way of others, for this one.
    fn check_handover(
        &self,
        definition: &Definition,
        all: &BTreeMap<&Name, &Definition>,
    ) -> Result<(), OperationError> {
        let (mut takers, mut seen) = (vec![definition], BTreeSet::new());
        while let Some(taker) = takers.pop() {
            for holder in self.in_the_way_of(taker) {
                let hosts = self
                    .own
                    .get(&holder.name)
                    .filter(|_| self.own.author(&holder.name) == Some(Author::Host));
                let Some(next) = all.get(&holder.name).copied().or(hosts) else {
                    continue;
                };
                let kept = clash(holder.id, &next.over(holder), taker);
                let awaited = clash(holder.id, &holder.spec, taker).filter(|_| next == definition);
                if let Some(what) = kept.or(awaited) {
                    return Err(OperationError::Refused(format!(
                        "{what} belongs to \"{}\"; take it from that LSP in a reload of its own",
                        holder.name
                    )));
                }
                takers.extend(seen.insert(holder.id).then_some(next));
            }
        }
        Ok(())
    }

    fn in_the_way_of(&self, taker: &Definition) -> impl Iterator<Item = &Lsp> {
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
