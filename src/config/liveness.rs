//! How a path is probed.

use std::num::{NonZeroU16, NonZeroU32};
use std::time::Duration;

use serde::{Deserialize, Deserializer};

use super::validate::require;
use super::{Config, ConfigError, Period};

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

    pub(crate) fn is_on(&self) -> bool {
        self.mode.is_some_and(|mode| mode != LivenessMode::Off)
    }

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

/// How one path is probed, with nothing left out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Probing {
    pub mode: LivenessMode,
    pub interval: Duration,
    pub multiplier: u8,
    /// The reflector's UDP port.
    pub port: u16,
    pub(crate) wait_to_restore: Duration,
}

impl Probing {
    /// The port is that of RFC 8762 4.1.
    const DEFAULT: Self = Self {
        mode: LivenessMode::Off,
        interval: Duration::from_millis(100),
        multiplier: 3,
        port: 862,
        wait_to_restore: Duration::from_secs(300),
    };

    pub(crate) fn is_on(&self) -> bool {
        self.mode != LivenessMode::Off
    }

    fn with(self, settings: LivenessConfig) -> Self {
        Self {
            mode: settings.mode.unwrap_or(self.mode),
            interval: settings.interval.unwrap_or(self.interval),
            multiplier: settings.multiplier.unwrap_or(self.multiplier),
            wait_to_restore: settings.wait_to_restore.unwrap_or(self.wait_to_restore),
            ..self
        }
    }
}

/// A table that has the keys of a [`LivenessConfig`] and some more. serde's `flatten` would let a
/// misspelt key pass.
macro_rules! with_settings {
    ($(#[$meta:meta])* struct $name:ident { $($more:tt)* }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
        #[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
        pub struct $name {
            mode: Option<LivenessMode>,
            #[serde(deserialize_with = "period")]
            interval: Option<Duration>,
            multiplier: Option<u8>,
            #[serde(deserialize_with = "period")]
            wait_to_restore: Option<Duration>,
            $($more)*
        }

        impl $name {
            fn settings(&self) -> LivenessConfig {
                let Self { mode, interval, multiplier, wait_to_restore, .. } = *self;
                LivenessConfig { mode, interval, multiplier, wait_to_restore }
            }
        }
    };
}

with_settings! {
    /// The `[liveness]` table.
    struct LivenessRules {
        port: Option<NonZeroU16>,
        #[serde(rename = "rule")]
        rules: Vec<LivenessRule>,
    }
}

with_settings! {
    /// For the candidate paths of one colour.
    struct LivenessRule {
        color: Option<NonZeroU32>,
    }
}

impl LivenessRules {
    /// Key by key: the LSP's own, its colour's, the table's, or the default.
    pub fn resolve(&self, color: Option<NonZeroU32>, own: Option<&LivenessConfig>) -> Probing {
        let port = self.port.map_or(Probing::DEFAULT.port, NonZeroU16::get);
        let rule = self.rules.iter().find(|rule| rule.color == color).map(LivenessRule::settings);
        let layers = [Some(self.settings()), rule, own.copied()].into_iter().flatten();
        layers.fold(Probing { port, ..Probing::DEFAULT }, Probing::with)
    }

    /// Those that have a rule.
    #[cfg(feature = "cli")]
    pub(crate) fn colors(&self) -> impl Iterator<Item = NonZeroU32> {
        self.rules.iter().filter_map(|rule| rule.color)
    }

    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        self.settings().check().map_err(|(key, message)| ConfigError::at(key, message))?;
        let mut colors = std::collections::BTreeSet::new();
        for (index, rule) in self.rules.iter().enumerate() {
            let key = |key: &str| key.replace("liveness", &format!("liveness.rule.{index}"));
            rule.settings().check().map_err(|(at, message)| ConfigError::at(key(at), message))?;
            require(rule.color.is_some(), key("liveness"), "a rule needs a `color`")?;
            let message = "another rule has this colour";
            require(colors.insert(rule.color), key("liveness.color"), message)?;
        }
        Ok(())
    }
}

impl Config {
    /// Whether any path may be probed.
    pub(crate) fn has_liveness(&self) -> bool {
        let rules = self.liveness.rules.iter().map(LivenessRule::settings);
        let own = self.lsps.iter().chain(&self.on_demand).map(|lsp| lsp.liveness);
        rules.chain([self.liveness.settings()]).chain(own).any(|settings| settings.is_on())
    }
}
