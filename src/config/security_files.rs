//! Reading the files of keys, certificates and revocation lists, in PEM or DER.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::decode_text;
use super::security::Fingerprint;
use super::trust::{Certificate, Lists};

const MAX_FILE_SIZE: u64 = 16 << 20;
/// Of all the different files of one configuration.
const MAX_TOTAL_SIZE: usize = 64 << 20;
/// Parsed, a certificate can take thirty times its size.
const MAX_CERTIFICATE_BYTES: usize = 4 << 20;
const MAX_OWN_CHAIN_BYTES: usize = 16 << 20;

/// What a file held, and its digest, by which a reload tells that it has changed.
pub(super) type Contents<T> = Result<(T, Fingerprint), String>;

/// Reads for one configuration. PCEs that name the same large file share what it holds.
#[derive(Default)]
pub(super) struct SecurityFiles {
    certificates: BTreeMap<PathBuf, (Arc<[Certificate]>, Fingerprint)>,
    lists: BTreeMap<PathBuf, (Arc<Lists>, Fingerprint)>,
    total_size: usize,
    certificate_bytes: usize,
    own_chain_bytes: usize,
}

enum Encoded {
    Pem(String),
    Der(Vec<u8>),
}

impl SecurityFiles {
    pub fn certificates(&mut self, path: &Path) -> Contents<Arc<[Certificate]>> {
        if let Some(known) = self.certificates.get(path) {
            return Ok(known.clone());
        }
        let (items, digest) = self.items::<CertificateDer>(path, "certificate")?;
        self.certificate_bytes += items.iter().map(|der| der.len()).sum::<usize>();
        if self.certificate_bytes > MAX_CERTIFICATE_BYTES {
            return Err("the certificates come to more than 4 MiB; keep only those needed".into());
        }
        let parsed: Result<_, _> = items.iter().map(|der| Certificate::parse(der)).collect();
        let parsed = parsed.map_err(|fault| format!("a certificate in it {fault}"))?;
        Ok(self.certificates.entry(path.into()).or_insert((parsed, digest)).clone())
    }

    /// Every PCE gets a copy of these.
    pub fn own_chain(&mut self, path: &Path) -> Contents<Arc<[Certificate]>> {
        let (chain, digest) = self.certificates(path)?;
        self.own_chain_bytes += chain.iter().map(|it| it.der.len()).sum::<usize>();
        if self.own_chain_bytes > MAX_OWN_CHAIN_BYTES {
            return Err("once for each PCE, our certificates come to more than 16 MiB".into());
        }
        Ok((chain, digest))
    }

    pub fn lists(&mut self, path: &Path) -> Contents<Arc<Lists>> {
        if let Some(known) = self.lists.get(path) {
            return Ok(known.clone());
        }
        let (items, digest) = self.items(path, "revocation list")?;
        let lists = Arc::new(Lists::parse(items)?);
        Ok(self.lists.entry(path.into()).or_insert((lists, digest)).clone())
    }

    pub fn private_key(&mut self, path: &Path) -> Contents<PrivateKeyDer<'static>> {
        let (encoded, digest) = self.encoded(path)?;
        let key = match encoded {
            Encoded::Der(der) => der.try_into().ok(),
            Encoded::Pem(pem) if pem.contains(" ENCRYPTED ") || pem.contains(",ENCRYPTED") => {
                return Err("the key has a passphrase; remove it with `openssl pkey`".into());
            }
            Encoded::Pem(pem) => PrivateKeyDer::from_pem_slice(pem.as_bytes()).ok(),
        };
        Ok((key.ok_or("there is no private key in it")?, digest))
    }

    /// RFC 2385 4.5: printable ASCII, 80 bytes at most.
    pub fn md5_key(&mut self, path: &Path) -> Result<Vec<u8>, String> {
        let text = decode_text(&self.bytes(path)?);
        let key = text.trim().as_bytes();
        let is_printable = key.iter().all(|byte| (b' '..=b'~').contains(byte));
        if !is_printable || !(1..=libc::TCP_MD5SIG_MAXKEYLEN).contains(&key.len()) {
            return Err("the key must be one line of 1 to 80 printable ASCII characters".into());
        }
        Ok(key.into())
    }

    /// Every item of one kind in a PEM file, or the one that a DER file is.
    fn items<T: PemObject + From<Vec<u8>>>(&mut self, path: &Path, kind: &str) -> Contents<Vec<T>> {
        let (pem, digest) = match self.encoded(path)? {
            (Encoded::Der(der), digest) => return Ok((vec![der.into()], digest)),
            (Encoded::Pem(pem), digest) => (pem, digest),
        };
        // The parser's own errors quote the file, which may hold a key as well.
        match T::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>() {
            Ok(items) if items.is_empty() => Err(format!("there is no {kind} in it")),
            Ok(items) => Ok((items, digest)),
            Err(_) => Err("its PEM encoding is damaged".into()),
        }
    }

    fn encoded(&mut self, path: &Path) -> Contents<Encoded> {
        const SEQUENCE: u8 = 0x30;
        let bytes = self.bytes(path)?;
        let (text, digest) = (decode_text(&bytes), Fingerprint::of(&bytes));
        if bytes.first() == Some(&SEQUENCE) && !text.contains("-----BEGIN") {
            return Ok((Encoded::Der(bytes), digest));
        }
        // The parser passes over what it does not know, and that may be the list that revokes.
        if text.contains("-----BEGIN") && text.contains(|c: char| c < ' ' && !c.is_whitespace()) {
            return Err("it mixes PEM with binary data, such as DER; convert that to PEM".into());
        }
        if text.contains("-----BEGIN TRUSTED") {
            return Err("it has a TRUSTED CERTIFICATE, whose settings headend cannot honour; \
                        convert it with `openssl x509`, or leave it out"
                .into());
        }
        // Each of several files that were joined may lack its last newline, and may have brought
        // its byte order mark.
        let text = text.replace("-----BEGIN", "\n-----BEGIN");
        let lines =
            text.lines().flat_map(|line| [line.trim_start_matches('\u{FEFF}').trim(), "\n"]);
        Ok((Encoded::Pem(lines.collect()), digest))
    }

    fn bytes(&mut self, path: &Path) -> Result<Vec<u8>, String> {
        // Opening a pipe could stop the loop for good.
        let metadata = fs::metadata(path).map_err(|error| error.to_string())?;
        if !metadata.is_file() || metadata.len() > MAX_FILE_SIZE {
            return Err("not a regular file of at most 16 MiB".into());
        }
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_SIZE).read_to_end(&mut bytes))
            .map_err(|error| error.to_string())?;
        self.total_size += bytes.len();
        if self.total_size > MAX_TOTAL_SIZE {
            return Err("the keys, certificates and lists come to more than 64 MiB".into());
        }
        Ok(bytes)
    }
}
