//! PCEs and their sessions.

use std::collections::BTreeMap;
use std::ffi::c_char;
use std::net::SocketAddr;

use headend::{PceConfig, SessionState, SessionStatus};

use self::{
    headend_capability::{
        HEADEND_CAPABILITY_BIDIRECTIONAL_ASSOCIATION, HEADEND_CAPABILITY_COLOR,
        HEADEND_CAPABILITY_DISJOINT_ASSOCIATION, HEADEND_CAPABILITY_EXPLICIT_PATH,
        HEADEND_CAPABILITY_GMPLS, HEADEND_CAPABILITY_INSTANTIATION, HEADEND_CAPABILITY_MULTIPATH,
        HEADEND_CAPABILITY_PATH_MODIFICATION, HEADEND_CAPABILITY_PROTECTION_ASSOCIATION,
        HEADEND_CAPABILITY_RELAX, HEADEND_CAPABILITY_REVERSE_PATHS, HEADEND_CAPABILITY_RSVP_TE,
        HEADEND_CAPABILITY_SR_MPLS, HEADEND_CAPABILITY_SR_POLICY, HEADEND_CAPABILITY_SRV6,
        HEADEND_CAPABILITY_STATEFUL, HEADEND_CAPABILITY_STRICT_PATH,
        HEADEND_CAPABILITY_TRANSIT_ELIGIBLE, HEADEND_CAPABILITY_UPDATE,
    },
    headend_session_state::{
        HEADEND_SESSION_CONNECTING, HEADEND_SESSION_IDLE, HEADEND_SESSION_KEEP_WAIT,
        HEADEND_SESSION_OPEN_WAIT, HEADEND_SESSION_UP,
    },
};
use crate::agent::{call, fetch, headend_agent};
use crate::input;
use crate::output::Arena;
use crate::status::{Result, headend_status, or_done};
use crate::tls::headend_tls;
use crate::value::{headend_address, nonzero};

/// Identifies a PCE.
#[repr(C)]
pub struct headend_pce {
    pub address: headend_address,
    /// In the host's byte order. 0 stands for 4189.
    pub port: u16,
}

#[repr(C)]
pub enum headend_session_state {
    /// Waiting to try again.
    HEADEND_SESSION_IDLE = 0,
    /// Anything before the Open: TCP, and TLS where it is configured.
    HEADEND_SESSION_CONNECTING = 1,
    HEADEND_SESSION_OPEN_WAIT = 2,
    HEADEND_SESSION_KEEP_WAIT = 3,
    HEADEND_SESSION_UP = 4,
}

#[repr(C)]
pub enum headend_capability {
    HEADEND_CAPABILITY_STATEFUL = 0x1,
    HEADEND_CAPABILITY_UPDATE = 0x2,
    HEADEND_CAPABILITY_INSTANTIATION = 0x4,
    HEADEND_CAPABILITY_RSVP_TE = 0x8,
    HEADEND_CAPABILITY_SR_MPLS = 0x10,
    HEADEND_CAPABILITY_SRV6 = 0x20,
    HEADEND_CAPABILITY_PATH_MODIFICATION = 0x40,
    HEADEND_CAPABILITY_STRICT_PATH = 0x80,
    HEADEND_CAPABILITY_RELAX = 0x100,
    HEADEND_CAPABILITY_EXPLICIT_PATH = 0x200,
    HEADEND_CAPABILITY_TRANSIT_ELIGIBLE = 0x400,
    HEADEND_CAPABILITY_COLOR = 0x800,
    HEADEND_CAPABILITY_SR_POLICY = 0x1000,
    HEADEND_CAPABILITY_MULTIPATH = 0x2000,
    HEADEND_CAPABILITY_GMPLS = 0x4000,
    HEADEND_CAPABILITY_REVERSE_PATHS = 0x8000,
    HEADEND_CAPABILITY_PROTECTION_ASSOCIATION = 0x10000,
    HEADEND_CAPABILITY_DISJOINT_ASSOCIATION = 0x20000,
    HEADEND_CAPABILITY_BIDIRECTIONAL_ASSOCIATION = 0x40000,
}

