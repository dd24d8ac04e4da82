//! What an operator, or a program that links the library, can ask of a running agent.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Instant;

use serde::Serialize;

use super::Agent;
use super::local::Local;
use super::peer::{Current, Peer};
use super::task::{News, Stage, Task};
use crate::config::{Config, ConfigError, LspConfig};
use crate::event::EventKind;
use crate::lsp::{Control, Definition, Lsp, Origin, PceId, Phase, Spec};
use crate::path::Path;
use crate::session::{Bounds, Session, Settings};
use crate::wire::{CloseReason, ErrorCode, Name, PlspId};

/// Why an operation was not carried out. Nothing has changed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OperationError {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error("there is no LSP named \"{0}\"")]
    UnknownLsp(Name),
    #[error("there is no LSP with PLSP-ID {0}")]
    UnknownPlspId(PlspId),
    #[error("{0} is not a configured PCE")]
    UnknownPce(SocketAddr),
    /// The LSP's lock forbids the new path.
    #[error("{0}")]
    Locked(String),
    /// It cannot be done in the present state.
    #[error("{0}")]
    Refused(String),
}

/// What would happen to a proposed path.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    pub accepted: bool,
    pub reason: String,
}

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
        for definition in config.lsps.iter().filter_map(|lsp| Definition::new(lsp, &config).ok()) {
            self.check_definition(&definition)?;
        }
        self.adopt(config);
        Ok(())
    }

    pub(super) fn adopt(&mut self, config: Config) {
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
        self.adopt_definitions();
        if !self.lsps.is_empty() && (forwarding || delegation) {
            self.start_review(forwarding);
        }
        if reports {
            for peer in self.peers.values_mut().filter(|peer| peer.session.up().is_some()) {
                peer.current.unreported.extend(self.lsps.after(PlspId::NONE).map(|lsp| lsp.id));
            }
        }
    }

    fn adopt_pces(&mut self) {
        let kept: BTreeSet<_> = self.config.pces.iter().map(|pce| pce.socket_address()).collect();
        let gone: Vec<_> = self
            .peers
            .iter()
            .filter(|(_, peer)| !kept.contains(&peer.address()))
            .map(|(pce, _)| *pce)
            .collect();
        for pce in gone {
            self.close(pce, "the PCE is no longer configured");
            self.peers.remove(&pce);
        }
        let bounds = Bounds::new(&self.config);
        for (place, config) in self.config.pces.iter().enumerate() {
            let settings = Settings::new(&self.config, config, self.forwardable);
            if let Some(peer) =
                self.peers.values_mut().find(|peer| peer.address() == config.socket_address())
            {
                if *peer.session.settings() != settings || !peer.config.has_same_transport(config) {
                    peer.session.restart(settings, "its configuration changed".into(), self.now);
                }
                (peer.config, peer.place, peer.session.bounds) = (config.clone(), place, bounds);
                continue;
            }
            self.last_pce.0 += 1;
            let peer = Peer {
                config: config.clone(),
                place,
                session: Session::new(settings, bounds, self.seeds.u64(..), self.now),
                local: None,
                last_failure: None,
                last_error: None,
                lost: None,
                lapses: None,
                current: Current::default(),
            };
            self.peers.insert(self.last_pce, peer);
        }
    }

    fn close(&mut self, pce: PceId, why: &str) {
        let Some(peer) = self.peers.get_mut(&pce) else { return };
        let was_up = peer.session.up().is_some();
        peer.session.close(CloseReason::UNEXPLAINED, why.into(), self.now);
        self.commands.extend(
            std::iter::from_fn(|| peer.session.poll_command()).map(|command| (pce, command)),
        );
        if was_up {
            self.handle_session_down(pce, true, why.into());
        }
    }

    /// Closes every session. Paths stay where they are.
    pub fn shut_down(&mut self, now: Instant) {
        self.now = now;
        for pce in self.peers.keys().copied().collect::<Vec<_>>() {
            self.close(pce, "headend is stopping");
        }
    }

    fn adopt_definitions(&mut self) {
        let old: Vec<_> =
            self.locals.extract_if(.., |_, local| !local.is_hosts).map(|(name, _)| name).collect();
        for definition in
            self.config.lsps.iter().filter_map(|lsp| Definition::new(lsp, &self.config).ok())
        {
            self.locals.insert(definition.name.clone(), Local { definition, is_hosts: false });
        }
        // Removals first: they free binding SIDs.
        let removed = old.into_iter().filter(|name| !self.locals.contains_key(name));
        let defined = self.config.lsps.iter().map(|lsp| Name::from(lsp.name.as_str()));
        self.tasks.extend(removed.chain(defined).map(Task::Define));
    }

    /// What can be known against a definition before it is carried out.
    fn check_definition(&self, definition: &Definition) -> Result<(), OperationError> {
        let name = &definition.name;
        let old = self.locals.get(name).map(|local| &local.definition);
        if old == Some(definition) {
            return Ok(());
        }
        let lsp = self.lsps.named(name).filter(|lsp| lsp.phase != Phase::Leaving);
        if lsp.is_some_and(|lsp| !lsp.is_local()) {
            return Err(OperationError::Refused(format!("a PCE's LSP is named \"{name}\"")));
        }
        for sid in definition.spec.binding_sids() {
            let is_rival = |other: &&Lsp| {
                !other.is_local()
                    && (definition.spec.candidate.is_none()
                        || other.policy() != definition.spec.policy(other.id))
            };
            if let Some(other) = self.lsps.bound_to(sid).filter(is_rival) {
                return Err(OperationError::Refused(format!(
                    "binding SID {sid} belongs to \"{}\"",
                    other.name
                )));
            }
        }
        let moves = old.is_some_and(|old| old.spec.path != definition.spec.path);
        if let Some(lsp) = lsp.filter(|_| moves)
            && let Err(refusal) = self.plan(lsp.id, Self::redefined(lsp, definition))
            && refusal.code() == ErrorCode::MODIFICATION_BLOCKED
        {
            return Err(OperationError::Locked(format!(
                "\"{name}\" is locked: {refusal}. Release the lock first"
            )));
        }
        Ok(())
    }

    /// Adds or changes an LSP of the host's.
    pub fn set_lsp(&mut self, lsp: &LspConfig) -> Result<(), OperationError> {
        let definition = Definition::new(lsp, &self.config)
            .map_err(|fault| ConfigError::at(fault.key, fault.message))?;
        self.check_definition(&definition)?;
        self.tasks.push_back(Task::Define(definition.name.clone()));
        self.locals.insert(definition.name.clone(), Local { definition, is_hosts: true });
        Ok(())
    }

    pub fn remove_lsp(&mut self, name: &Name) -> Result<(), OperationError> {
        if self.locals.remove(name).is_none() {
            self.live(name)?;
            return Err(OperationError::Refused(format!(
                "\"{name}\" is a PCE's LSP, and only a PCE removes it"
            )));
        }
        self.tasks.push_back(Task::Undefine(name.clone()));
        Ok(())
    }

    fn live(&self, name: &Name) -> Result<&Lsp, OperationError> {
        self.lsps
            .named(name)
            .filter(|lsp| lsp.phase != Phase::Leaving)
            .ok_or_else(|| OperationError::UnknownLsp(name.clone()))
    }

    /// Grants or revokes an LSP's delegation. A grant also forgets that a PCE returned it.
    pub fn set_delegation(
        &mut self,
        name: &Name,
        delegate: bool,
        now: Instant,
    ) -> Result<(), OperationError> {
        self.now = now;
        let id = self.live(name)?.id;
        let Some(lsp) = self.lsps.get_mut(id) else { return Ok(()) };
        match (&mut lsp.origin, &mut lsp.control) {
            (Origin::Local { wants_delegation, .. }, _) => *wants_delegation = delegate,
            (Origin::Pce, _) if !delegate => {
                let reason = format!(
                    "\"{name}\" is PCE-initiated, and RFC 8281 forbids revoking its delegation"
                );
                return Err(OperationError::Refused(reason));
            }
            (Origin::Pce, Control::Orphan { returned, .. }) => *returned = false,
            (Origin::Pce, _) => {}
        }
        for peer in self.peers.values_mut() {
            peer.current.declined.remove(&id);
        }
        self.unsaved.insert(id);
        self.review_delegation(id);
        let is_dynamic =
            self.locals.get(name).is_some_and(|local| local.definition.spec.path.is_empty());
        if delegate {
            self.stop_computation(id);
        } else if is_dynamic && self.lsps.get(id).is_some_and(|lsp| lsp.spec.path.is_empty()) {
            self.start_computation(id);
        }
        Ok(())
    }

    /// Clears an LSP's PATH-MODIFICATION flags. Those of its definition return with its next change.
    pub fn release_lock(&mut self, name: &Name, now: Instant) -> Result<(), OperationError> {
        self.now = now;
        let lsp = self.live(name)?;
        let id = lsp.id;
        if self.jobs.get(&id).is_some_and(|job| matches!(job.stage, Stage::Installing(_))) {
            return Err(OperationError::Refused(format!(
                "\"{name}\" is being installed; try again"
            )));
        }
        if lsp.spec.lock.is_none() {
            return Err(OperationError::Refused(format!("\"{name}\" has no lock")));
        }
        self.lsps.set_spec(id, Spec { lock: None, ..lsp.spec.clone() });
        self.unsaved.insert(id);
        self.stitched.insert(id);
        self.note(id, EventKind::LockReleased, None, Some("released by the operator".into()));
        match self.jobs.get_mut(&id) {
            Some(job) => job.news.is_changed = true,
            None => self.publish(id, News { is_changed: true, ..News::default() }),
        }
        Ok(())
    }

    pub fn reset_session(
        &mut self,
        address: SocketAddr,
        now: Instant,
    ) -> Result<(), OperationError> {
        let peer = self.peers.values_mut().find(|peer| peer.address() == address);
        let session = &mut peer.ok_or(OperationError::UnknownPce(address))?.session;
        session.restart(session.settings().clone(), "reset by the operator".into(), now);
        Ok(())
    }

    /// Whether an update to `path` would pass, and why. Changes nothing.
    pub fn explain(&self, name: &Name, path: &Path) -> Result<Explanation, OperationError> {
        let lsp = self.live(name)?;
        let setup_type = path.setup_type().unwrap_or(lsp.spec.setup_type);
        let spec = Spec { path: path.clone(), setup_type, ..lsp.spec.clone() };
        let planned =
            crate::lsp::rules::segments::check_hops(&spec).and_then(|()| self.plan(lsp.id, spec));
        let reason = match &planned {
            Err(refusal) => format!("error {}: {refusal}", refusal.code()),
            Ok(_) if path.is_empty() => "an empty ERO always tears the LSP down".into(),
            Ok(_) if lsp.is_locked() => "these are the locked hops".into(),
            Ok(_) if lsp.spec.is_forced() => {
                "the LSP is locked, but has never had a path and takes its first".into()
            }
            Ok(_) => "the F flag is not in force, so the path may change".into(),
        };
        Ok(Explanation { accepted: planned.is_ok(), reason })
    }
}
