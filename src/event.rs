//! What happened, for the log, for `headend events` and for a program that links the library.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use serde::Serialize;

use crate::state::LspState;
use crate::wire::{Name, PlspId};

keywords! {
    pub enum EventKind {
        SessionUp = "session-up",
        /// A session ended, or an attempt at one failed for a new reason.
        SessionDown = "session-down",
        LspCreated = "lsp-created",
        /// Its path, its attributes or its state.
        LspChanged = "lsp-changed",
        LspRemoved = "lsp-removed",
        /// The lock refused a change of path.
        ModificationBlocked = "modification-blocked",
        /// The operator released a lock.
        LockReleased = "lock-released",
        DelegationChanged = "delegation-changed",
        /// A request was refused for any reason but the lock.
        RequestRefused = "request-refused",
        /// Anything else that an operator should know, such as a PCE's error.
        Notice = "notice",
        /// Events came faster than they were read, and the oldest were dropped.
        EventsLost = "events-lost",
        /// The daemon's session with the routing daemon.
        BgpUp = "bgp-up",
        /// That session ended, or an attempt at one failed for a new reason.
        BgpDown = "bgp-down",
        /// This LSP has taken its policy's traffic over from another candidate path. Only for a
        /// policy that has probes, or has had a command.
        Switchover = "switchover",
        /// An operator's command to a policy has begun or ended.
        SwitchCommand = "switch-command",
    }
}

/// One change of state.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Event {
    #[serde(rename = "event")]
    pub kind: EventKind,
    pub pce: Option<SocketAddr>,
    pub plsp_id: Option<PlspId>,
    pub name: Option<Name>,
    /// The LSP's state after the event.
    pub state: Option<LspState>,
    /// The reason or the particulars, in words.
    #[serde(serialize_with = "as_text")]
    pub detail: Option<Arc<str>>,
}

fn as_text<S: serde::Serializer>(
    text: &Option<Arc<str>>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    text.as_deref().serialize(serializer)
}

impl Event {
    pub(crate) fn new(kind: EventKind, pce: Option<SocketAddr>, detail: Option<Arc<str>>) -> Self {
        Self { kind, pce, plsp_id: None, name: None, state: None, detail }
    }

    pub(crate) fn notice(detail: impl fmt::Display) -> Self {
        Self::new(EventKind::Notice, None, Some(detail.to_string().into()))
    }

    pub(crate) fn lost(count: u64) -> Self {
        Self::new(
            EventKind::EventsLost,
            None,
            Some(format!("{count} events were not read in time").into()),
        )
    }

    pub(crate) fn level(&self) -> log::Level {
        match self.kind {
            EventKind::LspCreated | EventKind::LspChanged
                if matches!(self.state, Some(LspState::Down | LspState::Dropping)) =>
            {
                log::Level::Warn
            }
            EventKind::SessionUp
            | EventKind::BgpUp
            | EventKind::LspCreated
            | EventKind::LspChanged
            | EventKind::LspRemoved
            | EventKind::DelegationChanged => log::Level::Info,
            _ => log::Level::Warn,
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.kind.word())?;
        if let Some(name) = &self.name {
            write!(f, " \"{name}\"")?;
        }
        if let Some(id) = self.plsp_id {
            write!(f, " plsp-id={id}")?;
        }
        if let Some(state) = self.state {
            write!(f, " state={state}")?;
        }
        if let Some(pce) = self.pce {
            write!(f, " pce={pce}")?;
        }
        self.detail.as_ref().map_or(Ok(()), |detail| write!(f, ": {detail}"))
    }
}
