//! What probes and the operator say of one candidate path, beyond what its data plane does.

use std::sync::{Arc, LazyLock};
use std::time::Instant;

use super::rank::Favor;
use crate::config::{LivenessConfig, Probing};
use crate::lsp::{Memory, SwitchCommand, Trouble};
use crate::path::Path;
use crate::wire::LspErrorCode;

pub const UNTRIED: &str = "its first probes have yet to return";

/// What a data plane's probes say of an LSP's latest path.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict {
    Alive,
    Failed(String),
    /// It does not work, and the path before it still carries.
    Stalled(String),
    /// Probes cannot be sent, which says nothing of the path.
    Unsent(String),
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Proof {
    /// It is not probed, or worked before its probes began or could no longer be sent.
    #[default]
    Assumed,
    Untried,
    Alive,
    /// Untried, while the route before it carries.
    Moving(Path),
    /// Failed, likewise.
    Stalled(Path, Arc<Trouble>),
    Failed(Arc<Trouble>),
}

/// Wait-to-restore (RFC 4427).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Wait {
    #[default]
    None,
    /// It has failed, and the wait begins when it works again.
    Owed,
    Since(Instant),
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Guard {
    pub probing: Option<Probing>,
    pub proof: Proof,
    pub wait: Wait,
    pub command: Option<SwitchCommand>,
    /// Whether it is a restoration path.
    pub restores: bool,
    /// Whether its open install is make-before-break on probes.
    pub awaits_probes: bool,
}

impl From<Memory> for Guard {
    fn from(Memory { command, is_unproven, owes_wait, former_route }: Memory) -> Self {
        let proof = if is_unproven { Proof::Untried } else { Proof::Assumed };
        let proof = former_route.map_or(proof, Proof::Moving);
        let wait = if owes_wait { Wait::Owed } else { Wait::None };
        Self { command, proof, wait, ..Self::default() }
    }
}

impl Guard {
    pub fn memory(&self) -> Memory {
        Memory {
            command: self.command,
            is_unproven: !matches!(self.proof, Proof::Assumed | Proof::Alive),
            owes_wait: self.wait != Wait::None,
            former_route: self.former_route().cloned(),
        }
    }

    /// Why probes keep traffic off it.
    pub fn fault(&self) -> Option<&Arc<Trouble>> {
        static WAITING: LazyLock<Arc<Trouble>> =
            LazyLock::new(|| Trouble::new(LspErrorCode::UNKNOWN, UNTRIED));
        match &self.proof {
            Proof::Untried => Some(&WAITING),
            Proof::Failed(trouble) => Some(trouble),
            Proof::Assumed | Proof::Alive | Proof::Moving(_) | Proof::Stalled(..) => None,
        }
    }

    /// The route before its latest one, while that carries.
    pub fn former_route(&self) -> Option<&Path> {
        match &self.proof {
            Proof::Moving(route) | Proof::Stalled(route, _) => Some(route),
            _ => None,
        }
    }

    pub fn is_moving(&self) -> bool {
        self.former_route().is_some()
    }

    /// Whether it may carry, if its data plane can.
    pub fn admits(&self) -> bool {
        match self.command {
            Some(SwitchCommand::Lockout) => false,
            Some(SwitchCommand::Forced) => true,
            Some(SwitchCommand::Manual) | None => self.fault().is_none(),
        }
    }

    pub fn favor(&self) -> Favor {
        match (self.command, self.wait) {
            (Some(SwitchCommand::Forced), _) => Favor::Forced,
            (Some(SwitchCommand::Manual), _) => Favor::Manual,
            (_, Wait::Owed | Wait::Since(_)) => Favor::Waiting,
            _ => Favor::Plain,
        }
    }

    /// `None` also if it never does by itself.
    pub fn restores_at(&self) -> Option<Instant> {
        let Wait::Since(since) = self.wait else { return None };
        let length = self.probing?.wait_to_restore;
        (length < LivenessConfig::INFINITE).then(|| since + length)
    }

    /// The path has stopped working. A failure outranks a manual switch, and ends it.
    pub fn fail(&mut self, proof: Proof) {
        self.command.take_if(|command| *command == SwitchCommand::Manual);
        if self.probing.is_some() {
            if self.fault().is_none() {
                self.wait = Wait::Owed;
            }
            self.proof = proof;
        }
    }

    /// `is_outranked` if a better candidate has the traffic, so that there is nothing to wait for.
    pub fn take(&mut self, verdict: Verdict, is_outranked: bool, now: Instant) {
        let trouble = |reason: String| Trouble::new(LspErrorCode::UNKNOWN, reason);
        match (verdict, &self.proof) {
            (Verdict::Alive, _) => {
                self.proof = Proof::Alive;
                if self.wait == Wait::Owed {
                    let is_idle = self.probing.is_none_or(|it| it.wait_to_restore.is_zero());
                    self.wait = if is_idle || is_outranked { Wait::None } else { Wait::Since(now) };
                }
            }
            (Verdict::Stalled(why), Proof::Moving(former) | Proof::Stalled(former, _)) => {
                let reason = format!("{why}; traffic stays on the path before this one");
                self.proof = Proof::Stalled(former.clone(), trouble(reason));
            }
            (Verdict::Failed(why), _) | (Verdict::Unsent(why), Proof::Untried) => {
                self.fail(Proof::Failed(trouble(why)))
            }
            (Verdict::Unsent(_), Proof::Alive) => self.proof = Proof::Assumed,
            (Verdict::Stalled(_) | Verdict::Unsent(_), _) => {}
        }
    }
}
