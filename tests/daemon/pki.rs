//! Certificates from the `openssl` command, and a PCE behind front.py.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use crate::common::*;

const OPENSSL_CA: &str = "[ca]\ndefault_ca = it\n[it]\ndatabase = index\nnew_certs_dir = .\n\
    rand_serial = yes\ndefault_md = sha256\ndefault_days = 2\ndefault_crl_days = 2\n\
    crlnumber = number\ncopy_extensions = copy\nunique_subject = no\npolicy = any\n[any]\ncommonName = supplied\n";
const NEW_KEY: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";

pub const PCE_NAMES: &str = "subjectAltName=DNS:pce.example.net,IP:127.0.0.1";
pub const LONG_AGO: &str = "-startdate 20200101000000Z -enddate 20200102000000Z";

/// A folder of NAME.pem and NAME.key, at first for `ca`, and for `pcc` and `pce` under it.
pub struct Pki(TempDir);

impl Pki {
    pub fn new() -> Self {
        let pki = Self(TempDir::new().unwrap());
        fs::write(pki.path("ca.cnf"), OPENSSL_CA).unwrap();
        fs::write(pki.path("index"), "").unwrap();
        fs::write(pki.path("number"), "01").unwrap();
        pki.authority("ca");
        pki.issue("pcc", "ca", "extendedKeyUsage=clientAuth", "");
        pki.issue("pce", "ca", PCE_NAMES, "");
        pki
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn openssl(&self, arguments: &str) -> String {
        let mut command = Command::new("openssl");
        succeeded(command.args(arguments.split_whitespace()).current_dir(&self.0).output().unwrap())
    }

    pub fn authority(&self, name: &str) {
        self.openssl(&format!(
            "req -x509 {NEW_KEY} -subj /CN={name} -keyout {name}.key -out {name}.pem"
        ));
    }

    pub fn issue(&self, name: &str, by: &str, extension: &str, dates: &str) {
        self.openssl(&format!(
            "req {NEW_KEY} -subj /CN={name} -addext {extension} -keyout {name}.key -out csr"
        ));
        self.as_authority(by, &format!("-batch -notext {dates} -in csr -out {name}.pem"));
    }

    pub fn as_authority(&self, name: &str, arguments: &str) {
        self.openssl(&format!(
            "ca -config ca.cnf -cert {name}.pem -keyfile {name}.key {arguments}"
        ));
    }

    /// The whole line that openssl prints.
    pub fn fingerprint(&self, name: &str) -> String {
        self.openssl(&format!("x509 -noout -fingerprint -sha256 -in {name}.pem")).trim().into()
    }

    /// Puts this folder in place of each `~`.
    pub fn locate(&self, config: &str) -> String {
        config.replace("~/", &self.path("").display().to_string())
    }

    /// A `[pce.tls]` table for `pcc`, with more keys.
    pub fn table(&self, keys: &str) -> String {
        self.locate(&format!("[pce.tls]\ncertificate = '~/pcc.pem'\nkey = '~/pcc.key'\n{keys}\n"))
    }

    pub fn front(&self, arguments: &str) -> Front {
        Front::start(Command::new("python3").current_dir(&self.0), arguments)
    }
}

/// A plain [`Pce`] that the PCC reaches through front.py.
pub struct Front {
    pub pce: Pce,
    pub python: Talker,
    /// The `[[pce]]` table that leads to it.
    pub table: String,
}

impl Front {
    pub fn start(python: &mut Command, arguments: &str) -> Self {
        let pce = Pce::new();
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/daemon/front.py");
        python.arg(script).arg(pce.address().port().to_string()).args(arguments.split_whitespace());
        let mut python = Talker::spawn(python);
        let address = if arguments.contains("--ipv6") { "::1" } else { "127.0.0.1" };
        let table = format!("[[pce]]\naddress = '{address}'\nport = {}\n", python.line());
        Self { pce, python, table }
    }
}