/// How many messages of one type have passed, over all sessions with a PCE.
#[repr(C)]
pub struct headend_counter {
    /// Such as "PCRpt".
    pub message: *const c_char,
    pub count: u64,
}

/// A configured PCE and its session. What the PCE has yet to tell is 0.
#[repr(C)]
pub struct headend_session {
    pub size: usize,
    pub pce: headend_pce,
    pub state: headend_session_state,
    pub local_address: headend_address,
    pub uptime_seconds: u64,
    pub is_synchronized: bool,
    pub is_overloaded: bool,
    pub precedence: u8,
    /// Seconds, as are the next three.
    pub keepalive: u8,
    pub dead_timer: u8,
    pub peer_keepalive: u8,
    pub peer_dead_timer: u8,
    /// Any of headend_capability, as are the next two.
    pub offered: u64,
    pub peer_offered: u64,
    pub agreed: u64,
    pub profile: *const c_char,
    /// Why the last session, or attempt at one, ended. May be NULL.
    pub last_failure: *const c_char,
    pub last_failure_seconds_ago: u64,
    /// The PCE's last PCErr, in words. May be NULL.
    pub last_error: *const c_char,
    pub sessions_established: u64,
    /// Attempts that ended before the session was up.
    pub failed_attempts: u64,
    pub queued_bytes: usize,
    pub sent: *const headend_counter,
    pub sent_count: usize,
    pub received: *const headend_counter,
    pub received_count: usize,
    /// NULL unless the session runs over TLS. It and those after it are there from 0.2.0.
    pub tls: *const headend_tls,
    /// The interface or VRF to connect through. May be NULL.
    pub device: *const c_char,
    pub has_tcp_md5: bool,
}

impl headend_pce {
    unsafe fn read(pce: *const Self) -> Result<SocketAddr> {
        // SAFETY: the contract is passed on.
        let pce = unsafe { input::one(pce, "pce") }?;
        let port = nonzero(pce.port).unwrap_or(PceConfig::PORT);
        Ok(SocketAddr::new(pce.address.required("pce")?, port))
    }
}

impl From<Option<SocketAddr>> for headend_pce {
    fn from(pce: Option<SocketAddr>) -> Self {
        Self { address: pce.map(|pce| pce.ip()).into(), port: pce.map_or(0, |pce| pce.port()) }
    }
}

fn capabilities(names: &[String]) -> u64 {
    let has = |wanted| names.iter().any(|name| name == wanted);
    u64::from(write_flags!(
        HEADEND_CAPABILITY_STATEFUL: has("stateful"),
        HEADEND_CAPABILITY_UPDATE: has("update"),
        HEADEND_CAPABILITY_INSTANTIATION: has("instantiation"),
        HEADEND_CAPABILITY_RSVP_TE: has("rsvp-te"),
        HEADEND_CAPABILITY_SR_MPLS: has("sr-mpls"),
        HEADEND_CAPABILITY_SRV6: has("srv6"),
        HEADEND_CAPABILITY_PATH_MODIFICATION: has("path-modification"),
        HEADEND_CAPABILITY_STRICT_PATH: has("strict-path"),
        HEADEND_CAPABILITY_RELAX: has("relax"),
        HEADEND_CAPABILITY_EXPLICIT_PATH: has("explicit-path"),
        HEADEND_CAPABILITY_TRANSIT_ELIGIBLE: has("transit-eligible"),
        HEADEND_CAPABILITY_COLOR: has("color"),
        HEADEND_CAPABILITY_SR_POLICY: has("sr-policy"),
        HEADEND_CAPABILITY_MULTIPATH: has("multipath"),
        HEADEND_CAPABILITY_GMPLS: has("gmpls"),
        HEADEND_CAPABILITY_REVERSE_PATHS: has("reverse-paths"),
        HEADEND_CAPABILITY_PROTECTION_ASSOCIATION: has("protection-association"),
        HEADEND_CAPABILITY_DISJOINT_ASSOCIATION: has("disjoint-association"),
        HEADEND_CAPABILITY_BIDIRECTIONAL_ASSOCIATION: has("bidirectional-association"),
    ))
}

