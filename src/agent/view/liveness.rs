//! What probes have shown of an LSP.

use std::time::Instant;

use serde::Serialize;

use crate::agent::Agent;
use crate::config::{LivenessMode, Probing};
use crate::lsp::Lsp;
use crate::policy::{Guard, Proof, SwitchCommand, UNTRIED, Wait};
use crate::wire::PlspId;

keywords! {
    /// What probes say of a path.
    pub enum LivenessState {
        /// They have yet to speak.
        Unknown = "unknown",
        Alive = "alive",
        Failed = "failed",
    }
}

/// The probes of one LSP. The counts and `ways` are the kernel data plane's.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LivenessView {
    pub mode: LivenessMode,
    pub interval_seconds: f64,
    pub multiplier: u8,
    pub state: LivenessState,
    /// Whether it works again after a failure, and waits to take the traffic back.
    pub waiting: bool,
    /// `None` if it does not wait, or waits for ever.
    pub restores_in_seconds: Option<f64>,
    /// Since its probes began, over all its paths.
    pub sent: u64,
    pub received: u64,
    pub lost: u64,
    /// One for each first hop of each segment list.
    pub ways: Vec<WayView>,
}

/// The probes of one segment list, by one first hop.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct WayView {
    /// The list's place in the LSP's route, from 0.
    pub list: usize,
    /// As `ip route` would show it.
    pub first_hop: String,
    pub state: LivenessState,
    /// Why it has failed, or why its probes cannot be sent.
    pub reason: Option<String>,
    pub sent: u64,
    pub received: u64,
    pub lost: u64,
    /// `None` until a probe has returned.
    pub delay: Option<DelayView>,
}

/// The round trip of probes, without a reflector's own time.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct DelayView {
    pub last_seconds: f64,
    /// Over about the last eight.
    pub mean_seconds: f64,
    pub least_seconds: f64,
    pub most_seconds: f64,
    /// The mean difference between two in a row, over about the last sixteen.
    pub variation_seconds: f64,
}

impl Agent {
    /// The LSPs that are probed, in order of PLSP-ID.
    pub fn probed(&self) -> impl Iterator<Item = PlspId> {
        let guards = self.policies.protection().guards();
        guards.filter(|(_, guard)| guard.probing.is_some()).map(|(id, _)| id)
    }

    /// How the configuration has an LSP probed, even if its mode is off.
    pub fn probing(&self, id: PlspId) -> Option<Probing> {
        self.lsps.get(id).map(|lsp| self.settings_for(&lsp.name, &lsp.spec))
    }

    pub fn liveness(&self, id: PlspId, now: Instant) -> Option<LivenessView> {
        let guard = self.policies.protection().guard(id)?;
        let Probing { mode, interval, multiplier, .. } = guard.probing?;
        let left = |at: Instant| at.saturating_duration_since(now).as_secs_f64();
        Some(LivenessView {
            mode,
            interval_seconds: interval.as_secs_f64(),
            multiplier,
            state: match guard.proof {
                Proof::Assumed | Proof::Untried | Proof::Moving(_) => LivenessState::Unknown,
                Proof::Alive => LivenessState::Alive,
                Proof::Stalled(..) | Proof::Failed(_) => LivenessState::Failed,
            },
            waiting: matches!(guard.wait, Wait::Since(_)),
            restores_in_seconds: guard.restores_at().map(left),
            sent: 0,
            received: 0,
            lost: 0,
            ways: Vec::new(),
        })
    }

    pub(super) fn command(&self, id: PlspId) -> Option<SwitchCommand> {
        self.policies.protection().guard(id)?.command
    }

    pub(super) fn is_moving(&self, id: PlspId) -> bool {
        self.policies.protection().guard(id).is_some_and(Guard::is_moving)
    }

    /// Why traffic does not enter a path that has no trouble.
    pub(super) fn hindrance(&self, lsp: &Lsp) -> Option<&'static str> {
        let guard = self.policies.protection().guard(lsp.id)?;
        Some(match (guard.command, &guard.proof, guard.wait) {
            (Some(SwitchCommand::Lockout), ..) => "it is locked out",
            (_, Proof::Untried, _) => UNTRIED,
            (_, Proof::Moving(_), _) => {
                "traffic stays on the path before this one until probes return"
            }
            (.., Wait::Since(_)) if guard.restores_at().is_some() => "it waits to restore",
            (.., Wait::Since(_)) => "it has failed before, and the policy is not revertive",
            _ => return None,
        })
    }
}
