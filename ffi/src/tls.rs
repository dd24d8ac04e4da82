//! What secures a session.

use std::ffi::c_char;

use headend::TlsView;

use crate::output::Arena;

/// A session's TLS, and the PCE's certificate. Its texts are escaped as names are.
#[repr(C)]
pub struct headend_tls {
    pub size: usize,
    /// "1.2" or "1.3".
    pub version: *const c_char,
    /// May be NULL, as may `subject` and `issuer`.
    pub cipher_suite: *const c_char,
    /// SHA-256, as in `fingerprints`.
    pub fingerprint: *const c_char,
    pub subject: *const c_char,
    pub issuer: *const c_char,
    pub alternative_names: *const *const c_char,
    pub alternative_name_count: usize,
    /// Dotted object identifiers, as are `policies`.
    pub extended_key_usages: *const *const c_char,
    pub extended_key_usage_count: usize,
    pub policies: *const *const c_char,
    pub policy_count: usize,
    /// Seconds since 1970.
    pub expires: u64,
}

impl headend_tls {
    pub(crate) fn new(tls: TlsView, arena: &Arena) -> Self {
        Self {
            size: size_of::<Self>(),
            version: arena.text(tls.version),
            cipher_suite: arena.optional_text(tls.cipher_suite),
            fingerprint: arena.text(tls.fingerprint),
            subject: arena.optional_text(tls.subject),
            issuer: arena.optional_text(tls.issuer),
            alternative_names: arena.array(&tls.alternative_names, |name| arena.text(name)),
            alternative_name_count: tls.alternative_names.len(),
            extended_key_usages: arena.texts(&tls.extended_key_usages),
            extended_key_usage_count: tls.extended_key_usages.len(),
            policies: arena.texts(&tls.policies),
            policy_count: tls.policies.len(),
            expires: tls.expires.unwrap_or(0),
        }
    }
}
