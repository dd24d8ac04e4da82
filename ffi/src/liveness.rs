//! Probes, and the operator's commands to a policy.

use std::ffi::c_char;
use std::time::Duration;

use headend::{
    LivenessConfig, LivenessMode, LivenessState, LivenessView, Pcc, PlspId, Probing, SwitchCommand,
    Ticket, WayView,
};

use self::{
    headend_liveness_mode::{
        HEADEND_LIVENESS_DEFAULT, HEADEND_LIVENESS_LOOPBACK, HEADEND_LIVENESS_OFF,
        HEADEND_LIVENESS_STAMP,
    },
    headend_liveness_state::{HEADEND_PROBES_ALIVE, HEADEND_PROBES_FAILED, HEADEND_PROBES_UNKNOWN},
    headend_switch_command::{
        HEADEND_SWITCH_FORCED, HEADEND_SWITCH_LOCKOUT, HEADEND_SWITCH_MANUAL, HEADEND_SWITCH_NONE,
    },
};
use crate::agent::{call, fetch, headend_agent};
use crate::input;
use crate::order::{reason_in_words, report};
use crate::output::{Arena, put};
use crate::status::{Result, headend_status, or_done};
use crate::value::{headend_optional, narrow, nonzero};

/// Who sends a probe back.
#[repr(C)]
pub enum headend_liveness_mode {
    /// As the configuration says.
    HEADEND_LIVENESS_DEFAULT = 0,
    HEADEND_LIVENESS_OFF = 1,
    /// The probe comes back by itself, over the reverse path or by IP.
    HEADEND_LIVENESS_LOOPBACK = 2,
    /// A STAMP reflector at the endpoint answers it (RFC 8762).
    HEADEND_LIVENESS_STAMP = 3,
}

/// How an LSP of yours is probed. Zeros leave each member to the configuration.
#[repr(C)]
pub struct headend_liveness_config {
    /// A headend_liveness_mode.
    pub mode: u32,
    /// How many probes in a row must be lost, up to 255.
    pub multiplier: u32,
    /// From 3300.
    pub interval_microseconds: u64,
    /// UINT32_MAX is non-revertive.
    pub wait_to_restore_milliseconds: headend_optional,
}

/// How your data plane is to probe a path.
#[repr(C)]
pub struct headend_probing {
    pub size: usize,
    pub mode: headend_liveness_mode,
    /// How many probes in a row must be lost.
    pub multiplier: u8,
    /// The reflector's UDP port.
    pub port: u16,
    pub interval_microseconds: u64,
}

/// What probes say of a path.
#[repr(C)]
pub enum headend_liveness_state {
    HEADEND_PROBES_UNKNOWN = 0,
    HEADEND_PROBES_ALIVE = 1,
    HEADEND_PROBES_FAILED = 2,
}

/// The probes of one segment list, by one first hop.
#[repr(C)]
pub struct headend_way {
    /// The list's place in the LSP's route.
    pub list: usize,
    /// As `ip route` would show it.
    pub first_hop: *const c_char,
    pub state: headend_liveness_state,
    /// Why it has failed, or why its probes cannot be sent. Otherwise NULL.
    pub reason: *const c_char,
    pub sent: u64,
    pub received: u64,
    pub lost: u64,
    /// Of the round trip, and 0 until a probe has returned. The mean is of about the last eight.
    pub last_seconds: f64,
    pub mean_seconds: f64,
    pub least_seconds: f64,
    pub most_seconds: f64,
    /// The mean difference between two in a row.
    pub variation_seconds: f64,
}

/// The probes of one LSP. The counts and the ways are the kernel data plane's.
#[repr(C)]
pub struct headend_liveness {
    pub size: usize,
    pub mode: headend_liveness_mode,
    pub state: headend_liveness_state,
    pub interval_seconds: f64,
    pub multiplier: u8,
    /// It works again after a failure, and waits to take the traffic back.
    pub is_waiting: bool,
    /// Negative if it does not wait, or waits for ever.
    pub restores_in_seconds: f64,
    pub sent: u64,
    pub received: u64,
    pub lost: u64,
    pub ways: *const headend_way,
    pub way_count: usize,
}