fn counters(counts: &BTreeMap<String, u64>, arena: &Arena) -> *const headend_counter {
    arena.array(&Vec::from_iter(counts), |&(message, &count)| headend_counter {
        message: arena.text(message),
        count,
    })
}

impl headend_session {
    fn new(status: SessionStatus, arena: &Arena) -> Self {
        let session = status.view;
        Self {
            size: size_of::<Self>(),
            pce: Some(session.pce).into(),
            state: match session.state {
                SessionState::Idle => HEADEND_SESSION_IDLE,
                SessionState::OpenWait => HEADEND_SESSION_OPEN_WAIT,
                SessionState::KeepWait => HEADEND_SESSION_KEEP_WAIT,
                SessionState::Up => HEADEND_SESSION_UP,
                _ => HEADEND_SESSION_CONNECTING,
            },
            local_address: session.local_address.into(),
            uptime_seconds: session.uptime_seconds.unwrap_or(0),
            is_synchronized: session.synchronized,
            is_overloaded: session.overloaded,
            precedence: session.precedence,
            keepalive: session.keepalive,
            dead_timer: session.dead_timer,
            peer_keepalive: session.peer_keepalive.unwrap_or(0),
            peer_dead_timer: session.peer_dead_timer.unwrap_or(0),
            offered: capabilities(&session.offered),
            peer_offered: capabilities(&session.peer_offered),
            agreed: capabilities(&session.agreed),
            profile: arena.text(session.profile),
            last_failure: arena.optional_text(session.last_failure),
            last_failure_seconds_ago: session.last_failure_seconds_ago.unwrap_or(0),
            last_error: arena.optional_text(session.last_error),
            sessions_established: session.sessions_established,
            failed_attempts: session.failed_attempts,
            queued_bytes: session.queued_bytes,
            sent: counters(&session.sent, arena),
            sent_count: session.sent.len(),
            received: counters(&session.received, arena),
            received_count: session.received.len(),
            tls: arena.optional(status.tls.map(|tls| headend_tls::new(tls, arena))),
            device: arena.optional_text(status.device),
            has_tcp_md5: status.tcp_md5,
        }
    }
}

/// Adds a PCE, or changes the one with its address and port. `config` has the keys of one [[pce]]
/// table without that header, such as "address = '192.0.2.100'".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_set_pce(
    agent: *mut headend_agent,
    config: *const c_char,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        call(agent, |pcc| Ok(pcc.set_pce(PceConfig::parse(input::text(config, "config")?)?)?))
    }
}

/// Closes the session and forgets the PCE. Its LSPs pass to another, or become orphans.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_remove_pce(
    agent: *mut headend_agent,
    pce: *const headend_pce,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe { call(agent, |pcc| Ok(pcc.remove_pce(headend_pce::read(pce)?)?)) }
}

/// Closes the session, and connects again at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_reset_session(
    agent: *mut headend_agent,
    pce: *const headend_pce,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe { call(agent, |pcc| Ok(pcc.reset_session(headend_pce::read(pce)?)?)) }
}

/// The PCE at `index` in the configuration, counted from 0, or HEADEND_DONE past the last. Free it
/// with headend_free().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_get_session(
    agent: *mut headend_agent,
    index: usize,
    session: *mut *const headend_session,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        fetch(agent, session, "session", |pcc, arena| {
            Ok(headend_session::new(or_done(pcc.session_statuses().into_iter().nth(index))?, arena))
        })
    }
}
