//! Reading any LSP, and acting on its delegation and its lock.

use std::ffi::c_char;

use headend::{Error, LockMode, LspOrigin, LspState, LspView, OperationError, PlspId, SetupType};

use self::{
    headend_lock::{
        HEADEND_LOCK_FORCE, HEADEND_LOCK_NONE, HEADEND_LOCK_PERMANENT,
        HEADEND_LOCK_PERMANENT_AND_FORCE, HEADEND_LOCK_STICKY,
    },
    headend_lsp_state::{
        HEADEND_STATE_ACTIVE, HEADEND_STATE_DOWN, HEADEND_STATE_DROPPING, HEADEND_STATE_GOING_UP,
        HEADEND_STATE_UP,
    },
    headend_setup_type::{
        HEADEND_SETUP_DEFAULT, HEADEND_SETUP_RSVP_TE, HEADEND_SETUP_SR_MPLS, HEADEND_SETUP_SRV6,
    },
};
use crate::agent::{call, fetch, headend_agent};
use crate::association::headend_association;
use crate::definition::headend_metric;
use crate::event::headend_event_kind;
use crate::gmpls::headend_gmpls;
use crate::hop::headend_hop;
use crate::input;
use crate::liveness::{headend_liveness, headend_switch_command};
use crate::output::Arena;
use crate::path::headend_path;
use crate::session::headend_pce;
use crate::status::{headend_status, or_done};
use crate::value::{headend_address, headend_optional, headend_sid};

#[repr(C)]
pub enum headend_lsp_state {
    /// In an event that is about no LSP.
    HEADEND_STATE_NONE = 0,
    /// The data plane has yet to answer, or the first probes to return.
    HEADEND_STATE_GOING_UP = 1,
    HEADEND_STATE_DOWN = 2,
    /// The data plane holds the path, and nothing is steered into it.
    HEADEND_STATE_UP = 3,
    /// Traffic is steered into the path.
    HEADEND_STATE_ACTIVE = 4,
    /// The policy has no valid path, and drops what is steered into it.
    HEADEND_STATE_DROPPING = 5,
}

#[repr(C)]
pub enum headend_setup_type {
    /// What the path shows. Without one, RSVP-TE for a GMPLS LSP, and otherwise SR-MPLS.
    HEADEND_SETUP_DEFAULT = 0,
    HEADEND_SETUP_RSVP_TE = 1,
    HEADEND_SETUP_SR_MPLS = 2,
    HEADEND_SETUP_SRV6 = 3,
}

/// The flags of the PATH-MODIFICATION TLV.
#[repr(C)]
pub enum headend_lock {
    /// No TLV.
    HEADEND_LOCK_NONE = 0,
    /// P=0, F=0: the PCE moves the path only when it is invalid, or when its operator says so.
    HEADEND_LOCK_STICKY = 1,
    /// P=1: the PCE moves the path only when its operator says so.
    HEADEND_LOCK_PERMANENT = 2,
    /// F=1: nothing moves the path, and the agent refuses any attempt.
    HEADEND_LOCK_FORCE = 3,
    HEADEND_LOCK_PERMANENT_AND_FORCE = 4,
}

/// One attribute object of an LSP, in words.
#[repr(C)]
pub struct headend_attribute {
    pub description: *const c_char,
    /// A PCE may ignore it.
    pub optional: bool,
    /// The PCE said that it did.
    pub ignored: bool,
}

/// One thing that happened to an LSP.
#[repr(C)]
pub struct headend_history_entry {
    pub seconds_ago: u64,
    pub event: headend_event_kind,
    pub state: headend_lsp_state,
    /// May be NULL.
    pub detail: *const c_char,
}