/// What became of one probe on each way of a path.
#[repr(C)]
pub struct headend_ping_result {
    pub size: usize,
    pub ways: *const headend_way,
    pub way_count: usize,
}

/// A command to a policy, on behalf of one candidate path. The highest comes first, and a failure
/// ranks between the last two.
#[repr(C)]
pub enum headend_switch_command {
    /// Given to headend_switch(), it ends all the policy's commands, and any wait to restore.
    HEADEND_SWITCH_NONE = 0,
    /// It gets no traffic, even if it is the only one that works.
    HEADEND_SWITCH_LOCKOUT = 1,
    /// It gets the traffic, even if its probes are lost.
    HEADEND_SWITCH_FORCED = 2,
    /// It gets the traffic until it fails.
    HEADEND_SWITCH_MANUAL = 3,
}

impl From<LivenessMode> for headend_liveness_mode {
    fn from(mode: LivenessMode) -> Self {
        match mode {
            LivenessMode::Loopback => HEADEND_LIVENESS_LOOPBACK,
            LivenessMode::Stamp => HEADEND_LIVENESS_STAMP,
            _ => HEADEND_LIVENESS_OFF,
        }
    }
}

impl From<LivenessState> for headend_liveness_state {
    fn from(state: LivenessState) -> Self {
        match state {
            LivenessState::Alive => HEADEND_PROBES_ALIVE,
            LivenessState::Failed => HEADEND_PROBES_FAILED,
            _ => HEADEND_PROBES_UNKNOWN,
        }
    }
}

impl From<Option<SwitchCommand>> for headend_switch_command {
    fn from(command: Option<SwitchCommand>) -> Self {
        match command {
            Some(SwitchCommand::Lockout) => HEADEND_SWITCH_LOCKOUT,
            Some(SwitchCommand::Forced) => HEADEND_SWITCH_FORCED,
            Some(SwitchCommand::Manual) => HEADEND_SWITCH_MANUAL,
            _ => HEADEND_SWITCH_NONE,
        }
    }
}

impl headend_liveness_config {
    pub(crate) fn read(&self) -> Result<LivenessConfig> {
        let mut liveness = LivenessConfig::default();
        liveness.mode = match_enum!(self.mode, "liveness.mode", {
            HEADEND_LIVENESS_DEFAULT => None,
            HEADEND_LIVENESS_OFF => Some(LivenessMode::Off),
            HEADEND_LIVENESS_LOOPBACK => Some(LivenessMode::Loopback),
            HEADEND_LIVENESS_STAMP => Some(LivenessMode::Stamp),
        });
        liveness.multiplier = nonzero(narrow(self.multiplier, "liveness.multiplier")?);
        liveness.interval = nonzero(self.interval_microseconds).map(Duration::from_micros);
        liveness.wait_to_restore = self.wait_to_restore_milliseconds.get().map(|wait| match wait {
            u32::MAX => LivenessConfig::INFINITE,
            _ => Duration::from_millis(wait.into()),
        });
        Ok(liveness)
    }
}

impl headend_probing {
    pub(crate) fn new(probing: Probing) -> Self {
        Self {
            size: size_of::<Self>(),
            mode: probing.mode.into(),
            multiplier: probing.multiplier,
            port: probing.port,
            interval_microseconds: probing.interval.as_micros() as u64,
        }
    }
}

