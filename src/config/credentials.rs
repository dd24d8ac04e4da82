//! A PCE's keys and certificates, read from their files ahead of any connection, so that a bad
//! file is a fault of the configuration.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use rustls::client::{Resumption, WebPkiServerVerifier};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use rustls::{ClientConfig, InconsistentKeys, RootCertStore};

use super::security::{Fingerprint, TlsConfig, TlsVersion, name_of_key_file};
use super::trust::Trust;
use super::{Config, ConfigError, PceConfig, decode_text};

const MAX_FILE_SIZE: u64 = 16 << 20;

/// Two are equal when their files held the same.
#[derive(Clone, Default)]
pub(crate) struct Credentials {
    pub md5_key: Option<Vec<u8>>,
    pub tls: Option<Arc<ClientConfig>>,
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
    /// Reads the files of each PCE that has not had them read.
    pub(crate) fn read_credentials(&mut self) -> Result<(), ConfigError> {
        for (index, pce) in self.pces.iter_mut().enumerate() {
            if pce.credentials == Credentials::default() {
                let read = pce.validate_security().and_then(|()| Credentials::read(pce));
                pce.credentials = read.map_err(|error| error.under(&format!("pce.{index}")))?;
            }
        }
        Ok(())
    }
}

impl Credentials {
    fn read(pce: &PceConfig) -> Result<Self, ConfigError> {
        let mut credentials = Self::default();
        if let Some(path) = &pce.md5_key_file {
            credentials.md5_key = Some(read_md5_key(path).map_err(fault("md5-key-file", path))?);
        }
        if let Some(tls) = &pce.tls {
            credentials.tls = Some(Arc::new(credentials.read_tls(tls)?));
        }
        Ok(credentials)
    }

    fn read_tls(&mut self, tls: &TlsConfig) -> Result<ClientConfig, ConfigError> {
        // Deprecated for its lack of post-quantum key exchange, which takes a far larger library.
        #[allow(deprecated)]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let chain: Vec<CertificateDer> = self
            .read_items(&tls.certificate, "certificate")
            .map_err(fault("tls.certificate", &tls.certificate))?;
        let key = self.read_private_key(&tls.key).map_err(fault("tls.key", &tls.key))?;
        let trust = Trust {
            authorities: self.read_authorities(tls, &provider)?,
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
            .with_client_auth_cert(chain, key)
            .map_err(|error| match error {
                rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch) => {
                    fault("tls.key", &tls.key)("this is not the key of `certificate`".into())
                }
                rustls::Error::InvalidCertificate(why) => {
                    fault("tls.certificate", &tls.certificate)(format!(
                        "not a usable X.509 version 3 certificate: {why}"
                    ))
                }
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
        provider: &Arc<CryptoProvider>,
    ) -> Result<Option<Arc<WebPkiServerVerifier>>, ConfigError> {
        let Some(ca) = &tls.ca else { return Ok(None) };
        let mut roots = RootCertStore::empty();
        for certificate in self.read_items(ca, "certificate").map_err(fault("tls.ca", ca))? {
            roots.add(certificate).map_err(|error| fault("tls.ca", ca)(error.to_string()))?;
        }
        let mut builder =
            WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone());
        if let Some(crl) = &tls.crl {
            let lists: Vec<CertificateRevocationListDer> =
                self.read_items(crl, "revocation list").map_err(fault("tls.crl", crl))?;
            builder = builder.with_crls(lists);
        }
        builder.build().map(Some).map_err(|error| ConfigError::at("tls.crl", error))
    }

    /// Every item of one kind in a PEM file, or the one that a DER file is.
    fn read_items<T: PemObject + From<Vec<u8>>>(
        &mut self,
        path: &Path,
        kind: &str,
    ) -> Result<Vec<T>, String> {
        let pem = match self.read_encoded(path)? {
            Encoded::Der(der) => return Ok(vec![der.into()]),
            Encoded::Pem(pem) => pem,
        };
        // The parser's own errors quote the file, which may hold a key as well.
        match T::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>() {
            Ok(items) if items.is_empty() => Err(format!("there is no {kind} in it")),
            items => items.map_err(|_| "its PEM encoding is damaged".into()),
        }
    }

    fn read_private_key(&mut self, path: &Path) -> Result<PrivateKeyDer<'static>, String> {
        let key = match self.read_encoded(path)? {
            Encoded::Der(der) => der.try_into().ok(),
            Encoded::Pem(pem) if pem.contains(" ENCRYPTED ") || pem.contains(",ENCRYPTED") => {
                return Err("the key has a passphrase; remove it with `openssl pkey`".into());
            }
            Encoded::Pem(pem) => PrivateKeyDer::from_pem_slice(pem.as_bytes()).ok(),
        };
        key.ok_or_else(|| "there is no private key in it".into())
    }

    fn read_encoded(&mut self, path: &Path) -> Result<Encoded, String> {
        const SEQUENCE: u8 = 0x30;
        let bytes = read_file(path).map_err(|error| error.to_string())?;
        self.files.push(Fingerprint::of(&bytes));
        let text = decode_text(&bytes);
        Ok(if bytes.first() == Some(&SEQUENCE) && !text.contains("-----BEGIN") {
            Encoded::Der(bytes)
        } else {
            Encoded::Pem(text.lines().flat_map(|line| [line.trim(), "\n"]).collect())
        })
    }
}

enum Encoded {
    Pem(String),
    Der(Vec<u8>),
}

fn fault(key: &'static str, path: &Path) -> impl FnOnce(String) -> ConfigError {
    move |why| {
        let name =
            if key.contains("key") { name_of_key_file(path) } else { path.display().to_string() };
        ConfigError::at(key, format!("{name}: {why}"))
    }
}

fn read_file(path: &Path) -> io::Result<Vec<u8>> {
    // Opening a pipe could stop the loop for good.
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() || metadata.len() > MAX_FILE_SIZE {
        return Err(io::Error::other("not a regular file of at most 16 MiB"));
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_SIZE).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// RFC 2385 4.5: printable ASCII, 80 bytes at most.
fn read_md5_key(path: &Path) -> Result<Vec<u8>, String> {
    let text = decode_text(&read_file(path).map_err(|error| error.to_string())?);
    let key = text.trim().as_bytes();
    let is_printable = key.iter().all(|byte| (b' '..=b'~').contains(byte));
    if !is_printable || !(1..=libc::TCP_MD5SIG_MAXKEYLEN).contains(&key.len()) {
        return Err("the key must be one line of 1 to 80 printable ASCII characters".into());
    }
    Ok(key.into())
}
