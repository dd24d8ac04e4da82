//! Certificates from the `openssl` command, and a PCE behind front.py.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use tempfile::TempDir;

use crate::common::*;

const OPENSSL_CA: &str = "[ca]\ndefault_ca = it\n[it]\ndatabase = index\nnew_certs_dir = .\n\
    rand_serial = yes\ndefault_md = sha256\ndefault_days = 2\ndefault_crl_days = 2\n\
    crlnumber = number\ncopy_extensions = copy\nunique_subject = no\npolicy = any\n\
    [any]\ncommonName = supplied\nemailAddress = optional\n\
    [other-key]\nauthorityKeyIdentifier = DER:30:04:80:02:01:02\n\
    [part]\nissuingDistributionPoint = critical,fullname:URI:http://ca.example.net/1.crl\n";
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

    pub fn try_openssl(&self, arguments: &str) -> Output {
        let mut command = Command::new("openssl");
        command.args(arguments.split_whitespace()).current_dir(&self.0).output().unwrap()
    }

    #[track_caller]
    pub fn openssl(&self, arguments: &str) -> String {
        succeeded(self.try_openssl(arguments))
    }

    pub fn authority(&self, name: &str) {
        self.openssl(&format!(
            "req -x509 {NEW_KEY} -subj /CN={name} -keyout {name}.key -out {name}.pem"
        ));
    }

    /// For NAME.key, which is made if it is not there. `options` are those of `openssl ca`.
    pub fn issue(&self, name: &str, by: &str, extensions: &str, options: &str) {
        let key = match self.path(&format!("{name}.key")).exists() {
            true => "-new -key".into(),
            false => format!("{NEW_KEY} -keyout"),
        };
        let extensions = extensions.replace(' ', " -addext ");
        self.openssl(&format!(
            "req {key} {name}.key -subj /CN={name} -addext {extensions} -out csr"
        ));
        let own = if name == by { "-selfsign" } else { "" };
        self.as_authority(by, &format!("-batch -notext {own} {options} -in csr -out {name}.pem"));
    }

    /// NAME.pem lists all that has been revoked so far.
    pub fn list(&self, name: &str, by: &str, options: &str) {
        self.as_authority(by, &format!("-gencrl {options} -out {name}.pem"));
    }

    /// NAME.pem holds the PEM files that `parts` names, in that order.
    pub fn join(&self, name: &str, parts: &str) {
        let file = |name| self.path(&format!("{name}.pem"));
        let joined: Vec<_> = parts.split(' ').flat_map(|it| fs::read(file(it)).unwrap()).collect();
        fs::write(file(name), joined).unwrap();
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
