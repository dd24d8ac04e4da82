//! How a path is probed.

use std::time::Duration;

use serde::{Deserialize, Deserializer};

use super::Period;

keywords! {
    /// Who sends a probe back.
    #[derive(Default)]
    pub enum LivenessMode {
        #[default]
        Off = "off",
        /// The probe comes back by itself: the far end only forwards it.
        Loopback = "loopback",
        /// A STAMP reflector at the endpoint answers it (RFC 8762).
        Stamp = "stamp",
    }
}

/// Settings for probing. One that is left out is decided further up.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct LivenessConfig {
    pub mode: Option<LivenessMode>,
    /// Between two probes: from 3.3 ms to an hour.
    #[serde(deserialize_with = "period")]
    pub interval: Option<Duration>,
    /// How many probes in a row must be lost for the path to fail.
    pub multiplier: Option<u8>,
    /// How long a path that failed must work before it takes the traffic back.
    #[serde(deserialize_with = "period")]
    pub wait_to_restore: Option<Duration>,
}

fn period<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    Period::deserialize(deserializer).map(|period| Some(period.0))
}

impl LivenessConfig {
    /// As `wait_to_restore`: the traffic does not go back by itself.
    pub const INFINITE: Duration = Period::INFINITE.0;

    /// The key that is wrong, and why.
    pub(crate) fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let intervals = Duration::from_micros(3300)..=Duration::from_secs(3600);
        if self.interval.is_some_and(|interval| !intervals.contains(&interval)) {
            Err(("liveness.interval", "the interval is from 3.3ms to 1h"))
        } else if self.multiplier == Some(0) {
            Err(("liveness.multiplier", "the multiplier is from 1 to 255"))
        } else if self.wait_to_restore.is_some_and(|wait| wait > Self::INFINITE) {
            Err(("liveness.wait-to-restore", "no wait is longer than `infinite`"))
        } else {
            Ok(())
        }
    }
}
