//! Taking on a new configuration: what can be known against it, and then the difference. There may
//! be a million `[[lsp]]` tables, so each stage takes them a few at a time.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Instant;

use super::edits::Edits;
use super::operate::OperationError;
use crate::agent::Agent;
use crate::agent::part::queue::Review;
use crate::check::Tables;
use crate::config::Config;
use crate::lsp::Definition;
use crate::lsp::sids::protected;
use crate::wire::{Name, Sid};

/// How many tables one step takes.
const TABLES: usize = 64;

/// A configuration on its way in. Nothing changes until it is [`Progress::Adopted`].
pub struct Reload {
    /// The new one, and from then on the former.
    config: Config,
    stage: Stage,
    /// How far the stage has come.
    cursor: usize,
    tables: Tables,
    /// By their places in the new one: the tables that are as they were.
    is_unchanged: Vec<bool>,
    /// Whether what a table must pass has changed.
    has_new_rules: bool,
    edits: Edits,
    /// The definitions that were not in effect, and are tried again.
    unsettled: BTreeSet<Name>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Validating,
    Comparing,
    Defining,
    Checking,
    Applying,
    Freeing,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    Going,
    /// This step has put it in force. It can no longer be refused, and must be taken to its end.
    Adopted,
    Over,
}

impl Reload {
    fn enter(&mut self, stage: Stage) {
        (self.stage, self.cursor) = (stage, 0);
    }
}

impl Agent {
    /// Applies the difference. A configuration that cannot be applied changes nothing.
    pub fn reconfigure(&mut self, config: Config, now: Instant) -> Result<(), OperationError> {
        let mut reload = self.begin_reload(config)?;
        while self.continue_reload(&mut reload, now)? != Progress::Over {}
        Ok(())
    }

    /// The same in steps, between which the configuration must not be changed otherwise.
    pub fn begin_reload(&self, config: Config) -> Result<Reload, OperationError> {
        config.validate_settings()?;
        let fixed = [
            ("dataplane", config.dataplane != self.config.dataplane),
            ("state-dir", config.state_dir != self.config.state_dir),
            ("socket", config.socket != self.config.socket),
            ("[kernel]", config.kernel != self.config.kernel),
        ];
        if let Some((key, _)) = fixed.iter().find(|(_, changed)| *changed) {
            return Err(OperationError::Refused(format!("a change of {key} takes a restart")));
        }
        let (old, new) = (&self.config, &config);
        let has_new_rules = (&old.limits, &old.policy, &old.sr_mpls, &old.srv6, &old.addresses)
            != (&new.limits, &new.policy, &new.sr_mpls, &new.srv6, &new.addresses);
        let (tables, edits, unsettled) = Default::default();
        let (stage, is_unchanged) = (Stage::Validating, vec![false; config.lsps.len()]);
        Ok(Reload {
            config,
            stage,
            cursor: 0,
            tables,
            is_unchanged,
            has_new_rules,
            edits,
            unsettled,
        })
    }

    pub fn continue_reload(
        &mut self,
        reload: &mut Reload,
        now: Instant,
    ) -> Result<Progress, OperationError> {
        self.now = now;
        for _ in 0..TABLES {
            match self.reload_one(reload)? {
                Progress::Going => {}
                progress => return Ok(progress),
            }
        }
        Ok(Progress::Going)
    }

    fn reload_one(&mut self, reload: &mut Reload) -> Result<Progress, OperationError> {
        let (index, old, new) = (reload.cursor, &self.config, &reload.config);
        reload.cursor += 1;
        match reload.stage {
            Stage::Validating if index < new.lsps.len() => reload.tables.check(new, index)?,
            Stage::Validating => reload.enter(Stage::Comparing),
            Stage::Comparing if index < old.lsps.len() => {
                let table = &old.lsps[index];
                match reload.tables.place_of(&table.name) {
                    Some(place) => reload.is_unchanged[place] = new.lsps[place] == *table,
                    None => reload.edits.remove(table.name.as_str().into()),
                }
            }
            Stage::Comparing => reload.enter(Stage::Defining),
            Stage::Defining if index < new.lsps.len() => {
                let is_edited = !reload.is_unchanged[index];
                if is_edited || reload.has_new_rules {
                    let definition = new.definition(index)?;
                    if is_edited {
                        reload.edits.define(definition);
                    }
                }
            }
            Stage::Defining => reload.enter(Stage::Checking),
            Stage::Checking if index < reload.edits.count() => {
                self.check_edit(&mut reload.edits, index)?
            }
            Stage::Checking => {
                self.check_addresses(new)?;
                reload.config = self.adopt(std::mem::take(&mut reload.config));
                reload.unsettled = self.own.take_unsettled();
                reload.enter(Stage::Applying);
                return Ok(Progress::Adopted);
            }
            Stage::Applying => match reload.edits.pop() {
                Some((name, definition)) => {
                    reload.unsettled.remove(&name);
                    self.adopt_definition(name, definition);
                }
                None => match reload.unsettled.pop_first() {
                    Some(name) => self.queue.define([name]),
                    None => reload.enter(Stage::Freeing),
                },
            },
            Stage::Freeing => {
                if reload.config.lsps.pop().is_none() && !reload.tables.free_some() {
                    return Ok(Progress::Over);
                }
            }
        }
        Ok(Progress::Going)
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

    /// All but its LSPs. Returns the former configuration.
    pub(in crate::agent) fn adopt(&mut self, config: Config) -> Config {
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
        if (&old.on_demand, old.limits, &old.addresses)
            != (&new.on_demand, new.limits, &new.addresses)
        {
            self.demands.review(self.services.classes().demands());
        }
        self.adopt_pces();
        if !self.lsps.is_empty() && (forwarding || probes || reports || delegation) {
            let mut review = Review::empty();
            review.set(Review::REINSTALL, forwarding || probes);
            review.set(Review::REPORT, reports);
            self.queue.start_review(review);
        }
        old
    }

    fn adopt_pces(&mut self) {
        for pce in self.peers.configure(&self.config, self.now) {
            self.close(pce, "the PCE is no longer configured");
            self.peers.remove(pce);
            self.delegations.stop_waiting(pce);
        }
        self.restore_delegations();
    }

    pub(in crate::agent) fn adopt_definition(
        &mut self,
        name: Name,
        definition: Option<Definition>,
    ) {
        match definition {
            Some(definition) => self.own.insert(definition),
            None => drop(self.own.remove(&name)),
        }
        self.queue.define([name]);
    }
}
