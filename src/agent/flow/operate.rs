//! What an operator, or a program that links the library, can ask of a running agent.

use std::net::SocketAddr;
use std::time::Instant;

use serde::Serialize;

use crate::agent::Agent;
use crate::agent::part::jobs::Stage;
use crate::agent::part::peer::Peer;
use crate::agent::part::queue::Task;
use crate::config::{ConfigError, LspConfig};
use crate::event::EventKind;
use crate::lsp::rules::{multipath, segments};
use crate::lsp::{Author, Control, Definition, Lsp, Origin, Spec};
use crate::path::Path;
use crate::wire::{Name, PlspId};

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
    /// Closes every session. Paths stay where they are.
    pub fn shut_down(&mut self, now: Instant) {
        self.now = now;
        for pce in self.peers.iter().map(Peer::id).collect::<Vec<_>>() {
            self.close(pce, "headend is stopping");
        }
    }

    /// Adds or changes an LSP of the host's.
    pub fn set_lsp(&mut self, lsp: &LspConfig) -> Result<(), OperationError> {
        let definition = Definition::new(lsp, &self.config)
            .map_err(|fault| ConfigError::at(fault.key, fault.message))?;
        let definition = Definition { author: Author::Host, ..definition };
        self.check_definition(&definition)?;
        self.queue.push(Task::Define(definition.name.clone()));
        self.own.insert(definition);
        Ok(())
    }

    pub fn remove_lsp(&mut self, name: &Name) -> Result<(), OperationError> {
        if self.own.get(name).is_some_and(|definition| definition.author == Author::Demand) {
            let reason = format!("\"{name}\" is made on demand, and goes after its last route");
            return Err(OperationError::Refused(reason));
        }
        if self.own.remove(name).is_none() && !self.live(name)?.is_local() {
            return Err(OperationError::Refused(format!(
                "\"{name}\" is a PCE's LSP, and only a PCE removes it"
            )));
        }
        self.queue.push(Task::Undefine(name.clone()));
        Ok(())
    }

    fn live(&self, name: &Name) -> Result<&Lsp, OperationError> {
        self.lsps
            .named(name)
            .filter(|lsp| !lsp.standing.is_leaving())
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
        self.delegations.forget_declines(id);
        self.lsps.mark_unsaved(id);
        self.review_control(id);
        let is_dynamic =
            self.own.get(name).is_some_and(|definition| definition.spec.path.is_empty());
        if delegate {
            self.stop_computation(id);
        } else if is_dynamic
            && self.lsps.get(id).is_some_and(|lsp| lsp.spec.path.is_empty() && !lsp.is_locked())
        {
            self.start_computation(id);
        }
        Ok(())
    }

    /// Clears an LSP's PATH-MODIFICATION flags. Those of its definition return with its next change.
    pub fn release_lock(&mut self, name: &Name, now: Instant) -> Result<(), OperationError> {
        self.now = now;
        let lsp = self.live(name)?;
        let (id, is_local) = (lsp.id, lsp.is_local());
        if matches!(self.jobs.stage(id), Some(Stage::Installing(_))) {
            return Err(OperationError::Refused(format!(
                "\"{name}\" is being installed; try again"
            )));
        }
        if lsp.spec.lock.is_none() {
            return Err(OperationError::Refused(format!("\"{name}\" has no lock")));
        }
        // The data plane has to let go of the path's links.
        self.queue.set_unlocked(id, self.lsps.get(id).is_some_and(Lsp::is_locked));
        self.update(id, |lsp| {
            lsp.spec.lock = None;
            lsp.findings.change(|it| (it.anchors, it.kept) = Default::default());
        });
        self.lsps.mark_unsaved(id);
        // A definition may have waited for this.
        self.queue.define(is_local.then(|| name.clone()));
        self.note(id, EventKind::LockReleased, None, "released by the operator");
        self.publish_change(id, None);
        Ok(())
    }

    pub fn reset_session(
        &mut self,
        address: SocketAddr,
        now: Instant,
    ) -> Result<(), OperationError> {
        let session =
            self.peers.at(address).ok_or(OperationError::UnknownPce(address))?.session_mut();
        session.restart(session.settings().clone(), "reset by the operator".into(), now);
        Ok(())
    }

    /// Whether an update to `path` would pass, and why. Changes nothing.
    pub fn explain(&self, name: &Name, path: &Path) -> Result<Explanation, OperationError> {
        let lsp = self.live(name)?;
        let setup_type = path.setup_type().unwrap_or(lsp.spec.setup_type);
        let spec = Spec { path: path.clone(), setup_type, ..lsp.spec.clone() };
        let planned = multipath::check_lists(path)
            .and_then(|()| segments::check_hops(&spec))
            .and_then(|()| self.planner().plan(lsp.id, spec));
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
