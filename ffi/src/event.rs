//! Changes of state, for the host to take.

use std::ffi::c_char;

use headend::EventKind;

use self::headend_event_kind::{
    HEADEND_EVENT_DELEGATION_CHANGED, HEADEND_EVENT_EVENTS_LOST, HEADEND_EVENT_LOCK_RELEASED,
    HEADEND_EVENT_LSP_CHANGED, HEADEND_EVENT_LSP_CREATED, HEADEND_EVENT_LSP_REMOVED,
    HEADEND_EVENT_MODIFICATION_BLOCKED, HEADEND_EVENT_NOTICE, HEADEND_EVENT_REQUEST_REFUSED,
    HEADEND_EVENT_SESSION_DOWN, HEADEND_EVENT_SESSION_UP, HEADEND_EVENT_SWITCH_COMMAND,
    HEADEND_EVENT_SWITCHOVER,
};
use crate::agent::{fetch, headend_agent};
use crate::lsp::headend_lsp_state;
use crate::session::headend_pce;
use crate::status::{headend_status, or_done};

#[repr(C)]
pub enum headend_event_kind {
    HEADEND_EVENT_SESSION_UP = 1,
    /// A session ended, or an attempt at one failed for a new reason.
    HEADEND_EVENT_SESSION_DOWN = 2,
    HEADEND_EVENT_LSP_CREATED = 3,
    /// Its path, its attributes or its state.
    HEADEND_EVENT_LSP_CHANGED = 4,
    HEADEND_EVENT_LSP_REMOVED = 5,
    /// The lock refused a change of path.
    HEADEND_EVENT_MODIFICATION_BLOCKED = 6,
    HEADEND_EVENT_LOCK_RELEASED = 7,
    HEADEND_EVENT_DELEGATION_CHANGED = 8,
    /// A request was refused for any reason but the lock.
    HEADEND_EVENT_REQUEST_REFUSED = 9,
    /// Anything else that an operator should know, such as a PCE's error.
    HEADEND_EVENT_NOTICE = 10,
    /// Events came faster than they were taken, and the oldest were dropped.
    HEADEND_EVENT_EVENTS_LOST = 11,
    /// This LSP has taken its policy's traffic over. Only for a policy that has probes, or has had
    /// a command.
    HEADEND_EVENT_SWITCHOVER = 12,
    /// A command of headend_switch() has begun or ended.
    HEADEND_EVENT_SWITCH_COMMAND = 13,
}

/// One change of state. A member that does not apply is 0 or NULL.
#[repr(C)]
pub struct headend_event {
    pub size: usize,
    pub kind: headend_event_kind,
    pub pce: headend_pce,
    pub plsp_id: u32,
    /// The LSP's state after the event.
    pub state: headend_lsp_state,
    pub name: *const c_char,
    /// The reason or the particulars, in words.
    pub detail: *const c_char,
}

impl From<EventKind> for headend_event_kind {
    fn from(kind: EventKind) -> Self {
        match kind {
            EventKind::SessionUp => HEADEND_EVENT_SESSION_UP,
            EventKind::SessionDown => HEADEND_EVENT_SESSION_DOWN,
            EventKind::LspCreated => HEADEND_EVENT_LSP_CREATED,
            EventKind::LspChanged => HEADEND_EVENT_LSP_CHANGED,
            EventKind::LspRemoved => HEADEND_EVENT_LSP_REMOVED,
            EventKind::ModificationBlocked => HEADEND_EVENT_MODIFICATION_BLOCKED,
            EventKind::LockReleased => HEADEND_EVENT_LOCK_RELEASED,
            EventKind::DelegationChanged => HEADEND_EVENT_DELEGATION_CHANGED,
            EventKind::RequestRefused => HEADEND_EVENT_REQUEST_REFUSED,
            EventKind::EventsLost => HEADEND_EVENT_EVENTS_LOST,
            EventKind::Switchover => HEADEND_EVENT_SWITCHOVER,
            EventKind::SwitchCommand => HEADEND_EVENT_SWITCH_COMMAND,
            _ => HEADEND_EVENT_NOTICE,
        }
    }
}

/// Takes the oldest event, or returns HEADEND_DONE. Free it with headend_free().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_next_event(
    agent: *mut headend_agent,
    event: *mut *const headend_event,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        fetch(agent, event, "event", |pcc, arena| {
            let event = or_done(pcc.poll_event())?;
            Ok(headend_event {
                size: size_of::<headend_event>(),
                kind: event.kind.into(),
                pce: event.pce.into(),
                plsp_id: event.plsp_id.unwrap_or_default().0,
                state: event.state.map_or(headend_lsp_state::HEADEND_STATE_NONE, Into::into),
                name: arena.optional_text(event.name),
                detail: arena.optional_text(event.detail),
            })
        })
    }
}
