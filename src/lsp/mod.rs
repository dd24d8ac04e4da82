//! LSPs: what they are, the database that holds them, and the rules that a request must pass.

mod database;
mod definition;
mod findings;
mod group;
mod history;
mod intended;
pub mod lock;
mod memory;
pub mod record;
mod redefinition;
mod refusal;
pub mod report;
pub mod route;
pub mod rules;
pub mod sids;
mod spec;
mod standing;
mod table;

use std::sync::Arc;
use std::time::Instant;

pub use database::Database;
pub use definition::{Author, Definition, describe};
pub use findings::Findings;
pub use group::{Group, GroupKey, Part, disjoint_flags};
pub use history::{Entry, History};
pub use intended::{AssociationView, Attributes, MetricView};
pub use lock::{Anchor, Exit, Kept, Place, Seniority};
pub use memory::{Memory, SwitchCommand};
pub use redefinition::Defined;
pub use refusal::{Refusal, Verdict};
pub use sids::Sids;
pub use spec::{Candidate, PolicyKey, Spec, SpecFlags};
pub use standing::{Fate, Past, Standing, Step, Trouble};

use crate::path::Path;
use crate::sparse::Sparse;
pub use crate::state::LspState;
use crate::wire::{Lock, Name, PlspId, SrpId};

/// A configured PCE. Numbers are never reused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct PceId(pub u32);

#[derive(Debug, Clone)]
pub struct Lsp {
    pub id: PlspId,
    pub name: Name,
    pub origin: Origin,
    pub spec: Spec,
    /// The path as the data plane gets it: SIDs as labels, and our own binding SIDs expanded. It
    /// outlasts a teardown, and it is what a lock holds on to.
    pub route: Path,
    pub standing: Standing,
    pub findings: Sparse<Findings>,
    pub control: Control,
    /// What PCEs and the operator were last told.
    pub status: Status,
    /// How many changes of path the lock has refused.
    pub blocked: u32,
    pub last_srp_id: SrpId,
    pub history: History,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Pce,
    Local {
        /// Tells a stored LSP whether its definition has changed since.
        fingerprint: u32,
        /// Likewise for the definition's path alone.
        path_fingerprint: u32,
        wants_delegation: bool,
        /// The part of the lock that the definition set.
        floor: Option<Lock>,
        defined: Defined,
        author: Author,
    },
}

/// Who may change an LSP (RFC 8231 5.7, RFC 8281 6).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Control {
    Own,
    /// It stays so through a session loss, until the redelegation time-out.
    Delegated(PceId),
    Orphan {
        /// When the state time-out began.
        since: Instant,
        /// A PCE gave it back on purpose, so it waits to be taken over.
        returned: bool,
    },
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Status {
    pub state: LspState,
    pub trouble: Option<Arc<Trouble>>,
}

impl Lsp {
    pub fn new(id: PlspId, name: Name, origin: Origin, spec: Spec, route: Path) -> Self {
        Self {
            id,
            name,
            origin,
            spec,
            route,
            standing: Standing::Proposed,
            findings: Sparse::default(),
            control: Control::Own,
            status: Status::default(),
            blocked: 0,
            last_srp_id: SrpId::UNSOLICITED,
            history: History::default(),
        }
    }

    pub fn policy(&self) -> Option<PolicyKey> {
        self.spec.policy(self.id)
    }

    pub fn delegate(&self) -> Option<PceId> {
        if let Control::Delegated(pce) = self.control { Some(pce) } else { None }
    }

    pub fn is_local(&self) -> bool {
        matches!(self.origin, Origin::Local { .. })
    }

    /// Whether the operator has put it in its policy, as against a PCE or a far router's route.
    pub fn has_configured_policy(&self) -> bool {
        matches!(self.origin, Origin::Local { defined, author: Author::Configuration | Author::Host, .. }
            if self.spec.candidate.is_none() || defined.contains(Defined::COLOR))
    }

    /// Whether the operator has both put it in its policy and locked it.
    pub fn is_configured_circuit(&self) -> bool {
        let is_forced = |floor: Lock| floor.contains(Lock::FORCE);
        self.is_locked()
            && self.has_configured_policy()
            && matches!(self.origin, Origin::Local { floor, .. } if floor.is_some_and(is_forced))
    }

    pub fn is_list_down(&self, place: usize) -> bool {
        self.lists_down().iter().any(|(down, _)| *down == place)
    }

    /// Whether it has no path, and no PCE that could give it one.
    pub fn is_own_without_path(&self) -> bool {
        self.control == Control::Own && self.spec.path.is_empty()
    }

    /// Whether its hops may not change. An LSP that never had a path takes its first.
    pub fn is_locked(&self) -> bool {
        self.spec.is_forced() && !self.route.is_empty()
    }
}