impl headend_way {
    fn new(way: &WayView, arena: &Arena) -> Self {
        Self {
            list: way.list,
            first_hop: arena.text(&way.first_hop),
            state: way.state.into(),
            reason: arena.optional_text(way.reason.as_ref()),
            sent: way.sent,
            received: way.received,
            lost: way.lost,
            last_seconds: way.delay.map_or(0.0, |delay| delay.last_seconds),
            mean_seconds: way.delay.map_or(0.0, |delay| delay.mean_seconds),
            least_seconds: way.delay.map_or(0.0, |delay| delay.least_seconds),
            most_seconds: way.delay.map_or(0.0, |delay| delay.most_seconds),
            variation_seconds: way.delay.map_or(0.0, |delay| delay.variation_seconds),
        }
    }
}

impl headend_liveness {
    pub(crate) fn new(view: &LivenessView, arena: &Arena) -> Self {
        Self {
            size: size_of::<Self>(),
            mode: view.mode.into(),
            state: view.state.into(),
            interval_seconds: view.interval_seconds,
            multiplier: view.multiplier,
            is_waiting: view.waiting,
            restores_in_seconds: view.restores_in_seconds.unwrap_or(-1.0),
            sent: view.sent,
            received: view.received,
            lost: view.lost,
            ways: arena.array(&view.ways, |way| headend_way::new(way, arena)),
            way_count: view.ways.len(),
        }
    }
}

/// With your own data plane: the probes of the path that you last completed for this LSP are lost,
/// for `reason`, or return if that is NULL. Its order must have had `probing`. A new path, and one
/// that has been down, get no traffic before you say that they return.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_report_liveness(
    agent: *mut headend_agent,
    plsp_id: u32,
    reason: *const c_char,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe { report(agent, plsp_id, reason, Pcc::report_liveness) }
}

/// With your own data plane: the probes of a path whose order had `awaits_probes` are lost, for
/// `reason`, and the traffic stays on the one before it. The PCEs hear that the LSP is down, and
/// its policy is steered as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_report_stalled(
    agent: *mut headend_agent,
    plsp_id: u32,
    reason: *const c_char,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        call(agent, |pcc| Ok(pcc.report_stalled(PlspId(plsp_id), &reason_in_words(reason)?)?))
    }
}

/// Gives a headend_switch_command to the policy of the candidate path with this name. No lock
/// refuses it, and it outlasts a restart. HEADEND_ERROR_REFUSED means that something outranks it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_switch(
    agent: *mut headend_agent,
    name: *const c_char,
    command: u32,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        call(agent, |pcc| {
            let name = input::lsp_name(name)?;
            Ok(match_enum!(command, "command", {
                HEADEND_SWITCH_NONE => pcc.clear_switch(&name),
                HEADEND_SWITCH_LOCKOUT => pcc.switch(&name, SwitchCommand::Lockout),
                HEADEND_SWITCH_FORCED => pcc.switch(&name, SwitchCommand::Forced),
                HEADEND_SWITCH_MANUAL => pcc.switch(&name, SwitchCommand::Manual),
            })?)
        })
    }
}

/// With the kernel's data plane: sends one probe on each way of an LSP's path, whether or not it
/// has liveness. That takes CAP_NET_RAW.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_ping(
    agent: *mut headend_agent,
    name: *const c_char,
    ticket: *mut u64,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        call(agent, |pcc| {
            put(ticket, "ticket", 0)?;
            put(ticket, "ticket", pcc.ping(&input::lsp_name(name)?)?.0)
        })
    }
}

/// Takes the result of headend_ping(), or returns HEADEND_DONE while a probe may yet return, which
/// is for a second. Ask after each headend_process(). Free it with headend_free().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_poll_ping(
    agent: *mut headend_agent,
    ticket: u64,
    result: *mut *const headend_ping_result,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        fetch(agent, result, "result", |pcc, arena| {
            let ways = or_done(pcc.poll_ping(Ticket(ticket))?)?;
            Ok(headend_ping_result {
                size: size_of::<headend_ping_result>(),
                ways: arena.array(&ways, |way| headend_way::new(way, arena)),
                way_count: ways.len(),
            })
        })
    }
}
