//! A PCE's keys and certificates, read from their files ahead of any connection, so that a bad
//! file is a fault of the configuration.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use rustls::client::Resumption;
use rustls::pki_types::UnixTime;
use rustls::{ClientConfig, InconsistentKeys};

use super::security::{Fingerprint, TlsConfig, TlsVersion, name_of_key_file};
use super::security_files::{Contents, SecurityFiles};
use super::trust::{Authorities, Certificate, Refusal, Trust};
use super::{Config, ConfigError, PceConfig};

/// Two are equal when their files held the same.
#[derive(Clone, Default)]
pub(crate) struct Credentials {
    pub md5_key: Option<Vec<u8>>,
    pub tls: Option<Arc<ClientConfig>>,
    /// Ours, and then its authorities'.
    chain: Arc<[Certificate]>,
    next_list_update: Option<SystemTime>,
    lacks_root: bool,
    files: Vec<Fingerprint>,
}

impl PartialEq for Credentials {
    fn eq(&self, other: &Self) -> bool {
        (&self.md5_key, &self.files) == (&other.md5_key, &other.files)
    }
}

impl Eq for Credentials {}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Credentials").finish_non_exhaustive()
    }
}

impl Config {
    /// Has the relative paths of keys and certificates start from `folder`.
    pub(crate) fn find_credentials_in(&mut self, folder: &Path) {
        let of_bgp = self.bgp.iter_mut().filter_map(|bgp| bgp.md5_key_file.as_mut());
        for path in self.pces.iter_mut().flat_map(PceConfig::files_mut).chain(of_bgp) {
            *path = folder.join(&path);
        }
    }

    /// Reads the files of each peer that has not had them read.
    pub(crate) fn read_credentials(&mut self) -> Result<(), ConfigError> {
        let mut files = SecurityFiles::default();
        for (index, pce) in self.pces.iter_mut().enumerate() {
            if pce.credentials == Credentials::default() {
                let read =
                    pce.validate_security().and_then(|()| Credentials::read(pce, &mut files));
                pce.credentials = read.map_err(|error| error.under(&format!("pce.{index}")))?;
            }
        }
        if let Some(bgp) = self.bgp.as_mut().filter(|it| it.credentials == Credentials::default())
            && let Some(path) = &bgp.md5_key_file
        {
            let key = files.md5_key(path).map_err(fault("md5-key-file", path));
            bgp.credentials.md5_key = Some(key.map_err(|error| error.under("bgp"))?);
        }
        Ok(())
    }

    /// All that the daemon, the library and `check` warn of.
    pub(crate) fn warnings(&self, now: SystemTime) -> Vec<String> {
        let of_files = self.pces.iter().flat_map(|pce| {
            let about = |warning| format!("PCE {}: {warning}", pce.socket_address());
            pce.credentials.warnings(now).into_iter().map(about)
        });
        self.remarks().into_iter().chain(of_files).collect()
    }
}

impl Credentials {
    /// When the first certificate of our own chain expires.
    pub fn expires(&self) -> Option<SystemTime> {
        self.chain.iter().map(Certificate::expires).min()
    }

    /// When `crl` goes out of date.
    pub fn next_list_update(&self) -> Option<SystemTime> {
        self.next_list_update
    }

    /// What is wrong at this time, and yet no reason to leave the router without its daemon.
    fn warnings(&self, now: SystemTime) -> Vec<String> {
        let time = UnixTime::since_unix_epoch(now.duration_since(UNIX_EPOCH).unwrap_or_default());
        let mut warnings = Vec::new();
        for certificate in self.chain.iter() {
            if let Err(fault) = certificate.check_dates(time) {
                warnings.push(format!("our certificate {} {fault}", certificate.subject()));
            }
        }
        if let Some(due) = self.next_list_update.filter(|due| *due <= now) {
            let due = humantime::format_rfc3339_seconds(due);
            warnings.push(format!(
                "`crl` has been out of date since {due}, and may lack a revocation; \
                 fetch the current lists and reload"
            ));
        }
        if self.lacks_root {
            warnings
                .push("`ca` holds no root, so every certificate is refused; add the root".into());
        }
        warnings
    }

