//! The keys of a `[[pce]]` that secure its session.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use rustls::pki_types::ServerName;
use serde::Deserialize;

use super::validate::require;
use super::{ConfigError, PceConfig};
use crate::wire::{Opaque, ParseError};

/// The `[pce.tls]` table (RFC 8253).
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct TlsConfig {
    pub certificate: PathBuf,
    pub key: PathBuf,
    pub ca: Option<PathBuf>,
    pub crl: Option<PathBuf>,
    /// What the PCE's certificate must be for. By default its address.
    pub name: Option<PeerName>,
    #[serde(default)]
    pub fingerprints: Vec<Fingerprint>,
    #[serde(default)]
    pub min_version: TlsVersion,
    #[serde(default)]
    pub allow_plain_tcp: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum TlsVersion {
    #[default]
    V1_2,
    V1_3,
}

impl FromStr for TlsVersion {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.trim().trim_start_matches(|c| "TLStlsvV ".contains(c)) {
            "1.2" => Ok(Self::V1_2),
            "1.3" => Ok(Self::V1_3),
            _ => Err(ParseError::expected("1.2 or 1.3", text)),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct PeerName(pub ServerName<'static>);

impl FromStr for PeerName {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let name = ServerName::try_from(text.trim().to_owned());
        name.map(Self).map_err(|_| ParseError::expected("a DNS name or an address", text))
    }
}

/// The SHA-256 of a certificate's DER encoding (RFC 8253 3.4).
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Fingerprint(Vec<u8>);

impl Fingerprint {
    pub fn of(der: &[u8]) -> Self {
        Self(ring::digest::digest(&ring::digest::SHA256, der).as_ref().into())
    }
}

impl FromStr for Fingerprint {
    type Err = ParseError;

    /// Takes the whole line that `openssl x509 -fingerprint -sha256` prints, too.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let digits = text.rsplit('=').next().unwrap_or(text).to_ascii_lowercase();
        match digits.trim_start_matches("sha256").replace([':', ' '], "").parse() {
            Ok(Opaque(bytes)) if bytes.len() == 32 => Ok(Self(bytes)),
            _ => Err(ParseError::expected("a SHA-256 fingerprint: 32 pairs of hex digits", text)),
        }
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let pairs: Vec<_> = self.0.iter().map(|byte| format!("{byte:02X}")).collect();
        f.write_str(&pairs.join(":"))
    }
}

deserialize_from_text!(TlsVersion, PeerName, Fingerprint);

impl PceConfig {
    pub(crate) fn tls_name(&self) -> ServerName<'static> {
        let given = self.tls.as_ref().and_then(|tls| tls.name.clone());
        given.map_or_else(|| self.address.into(), |name| name.0)
    }

    pub(super) fn files_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let of_tls = self.tls.iter_mut().flat_map(|tls| {
            [&mut tls.certificate, &mut tls.key].into_iter().chain(&mut tls.ca).chain(&mut tls.crl)
        });
        of_tls.chain(&mut self.md5_key_file)
    }

    pub(super) fn validate_security(&self) -> Result<(), ConfigError> {
        let is_name = |name: &str| {
            (1..libc::IFNAMSIZ).contains(&name.len())
                && !name.contains(|c: char| c == '/' || c.is_whitespace() || c.is_control())
        };
        let message = "a device's name has 1 to 15 bytes, and no space or slash";
        require(self.device.as_deref().is_none_or(is_name), "device", message)?;
        let Some(tls) = &self.tls else { return Ok(()) };
        let message = "say how to recognise the PCE: give `ca`, `fingerprints` or both";
        require(tls.ca.is_some() || !tls.fingerprints.is_empty(), "tls", message)?;
        for (key, given) in [("name", tls.name.is_some()), ("crl", tls.crl.is_some())] {
            let message = format!("`{key}` is checked only together with `ca`; add that");
            require(!given || tls.ca.is_some(), format!("tls.{key}"), &message)?;
        }
        Ok(())
    }
}

/// Somebody may have pasted the key where its file's name belongs.
pub(super) fn name_of_key_file(path: &Path) -> String {
    if path.exists() { path.display().to_string() } else { "the key's file".into() }
}
