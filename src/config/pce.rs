//! The `[[pce]]` and `[capabilities]` tables.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use serde::Deserialize;

use super::credentials::Credentials;
use super::security::TlsConfig;

keywords! {
    /// Whose departures from the RFCs to go along with.
    #[derive(Default)]
    pub enum Profile {
        #[default]
        Rfc = "rfc",
        Pola = "pola",
        OpenDaylight = "opendaylight",
        Cisco = "cisco",
    }
}

/// Declares each capability's switch once: for `[capabilities]`, and as a key of `[[pce]]`.
macro_rules! with_switches {
    ($($switch:ident = $default:literal,)*) => {
        /// Capabilities switched on or off. One that is left out is decided further up.
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
        #[serde(deny_unknown_fields, rename_all = "kebab-case")]
        pub struct Switches { $(pub $switch: Option<bool>,)* }

        /// Every switch decided.
        #[derive(Debug, Clone, Copy)]
        pub struct Switched { $(pub $switch: bool,)* }

        /// One PCE.
        #[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
        #[serde(deny_unknown_fields, rename_all = "kebab-case")]
        #[non_exhaustive]
        pub struct PceConfig {
            pub address: IpAddr,
            #[serde(default = "PceConfig::default_port")]
            pub port: u16,
            /// The local address to connect from.
            pub source: Option<IpAddr>,
            /// LSPs are delegated to the PCE with the lowest value; among equals, to the first.
            #[serde(default = "PceConfig::default_precedence")]
            pub precedence: u8,
            #[serde(default)]
            pub profile: Profile,
            /// The interface or VRF to connect through.
            pub(crate) device: Option<String>,
            pub(crate) md5_key_file: Option<PathBuf>,
            pub(crate) tls: Option<TlsConfig>,
            #[serde(skip)]
            pub(crate) credentials: Credentials,
            pub(crate) keepalive: Option<u8>,
            pub(crate) dead: Option<u8>,
            /// The shortest and longest keepalive that we accept in the PCE's Open.
            pub(crate) peer_keepalive: Option<[u8; 2]>,
            #[serde(default)]
            pub(crate) capabilities: Switches,
            $($switch: Option<bool>,)*
        }

        impl PceConfig {
            /// A PCE with every other setting at its default.
            pub fn new(address: SocketAddr) -> Self {
                Self {
                    address: address.ip(),
                    port: address.port(),
                    source: None,
                    precedence: Self::default_precedence(),
                    profile: Profile::default(),
                    device: None,
                    md5_key_file: None,
                    tls: None,
                    credentials: Credentials::default(),
                    keepalive: None,
                    dead: None,
                    peer_keepalive: None,
                    capabilities: Switches::default(),
                    $($switch: None,)*
                }
            }

            pub(crate) fn switched(&self, global: &Switches) -> Switched {
                Switched {
                    $($switch: self.$switch.or(self.capabilities.$switch).or(global.$switch)
                        .unwrap_or($default),)*
                }
            }

            /// A switch that is set both ways for this PCE.
            pub(super) fn contradicted_switch(&self) -> Option<String> {
                $(if self.$switch.zip(self.capabilities.$switch).is_some_and(|(a, b)| a != b) {
                    return Some(stringify!($switch).replace('_', "-"));
                })*
                None
            }
        }
    };
}

with_switches! {
    path_modification = true,
    strict_path = true,
    relax = true,
    gmpls = false,
    explicit_path = false,
    transit_eligible = false,
    stateful = true,
    update = true,
    instantiation = true,
    sr_mpls = true,
    srv6 = true,
    sr_policy = true,
    multipath = true,
    reverse_path = true,
    associations = true,
}

impl PceConfig {
    /// PCEP's registered port.
    pub const PORT: u16 = 4189;

    fn default_port() -> u16 {
        Self::PORT
    }

    fn default_precedence() -> u8 {
        100
    }

    /// The address and port, which identify the PCE everywhere.
    pub fn socket_address(&self) -> SocketAddr {
        SocketAddr::new(self.address, self.port)
    }

    /// Whether a connection made for one would do for the other.
    pub(crate) fn has_same_transport(&self, other: &Self) -> bool {
        (self.source, &self.device, &self.tls, &self.credentials)
            == (other.source, &other.device, &other.tls, &other.credentials)
    }

    /// Whether `multipath` is switched on in so many words.
    pub(crate) fn asks_for_multipath(&self, global: &Switches) -> bool {
        self.multipath.or(self.capabilities.multipath).or(global.multipath) == Some(true)
    }

    /// Reads `ADDRESS`, `ADDRESS:PORT` or `[IPV6-ADDRESS]:PORT`.
    #[cfg(feature = "cli")]
    pub(crate) fn parse_address(text: &str) -> Result<SocketAddr, crate::wire::ParseError> {
        let bare = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
        let address =
            text.parse().or_else(|_| bare.parse().map(|ip| SocketAddr::new(ip, Self::PORT)));
        let forms = "an address such as 192.0.2.1, 192.0.2.1:4189 or [2001:db8::1]:4189";
        address.map_err(|_| crate::wire::ParseError::expected(forms, text))
    }
}
