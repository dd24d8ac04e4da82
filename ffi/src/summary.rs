//! The agent as a whole, and all that the `headend` command shows, as text.

use std::ffi::c_char;

use headend::{LspState, Name, Pcc, PlspId, Status};

use crate::agent::{fetch, headend_agent};
use crate::input;
use crate::output::Arena;
use crate::session::headend_pce;
use crate::status::{Result, headend_status, invalid};

/// What `headend show status` gives.
#[repr(C)]
pub struct headend_summary {
    pub size: usize,
    /// "kernel", "host" or "none".
    pub dataplane: *const c_char,
    /// May be NULL.
    pub state_dir: *const c_char,
    /// Where the metrics listener is bound. All zeros without one.
    pub metrics_address: headend_pce,
    /// Whether the stored and configured LSPs are in place.
    pub has_started: bool,
    /// While this is true, a restart would lose what changes.
    pub is_state_write_failing: bool,
    pub lsps_going_up: u64,
    pub lsps_down: u64,
    pub lsps_up: u64,
    pub lsps_active: u64,
    pub lsps_dropping: u64,
    pub policies: u64,
    /// Changes of path that a lock refused.
    pub blocked_modifications: u64,
    /// Requests refused for any other reason.
    pub refused_requests: u64,
    pub longest_turn_seconds: f64,
}

#[repr(C)]
pub struct headend_text {
    /// Ends in a zero byte, which `length` leaves out.
    pub text: *const c_char,
    pub length: usize,
}

impl headend_summary {
    fn new(status: &Status, arena: &Arena) -> Self {
        let count = |state: LspState| status.lsps.get(state.word()).copied().unwrap_or(0);
        Self {
            size: size_of::<Self>(),
            dataplane: arena.text(status.dataplane),
            state_dir: arena.optional_text(status.state_dir.as_ref()),
            metrics_address: status.metrics_address.into(),
            has_started: status.started,
            is_state_write_failing: status.state_write_failing,
            lsps_going_up: count(LspState::GoingUp),
            lsps_down: count(LspState::Down),
            lsps_up: count(LspState::Up),
            lsps_active: count(LspState::Active),
            lsps_dropping: count(LspState::Dropping),
            policies: status.policies as u64,
            blocked_modifications: status.blocked_modifications,
            refused_requests: status.refused_requests,
            longest_turn_seconds: status.longest_turn_seconds,
        }
    }
}

impl headend_text {
    fn new(text: &str, arena: &Arena) -> Self {
        Self { text: arena.text(text), length: text.len() }
    }
}

/// Free it with headend_free().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_get_summary(
    agent: *mut headend_agent,
    summary: *mut *const headend_summary,
) -> headend_status {
    let make = |pcc: &mut Pcc, arena: &Arena| Ok(headend_summary::new(&pcc.status(), arena));
    // SAFETY: the contract is passed on.
    unsafe { fetch(agent, summary, "summary", make) }
}

/// What `headend metrics` prints, in Prometheus's text format. Free it with headend_free().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_get_metrics(
    agent: *mut headend_agent,
    metrics: *mut *const headend_text,
) -> headend_status {
    let make = |pcc: &mut Pcc, arena: &Arena| Ok(headend_text::new(&pcc.metrics(), arena));
    // SAFETY: the contract is passed on.
    unsafe { fetch(agent, metrics, "metrics", make) }
}

/// What `headend show SUBJECT --json` prints, on one line, for "sessions", "lsps", "policies" or
/// "status". `name` may be NULL, and with "lsps" picks one. A long list takes long, in one call.
/// Free it with headend_free().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_get_json(
    agent: *mut headend_agent,
    subject: *const c_char,
    name: *const c_char,
    json: *mut *const headend_text,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        fetch(agent, json, "json", |pcc, arena| {
            let name = input::optional_text(name, "name")?.map(Name::from_shown);
            Ok(headend_text::new(&show(pcc, input::text(subject, "subject")?, name)?, arena))
        })
    }
}

fn show(pcc: &Pcc, subject: &str, name: Option<Name>) -> Result<String> {
    let json = match (subject, name) {
        ("status", None) => serde_json::to_string(&pcc.status()),
        ("sessions", None) => serde_json::to_string(&pcc.session_statuses()),
        ("policies", None) => serde_json::to_string(&Vec::from_iter(pcc.policies(None))),
        ("lsps", None) => serde_json::to_string(&Vec::from_iter(pcc.lsps(PlspId::NONE))),
        ("lsps", Some(name)) => {
            let unknown =
                || headend::Error::from(headend::OperationError::UnknownLsp(name.clone()));
            serde_json::to_string(&[pcc.lsp(&name).ok_or_else(unknown)?])
        }
        ("status" | "sessions" | "policies", Some(_)) => {
            return Err(invalid("`name` is only for \"lsps\""));
        }
        _ => return Err(invalid("`subject` is not sessions, lsps, policies or status")),
    };
    json.map_err(invalid)
}
