//! What the runtime knows beyond the agent's views.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Instant;

use serde::Serialize;

use super::control::Server;
use super::identity::TlsView;
use super::{BgpStatus, Pcc, Store};
use crate::agent::{ServiceCounts, SessionView};
use crate::config::DataplaneKind;
use crate::lsp::LspState;
use crate::session::Liveness;

/// A [`Pcc`] as a whole.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Status {
    pub version: &'static str,
    pub dataplane: DataplaneKind,
    pub started: bool,
    /// How many are in each state, by its word.
    pub lsps: BTreeMap<&'static str, u64>,
    pub policies: usize,
    pub blocked_modifications: u64,
    pub refused_requests: u64,
    pub state_dir: Option<String>,
    pub state_write_failing: bool,
    /// Why the last reload was refused, if it was.
    pub reload_error: Option<String>,
    pub metrics_address: Option<std::net::SocketAddr>,
    pub event_listeners: usize,
    pub longest_turn_seconds: f64,
    pub settings: Settings,
    pub services: ServiceCounts,
    /// The daemon's, with `[bgp]`.
    #[doc(hidden)]
    pub bgp: Option<BgpStatus>,
}

/// The settings in force that hold for every PCE.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Settings {
    pub addresses: Vec<IpAddr>,
    pub keepalive: u8,
    pub dead_timer: u8,
    pub reconnect_seconds: f64,
    pub redelegation_seconds: f64,
    pub state_seconds: f64,
    pub request_seconds: f64,
    pub unknown_messages_per_minute: usize,
    pub sr_mpls_msd: u8,
}

/// A session, and the transport under it.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct SessionStatus {
    #[serde(flatten)]
    pub view: SessionView,
    pub device: Option<String>,
    pub tcp_md5: bool,
    /// Once TLS is established.
    pub tls: Option<TlsView>,
}

impl Pcc {
    /// What `headend show status` gives.
    pub fn status(&self) -> Status {
        use LspState::{Active, Down, Dropping, GoingUp, Up};
        let (config, totals) = (self.config(), self.agent.totals());
        let count = |state: LspState| (state.word(), totals.lsps.get(&state).copied().unwrap_or(0));
        let timers = config.timers;
        Status {
            version: env!("CARGO_PKG_VERSION"),
            dataplane: config.dataplane,
            started: self.agent.has_started(),
            lsps: [GoingUp, Down, Up, Active, Dropping].map(count).into(),
            policies: self.agent.policy_count(),
            blocked_modifications: totals.blocked,
            refused_requests: totals.refused,
            state_dir: config.state_dir.as_ref().map(|dir| dir.display().to_string()),
            state_write_failing: self.store.as_ref().is_some_and(Store::is_failing),
            reload_error: self.reloads.error().cloned(),
            metrics_address: self.exporter.as_ref().map(|exporter| exporter.address()),
            event_listeners: self.control.as_ref().map_or(0, Server::event_listeners),
            longest_turn_seconds: self.longest_turn.as_secs_f64(),
            services: self.agent.service_counts(),
            bgp: self.feed.as_ref().and_then(|feed| feed.status(Instant::now())),
            settings: Settings {
                addresses: config.addresses.clone(),
                keepalive: timers.keepalive,
                dead_timer: Liveness::new(timers.keepalive, timers.dead).dead,
                reconnect_seconds: timers.reconnect.0.as_secs_f64(),
                redelegation_seconds: timers.redelegation.0.as_secs_f64(),
                state_seconds: timers.state.0.as_secs_f64(),
                request_seconds: timers.request.0.as_secs_f64(),
                unknown_messages_per_minute: config.limits.unknown_messages_per_minute,
                sr_mpls_msd: config.sr_mpls.msd,
            },
        }
    }

    /// What `headend show sessions` gives: [`Pcc::sessions`], with TLS and TCP-MD5.
    pub fn session_statuses(&self) -> Vec<SessionStatus> {
        let status = |view: SessionView| {
            let config = self.config().pces.iter().find(|pce| pce.socket_address() == view.pce);
            let connection = self.connections.values().find(|it| it.peer == view.pce);
            SessionStatus {
                device: config.and_then(|pce| pce.device.clone()),
                tcp_md5: config.is_some_and(|pce| pce.md5_key_file.is_some()),
                tls: connection.and_then(|connection| connection.identity.clone()),
                view,
            }
        };
        self.sessions().into_iter().map(status).collect()
    }
}
