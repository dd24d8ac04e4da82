//! What the configuration says about one session.

use std::time::Duration;

use super::{Capabilities, Liveness, Offer};
use crate::config::{Config, PceConfig};

/// What takes a new session to change.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Settings {
    pub offer: Offer,
    pub liveness: Liveness,
    pub peer_keepalive: [u8; 2],
    pub tls: TlsPolicy,
    pub tcp_md5: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TlsPolicy {
    Off,
    /// A PCE that declines TLS gets one attempt without.
    Preferred,
    Required,
}

impl Settings {
    pub fn new(config: &Config, pce: &PceConfig, forwardable: Capabilities) -> Self {
        let keepalive = pce.keepalive.unwrap_or(config.timers.keepalive);
        Self {
            offer: Offer::new(config, pce, forwardable),
            liveness: Liveness::new(keepalive, pce.dead.or(config.timers.dead)),
            peer_keepalive: pce.peer_keepalive.unwrap_or([0, u8::MAX]),
            tls: match &pce.tls {
                None => TlsPolicy::Off,
                Some(tls) if tls.allow_plain_tcp => TlsPolicy::Preferred,
                Some(_) => TlsPolicy::Required,
            },
            tcp_md5: pce.md5_key_file.is_some(),
        }
    }
}

/// What can change under a running session.
#[derive(Debug, Clone, Copy)]
pub struct Bounds {
    pub longest_backoff: Duration,
    pub unknown_messages: usize,
    pub queued_output: usize,
}

impl Bounds {
    pub fn new(config: &Config) -> Self {
        Self {
            longest_backoff: config.timers.reconnect.0,
            unknown_messages: config.limits.unknown_messages_per_minute,
            queued_output: config.limits.queued_output,
        }
    }
}
