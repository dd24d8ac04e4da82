//! Taking on a new configuration: what can be known against it, and then the difference.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Instant;

use super::operate::OperationError;
use crate::agent::Agent;
use crate::agent::part::queue::Review;
use crate::config::{Config, ConfigError, LspConfig};
use crate::lsp::sids::{Claimant, Meaning, protected};
use crate::lsp::{Author, Definition, Lsp, Refusal, Spec, lock};
use crate::wire::{ErrorCode, Name, PlspId, Sid};

/// What a new configuration changes of our own LSPs.
pub struct Edits {
    /// In the order of the file.
    pub defined: Vec<Definition>,
    pub removed: Vec<Name>,
}

impl Edits {
    /// Checks the new configuration. A table that is as it was costs only the comparison.
    fn between(old: &Config, new: &Config) -> Result<Self, ConfigError> {
        let same = |pair: &(&LspConfig, &LspConfig)| pair.0 == pair.1;
        let head = old.lsps.iter().zip(&new.lsps).take_while(same).count();
        let (old_rest, new_rest) = (&old.lsps[head..], &new.lsps[head..]);
        let tail = old_rest.iter().rev().zip(new_rest.iter().rev()).take_while(same).count();
        let edited = head..new.lsps.len() - tail;
        let former = old_rest[..old_rest.len() - tail].iter().map(|table| (&table.name, table));
        let mut former: BTreeMap<_, _> = former.collect();

        // What a table must pass depends on these.
        let same_rules = (&old.limits, &old.policy, &old.sr_mpls, &old.srv6, &old.addresses)
            == (&new.limits, &new.policy, &new.sr_mpls, &new.srv6, &new.addresses);
        let mut defined = Vec::new();
        new.validate_tables(|index| {
            let table = &new.lsps[index];
            let is_edited = edited.contains(&index) && former.remove(&table.name) != Some(table);
            if is_edited || !same_rules {
                defined.extend(Some(new.definition(index)?).filter(|_| is_edited));
            }
            Ok(())
        })?;
        new.validate_groups()?;
        new.validate_templates()?;
        Ok(Self { defined, removed: former.into_keys().map(|name| name.as_str().into()).collect() })
    }
}

fn locked(name: &Name, refusal: &Refusal) -> OperationError {
    OperationError::Locked(format!("\"{name}\" is locked: {refusal}. Release the lock first"))
}

impl Agent {
    /// Applies the difference. A configuration that cannot be applied changes nothing.
    pub fn reconfigure(&mut self, config: Config, now: Instant) -> Result<(), OperationError> {
        self.now = now;
        let edits = Edits::between(&self.config, &config)?;
        let fixed = [
            ("dataplane", config.dataplane != self.config.dataplane),
            ("state-dir", config.state_dir != self.config.state_dir),
            ("socket", config.socket != self.config.socket),
            ("[kernel]", config.kernel != self.config.kernel),
        ];
        if let Some((key, _)) = fixed.iter().find(|(_, changed)| *changed) {
            return Err(OperationError::Refused(format!("a change of {key} takes a restart")));
        }
        self.check_edits(&edits)?;
        self.check_addresses(&config)?;
        self.adopt(config, edits);
        Ok(())
    }

    fn check_edits(&self, Edits { defined, removed }: &Edits) -> Result<(), OperationError> {
        for lsp in removed.iter().filter_map(|name| self.lsps.named(name)) {
            if lsp.is_local() && !lsp.standing.is_leaving() {
                lock::allow_removal(lsp).map_err(|refusal| locked(&lsp.name, &refusal))?;
            }
        }
        let defined_by_name = defined.iter().map(|new| (&new.name, Some(new)));
        let by_name = defined_by_name.chain(removed.iter().map(|name| (name, None))).collect();
        let mut cleared = BTreeSet::new();
        for definition in defined {
            if self.own.get(&definition.name).is_some_and(|old| old.author == Author::Host) {
                let reason = format!("the host has set an LSP named \"{}\"", definition.name);
                return Err(OperationError::Refused(reason));
            }
            self.check_definition(definition)?;
            self.check_handover(definition, &by_name, &mut cleared)?;
        }
        Ok(())
    }

    /// A binding SID's route would capture the packets for an address that we come to depend on.
    fn check_addresses(&self, config: &Config) -> Result<(), OperationError> {
        for address in config.pces.iter().map(|pce| &pce.address).chain(&config.addresses) {
            if let IpAddr::V6(address) = *address
                && let Some(lsp) = self.lsps.bound_to(Sid::Srv6(address))
                && protected(Sid::Srv6(address), &self.config).is_none()
            {
                let reason = format!("{address} is the binding SID of \"{}\"", lsp.name);
                return Err(OperationError::Refused(reason));
            }
        }
        Ok(())
    }

    pub(in crate::agent) fn adopt(&mut self, config: Config, edits: Edits) {
        let old = std::mem::replace(&mut self.config, config);
        let new = &self.config;
        let forwarding = (&old.steering, &old.policy, &old.sr_mpls, &old.srv6)
            != (&new.steering, &new.policy, &new.sr_mpls, &new.srv6);
        let probes = old.liveness != new.liveness
            || old.addresses != new.addresses && self.probed().next().is_some();
        let reports = (&old.addresses, &old.policy) != (&new.addresses, &new.policy);
        let delegation = old.pces != new.pces;
        if forwarding {
            self.policies.configure(&new.steering, new.policy.drop_upon_invalid);
        }
        if (&old.on_demand, old.limits) != (&new.on_demand, new.limits) {
            self.demands.review(self.services.classes().demands());
        }
        self.adopt_pces();
        self.adopt_definitions(edits);
        if !self.lsps.is_empty() && (forwarding || probes || reports || delegation) {
            let mut review = Review::empty();
            review.set(Review::REINSTALL, forwarding || probes);
            review.set(Review::REPORT, reports);
            self.queue.start_review(review);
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

    fn adopt_definitions(&mut self, Edits { defined, removed }: Edits) {
        removed.iter().for_each(|name| _ = self.own.remove(name));
        // Removals first: they free binding SIDs.
        self.queue.define(removed);
        let mut unsettled = self.own.take_unsettled();
        for definition in defined {
            unsettled.remove(&definition.name);
            self.queue.define([definition.name.clone()]);
            self.own.insert(definition);
        }
        self.queue.define(unsettled);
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
        edited: &BTreeMap<&Name, Option<&'a Definition>>,
        cleared: &mut BTreeSet<&'a Name>,
    ) -> Result<(), OperationError> {
        let mut chain = vec![(definition, self.in_the_way_of(definition))];
        let mut waiting = BTreeSet::from([&definition.name]);
        while let Some((taker, holders)) = chain.last_mut() {
            let Some(holder) = holders.next() else {
                waiting.remove(&taker.name);
                cleared.insert(&taker.name);
                chain.pop();
                continue;
            };
            let next = edited.get(&holder.name).copied();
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
