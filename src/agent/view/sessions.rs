//! The PCEs and their sessions.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use serde::Serialize;

use crate::agent::Agent;
use crate::agent::part::peer::Peer;
use crate::config::Profile;
use crate::session::SessionState;
use crate::wire::{MessageType, flag_names};

/// One configured PCE and its session.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SessionView {
    pub pce: SocketAddr,
    pub state: SessionState,
    pub local_address: Option<IpAddr>,
    pub precedence: u8,
    pub profile: Profile,
    pub uptime_seconds: Option<u64>,
    pub synchronized: bool,
    pub overloaded: bool,
    pub keepalive: u8,
    pub dead_timer: u8,
    pub peer_keepalive: Option<u8>,
    pub peer_dead_timer: Option<u8>,
    /// The capabilities in our Open, by name.
    pub offered: Vec<String>,
    /// Those in the last Open of the PCE, even if its session is over.
    pub peer_offered: Vec<String>,
    pub agreed: Vec<String>,
    /// Why the last session, or attempt at one, ended.
    pub last_failure: Option<String>,
    pub last_failure_seconds_ago: Option<u64>,
    /// The PCE's last PCErr, in words.
    pub last_error: Option<String>,
    pub sessions_established: u64,
    /// Attempts that ended before the session was up.
    pub failed_attempts: u64,
    pub queued_bytes: usize,
    /// Messages by type, over all sessions.
    pub sent: BTreeMap<String, u64>,
    pub received: BTreeMap<String, u64>,
}

impl Agent {
    /// In the order of the configuration.
    pub fn sessions(&self, now: Instant) -> Vec<SessionView> {
        let mut peers: Vec<_> = self.peers.iter().collect();
        peers.sort_by_key(|peer| peer.place());
        peers.into_iter().map(|peer| session_view(peer, now)).collect()
    }
}

fn session_view(peer: &Peer, now: Instant) -> SessionView {
    let session = peer.session();
    let (up, settings) = (session.up(), session.settings());
    let local = up.map_or(settings.liveness, |up| up.local);
    let by_name = |counts: &BTreeMap<MessageType, u64>| {
        counts.iter().map(|(kind, count)| (kind.to_string(), *count)).collect()
    };
    SessionView {
        pce: peer.address(),
        state: session.state(),
        local_address: up.and(peer.local()),
        precedence: peer.config().precedence,
        profile: peer.config().profile,
        uptime_seconds: up.map(|up| (now - up.since).as_secs()),
        synchronized: peer.is_synchronized(),
        overloaded: peer.is_overloaded(),
        keepalive: local.keepalive,
        dead_timer: local.dead,
        peer_keepalive: up.map(|up| up.remote.liveness.keepalive),
        peer_dead_timer: up.map(|up| up.remote.liveness.dead),
        offered: flag_names(settings.offer.capabilities),
        peer_offered: flag_names(session.last_offer()),
        agreed: session.terms().map(|terms| flag_names(terms.agreed())).unwrap_or_default(),
        last_failure: peer.last_failure().map(|(_, reason)| reason.clone()),
        last_failure_seconds_ago: peer.last_failure().map(|(at, _)| (now - *at).as_secs()),
        last_error: peer.last_error().map(String::from),
        sessions_established: session.counters.established,
        failed_attempts: session.counters.failures,
        queued_bytes: session.output().len(),
        sent: by_name(&session.counters.sent),
        received: by_name(&session.counters.received),
    }
}