/// An LSP as it is now.
#[repr(C)]
pub struct headend_lsp {
    pub size: usize,
    pub name: *const c_char,
    pub plsp_id: u32,
    pub state: headend_lsp_state,
    /// Why it is down, or why traffic that should enter it does not. Otherwise NULL.
    pub reason: *const c_char,
    /// Without an address when it is not delegated.
    pub delegate: headend_pce,
    pub setup_type: headend_setup_type,
    pub source: headend_address,
    pub endpoint: headend_address,
    /// 0 for none.
    pub color: u32,
    pub preference: headend_optional,
    /// As it was given. Empty when the LSP is torn down.
    pub path: headend_path,
    /// As the data plane gets it. It outlasts a teardown, and is what a lock holds.
    pub route: headend_path,
    /// From headend_report_route().
    pub recorded_route: headend_path,
    pub lock: headend_lock,
    /// How many changes the lock has refused.
    pub blocked_modifications: u32,
    pub is_pce_initiated: bool,
    /// It has lost its PCE, and its state time-out runs.
    pub is_orphan: bool,
    /// A data plane has acknowledged the path.
    pub is_installed: bool,
    pub is_strict: bool,
    pub is_explicit: bool,
    pub is_transit_eligible: bool,
    pub is_bidirectional: bool,
    pub drops_upon_invalid: bool,
    /// Bytes a second.
    pub bandwidth: f32,
    /// These are as in headend_lsp_config, whether you or a PCE gave them.
    pub objective: u32,
    pub metrics: *const headend_metric,
    pub metric_count: usize,
    pub exclude_any: u32,
    pub include_any: u32,
    pub include_all: u32,
    pub setup_priority: u8,
    pub holding_priority: u8,
    pub wants_local_protection: bool,
    pub include: *const headend_hop,
    pub include_count: usize,
    pub exclude: *const headend_hop,
    pub exclude_count: usize,
    pub binding_sids: *const headend_sid,
    pub binding_sid_count: usize,
    pub attributes: *const headend_attribute,
    pub attribute_count: usize,
    /// NULL unless it is a GMPLS LSP.
    pub gmpls: *const headend_gmpls,
    /// The kernel's nexthop objects for it, as `ip nexthop` would show them.
    pub kernel: *const *const c_char,
    pub kernel_count: usize,
    /// Oldest first.
    pub history: *const headend_history_entry,
    pub history_count: usize,
    /// For each list of `route`, the ways from the endpoint back to the head end. NULL if no list
    /// has one.
    pub reverse_paths: *const headend_path,
    /// Its groups, other than its SR Policy.
    pub associations: *const headend_association,
    pub association_count: usize,
    /// The E flag: `wants_local_protection`, set or clear, is a demand.
    pub enforces_protection: bool,
    /// NULL unless it is probed.
    pub liveness: *const headend_liveness,
    /// The command that is in force on its behalf.
    pub command: headend_switch_command,
}

/// What would happen to a proposed path.
#[repr(C)]
pub struct headend_explanation {
    pub size: usize,
    pub is_accepted: bool,
    pub reason: *const c_char,
}

impl From<LspState> for headend_lsp_state {
    fn from(state: LspState) -> Self {
        match state {
            LspState::GoingUp => HEADEND_STATE_GOING_UP,
            LspState::Up => HEADEND_STATE_UP,
            LspState::Active => HEADEND_STATE_ACTIVE,
            LspState::Dropping => HEADEND_STATE_DROPPING,
            _ => HEADEND_STATE_DOWN,
        }
    }
}

impl From<SetupType> for headend_setup_type {
    fn from(setup_type: SetupType) -> Self {
        match setup_type {
            SetupType::RSVP_TE => HEADEND_SETUP_RSVP_TE,
            SetupType::SR_MPLS => HEADEND_SETUP_SR_MPLS,
            SetupType::SRV6 => HEADEND_SETUP_SRV6,
            _ => HEADEND_SETUP_DEFAULT,
        }
    }
}

impl From<Option<LockMode>> for headend_lock {
    fn from(lock: Option<LockMode>) -> Self {
        match lock {
            Some(LockMode::Sticky) => HEADEND_LOCK_STICKY,
            Some(LockMode::Permanent) => HEADEND_LOCK_PERMANENT,
            Some(LockMode::Force) => HEADEND_LOCK_FORCE,
            Some(LockMode::PermanentAndForce) => HEADEND_LOCK_PERMANENT_AND_FORCE,
            _ => HEADEND_LOCK_NONE,
        }
    }
}