    fn read(pce: &PceConfig, files: &mut SecurityFiles) -> Result<Self, ConfigError> {
        let mut credentials = Self::default();
        if let Some(path) = &pce.md5_key_file {
            credentials.md5_key = Some(files.md5_key(path).map_err(fault("md5-key-file", path))?);
        }
        if let Some(tls) = &pce.tls {
            credentials.tls = Some(Arc::new(credentials.read_tls(tls, files)?));
        }
        Ok(credentials)
    }

    fn read_tls(
        &mut self,
        tls: &TlsConfig,
        files: &mut SecurityFiles,
    ) -> Result<ClientConfig, ConfigError> {
        // Deprecated for its lack of post-quantum key exchange, which takes a far larger library.
        #[allow(deprecated)]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        self.chain = self.note("tls.certificate", &tls.certificate, |it| files.own_chain(it))?;
        let unfit = |why| fault("tls.certificate", &tls.certificate)(why);
        for own in self.chain.iter().take(1) {
            own.check_form()
                .and_then(|()| own.check_key())
                .map_err(|it| unfit(format!("it {it}")))?;
        }
        let key = self.note("tls.key", &tls.key, |path| files.private_key(path))?;
        let trust = Trust {
            authorities: self.read_authorities(tls, files)?,
            fingerprints: tls.fingerprints.clone(),
            algorithms: provider.signature_verification_algorithms,
        };
        let versions = match tls.min_version {
            TlsVersion::V1_2 => rustls::ALL_VERSIONS,
            TlsVersion::V1_3 => &[&rustls::version::TLS13],
        };
        let mut config = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(versions)
            .map_err(|error| ConfigError::at("tls.min-version", error))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(trust))
            .with_client_auth_cert(self.chain.iter().map(|it| it.der.clone()).collect(), key)
            .map_err(|error| match error {
                rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch) => {
                    fault("tls.key", &tls.key)("this is not the key of `certificate`".into())
                }
                rustls::Error::InvalidCertificate(why) => unfit(Refusal::words(why)),
                _ => fault("tls.key", &tls.key)(
                    "the key must be RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519".into(),
                ),
            })?;
        // A resumed session would skip the checks of the certificate.
        config.resumption = Resumption::disabled();
        Ok(config)
    }

    fn read_authorities(
        &mut self,
        tls: &TlsConfig,
        files: &mut SecurityFiles,
    ) -> Result<Option<Authorities>, ConfigError> {
        let Some(ca) = &tls.ca else { return Ok(None) };
        let certificates = self.note("tls.ca", ca, |path| files.certificates(path))?;
        let lists = tls.crl.as_ref().map(|crl| self.note("tls.crl", crl, |path| files.lists(path)));
        let authorities = Authorities { certificates, lists: lists.transpose()? };
        self.next_list_update = authorities.lists.as_ref().and_then(|lists| lists.next_update());
        self.lacks_root = !authorities.has_root();
        Ok(Some(authorities))
    }

    /// Reads the file that `key` names, and keeps its digest.
    fn note<T>(
        &mut self,
        key: &'static str,
        path: &Path,
        read: impl FnOnce(&Path) -> Contents<T>,
    ) -> Result<T, ConfigError> {
        let (contents, digest) = read(path).map_err(fault(key, path))?;
        self.files.push(digest);
        Ok(contents)
    }
}

fn fault(key: &'static str, path: &Path) -> impl FnOnce(String) -> ConfigError {
    move |why| {
        let name =
            if key.contains("key") { name_of_key_file(path) } else { path.display().to_string() };
        ConfigError::at(key, format!("{name}: {why}"))
    }
}
