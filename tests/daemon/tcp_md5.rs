//! TCP-MD5 (RFC 2385).

use std::fs;
use std::process::Command;

use crate::common::*;
use crate::pki::*;

const KEY: &str = "s3cr3t-0f-th3-pc3";

/// The key's file is beside the configuration, and named relative to it.
fn start_with_key(config: &str, key: &str) -> Daemon {
    let mut daemon = Daemon::new("none", config);
    fs::write(daemon.path("md5"), key).unwrap();
    daemon.run_as(Command::new(HEADEND).args(daemon.arguments()).env("RUST_LOG", "trace"));
    daemon
}

#[test]
fn only_the_right_key_brings_the_session_up_and_it_is_never_shown() {
    for family in ["", "--ipv6"] {
        let front =
            Front::start(&mut Command::new("python3"), &format!("--md5-key {KEY} {family}"));
        let daemon = start_with_key(&(front.table.clone() + "md5-key-file = 'md5'"), "wrong");
        eventually("it connects", || daemon.session()["state"] == "connecting");

        fs::write(daemon.path("md5"), format!("\u{FEFF}{KEY}\r\n")).unwrap();
        daemon.command(&["reload"]);
        let mut session = front.pce.session();
        session.expect(circuit("gold"), "up");
        let view = daemon.session();
        assert_eq!((&view["tcp_md5"], &view["sent"]["Open"]), (&json!(true), &json!(1)));

        let shown =
            ["sessions", "status", "ietf-pcep"].map(|it| daemon.command(&["show", it, "--json"]));
        let debug = format!("{:?}", headend::Config::load(daemon.path("config")).unwrap());
        let all = [shown.concat(), daemon.command(&["metrics"]), daemon.log(), debug].concat();
        let as_numbers = format!("{:?}", KEY.as_bytes());
        assert!(!all.contains(KEY) && !all.contains(&as_numbers), "{all}");
    }
}

#[test]
fn it_goes_together_with_tls() {
    let pki = Pki::new();
    let front = pki.front(&format!("--identity pce --md5-key {KEY}"));
    let config = front.table.clone() + "md5-key-file = 'md5'\n" + &pki.table("ca = '~/ca.pem'");
    let daemon = start_with_key(&config, KEY);
    let _session = front.pce.session();
    assert_has(&daemon.command(&["show", "sessions"]), &["TLS 1.3", "TCP-MD5"]);
}

#[test]
fn a_key_that_cannot_be_is_refused_without_being_quoted() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let config = format!("[[pce]]\naddress = '127.0.0.1'\nmd5-key-file = {:?}", file.path());
    for key in [String::new(), KEY.repeat(5), format!("{KEY}\n{KEY}")] {
        fs::write(&file, key).unwrap();
        let error = failed(check(config.as_bytes()));
        assert_has(&error, &["line 3", "one line of 1 to 80"]);
        assert!(!error.contains(KEY), "{error}");
    }
    for pasted in ["md5-key", "md5-key-file"] {
        let error =
            failed(check(format!("[[pce]]\naddress = '::1'\n{pasted} = '{KEY}'").as_bytes()));
        assert!(error.contains("line 3") && !error.contains(KEY), "{error}");
    }
}