impl headend_lsp {
    fn new(lsp: LspView, arena: &Arena) -> Self {
        let asked = &lsp.attributes;
        Self {
            size: size_of::<Self>(),
            name: arena.text(lsp.name),
            plsp_id: lsp.plsp_id.0,
            state: lsp.state.into(),
            reason: arena.optional_text(lsp.reason),
            delegate: lsp.delegate.into(),
            setup_type: lsp.setup_type.into(),
            source: lsp.source.into(),
            endpoint: lsp.endpoint.into(),
            color: lsp.color.map_or(0, u32::from),
            preference: lsp.preference.into(),
            path: headend_path::new(&lsp.path, arena),
            route: headend_path::new(&lsp.route, arena),
            recorded_route: headend_path::new(&lsp.recorded_route.unwrap_or_default(), arena),
            lock: lsp.lock.into(),
            blocked_modifications: lsp.blocked_modifications,
            is_pce_initiated: lsp.origin == LspOrigin::Pce,
            is_orphan: lsp.orphan,
            is_installed: lsp.installed,
            is_strict: lsp.strict,
            is_explicit: lsp.explicit,
            is_transit_eligible: lsp.transit_eligible,
            is_bidirectional: lsp.bidirectional,
            drops_upon_invalid: lsp.drop_upon_invalid,
            bandwidth: lsp.bandwidth.unwrap_or(0.0),
            objective: asked.objective.map_or(0, |code| code.0.into()),
            metrics: arena.array(&asked.metrics, headend_metric::new),
            metric_count: asked.metrics.len(),
            exclude_any: asked.exclude_any,
            include_any: asked.include_any,
            include_all: asked.include_all,
            setup_priority: asked.setup_priority,
            holding_priority: asked.holding_priority,
            wants_local_protection: asked.local_protection,
            include: arena.array(&asked.include, |hop| headend_hop::new(hop, arena)),
            include_count: asked.include.len(),
            exclude: arena.array(&asked.exclude, |hop| headend_hop::new(hop, arena)),
            exclude_count: asked.exclude.len(),
            binding_sids: arena.array(&lsp.binding_sids, headend_sid::new),
            binding_sid_count: lsp.binding_sids.len(),
            attributes: arena.array(&lsp.constraints, |constraint| headend_attribute {
                description: arena.text(&constraint.description),
                optional: constraint.optional,
                ignored: constraint.ignored,
            }),
            attribute_count: lsp.constraints.len(),
            gmpls: arena.optional(lsp.gmpls.map(|gmpls| headend_gmpls::new(&gmpls, arena))),
            kernel: arena.texts(&lsp.kernel),
            kernel_count: lsp.kernel.len(),
            history: arena.array(&lsp.history, |entry| headend_history_entry {
                seconds_ago: entry.seconds_ago,
                event: entry.event.into(),
                state: entry.state.into(),
                detail: arena.optional_text(entry.detail.as_ref()),
            }),
            history_count: lsp.history.len(),
            reverse_paths: headend_path::reverses(&lsp.route, arena),
            associations: arena.array(&lsp.associations, headend_association::new),
            association_count: lsp.associations.len(),
            enforces_protection: asked.enforce_protection,
            liveness: arena.optional(lsp.liveness.map(|it| headend_liveness::new(&it, arena))),
            command: lsp.command.into(),
        }
    }
}

/// The LSP with this name. Free it with headend_free().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_get_lsp(
    agent: *mut headend_agent,
    name: *const c_char,
    lsp: *mut *const headend_lsp,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        fetch(agent, lsp, "lsp", |pcc, arena| {
            let name = input::lsp_name(name)?;
            let found = pcc.lsp(&name).ok_or(Error::from(OperationError::UnknownLsp(name)))?;
            Ok(headend_lsp::new(found, arena))
        })
    }
}

/// The LSP with the lowest PLSP-ID above `after`, or HEADEND_DONE. A walk starts at 0, and may be
/// spread over many turns. Free each with headend_free().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_next_lsp(
    agent: *mut headend_agent,
    after: u32,
    lsp: *mut *const headend_lsp,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        fetch(agent, lsp, "lsp", |pcc, arena| {
            Ok(headend_lsp::new(or_done(pcc.lsps(PlspId(after)).next())?, arena))
        })
    }
}

/// Grants an LSP's delegation, or revokes it if `delegate` is 0. That of a PCE-initiated LSP cannot
/// be revoked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_set_delegation(
    agent: *mut headend_agent,
    name: *const c_char,
    delegate: u32,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe { call(agent, |pcc| Ok(pcc.set_delegation(&input::lsp_name(name)?, delegate != 0)?)) }
}

/// Clears an LSP's PATH-MODIFICATION flags, tells the PCEs, and logs it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_release_lock(
    agent: *mut headend_agent,
    name: *const c_char,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe { call(agent, |pcc| Ok(pcc.release_lock(&input::lsp_name(name)?)?)) }
}

/// Whether an update of the LSP to `path` would pass, and why. Changes nothing. Free the
/// explanation with headend_free().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_explain(
    agent: *mut headend_agent,
    name: *const c_char,
    path: *const headend_path,
    explanation: *mut *const headend_explanation,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        fetch(agent, explanation, "explanation", |pcc, arena| {
            let verdict =
                pcc.explain(&input::lsp_name(name)?, &headend_path::read(path, "path")?)?;
            Ok(headend_explanation {
                size: size_of::<headend_explanation>(),
                is_accepted: verdict.accepted,
                reason: arena.text(verdict.reason),
            })
        })
    }
}
