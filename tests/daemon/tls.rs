//! PCEPS (RFC 8253), against OpenSSL.

use std::fs;
use std::time::Duration;

use headend::{Config, LspConfig, Pcc, PceConfig, SessionState};
use nix::sys::signal::{SigSet, kill};
use nix::unistd::Pid;

use crate::common::*;
use crate::pki::*;

const START_TLS: u8 = 13;
const BY_CA: &str = "ca = '~/ca.pem'\n";

fn pinned(pki: &Pki, name: &str) -> String {
    format!("fingerprints = ['{}']\n", pki.fingerprint(name))
}

/// Why a PCE started with these arguments gets no session, if it gets none.
pub fn refusal(pki: &Pki, front: &str, keys: &str) -> Option<String> {
    let front = pki.front(front);
    let daemon = start(&(front.table.clone() + &pki.table(keys)));
    let mut session = Value::Null;
    eventually("the handshake is over", || {
        session = daemon.session();
        session["last_failure"].is_string() || session["state"] == "open-wait"
    });
    session["last_failure"].as_str().map(String::from)
}

#[test]
fn a_locked_circuit_is_served_over_both_versions() {
    let pki = Pki::new();
    for (flag, version) in [("", "1.3"), ("--tls-1-2", "1.2")] {
        let mut front = pki.front(&format!("--identity pce {flag}"));
        let mut daemon = start(&(front.table.clone() + &pki.table(BY_CA)));
        let mut session = front.pce.session();
        assert_eq!(front.python.line(), format!("TLSv{version} pcc"));
        challenge_lock(&mut session, circuit("gold"));

        let tls = &daemon.session()["tls"];
        let names = ["pce.example.net", "127.0.0.1"];
        assert_fields(
            tls,
            json!({ "version": version, "subject": "CN=pce", "issuer": "CN=ca", "alternative_names": names }),
        );
        assert!(
            pki.fingerprint("pce").ends_with(&format!("={}", tls["fingerprint"].as_str().unwrap()))
        );
        assert_has(
            &daemon.command(&["show", "sessions"]),
            &[&format!("TLS {version}"), "subject CN=pce"],
        );
        assert_has(
            &daemon.command(&["metrics"]),
            &["headend_pce_certificate_expiry_timestamp_seconds{"],
        );

        daemon.stop(Signal::SIGTERM);
        assert_eq!(session.receive().unwrap().kind, CLOSE);
    }
}

#[test]
fn more_than_every_buffer_holds_passes_through_tls() {
    let pki = Pki::new();
    let front = pki.front("--identity pce");
    let _daemon = start(&(front.table.clone() + &pki.table(BY_CA)));
    crate::pressure::create_many(&mut front.pce.session(), 5000);
}

#[test]
fn the_pce_is_known_by_name_by_common_name_or_by_fingerprint() {
    let pki = Pki::new();
    pki.authority("stranger");
    pki.issue("old.example.net", "ca", "extendedKeyUsage=serverAuth", "");
    for (identity, keys) in [
        ("pce", format!("{BY_CA}name = 'PCE.example.net'")),
        ("old.example.net", format!("{BY_CA}name = 'old.example.net'")),
        ("stranger", pinned(&pki, "stranger")),
        ("pce", pinned(&pki, "pce") + BY_CA),
    ] {
        assert_eq!(refusal(&pki, &format!("--identity {identity}"), &keys), None, "{keys}");
    }
}

#[test]
fn each_kind_of_key_serves_on_both_sides() {
    let pki = Pki::new();
    for kind in ["rsa:2048", "ed25519", "ec -pkeyopt ec_paramgen_curve:P-384"] {
        pki.openssl(&format!(
            "req -x509 -newkey {kind} -nodes -subj /CN=both -keyout pcc.key -out pcc.pem"
        ));
        fs::copy(pki.path("pcc.pem"), pki.path("ca.pem")).unwrap();
        let mut front = pki.front("--identity pcc");
        let _daemon = start(&(front.table.clone() + &pki.table(&pinned(&pki, "pcc"))));
        assert_eq!(front.python.line(), "TLSv1.3 both", "{kind}");
    }
}

#[test]
fn a_wrong_certificate_is_refused_in_words() {
    let pki = Pki::new();
    pki.authority("other-ca");
    pki.issue("foreign", "other-ca", PCE_NAMES, "");
    pki.issue("expired", "ca", PCE_NAMES, LONG_AGO);
    pki.issue("revoked", "ca", PCE_NAMES, "");
    pki.as_authority("ca", "-revoke revoked.pem");
    pki.as_authority("ca", "-gencrl -out crl.pem");
    pki.issue("nameless", "ca", "extendedKeyUsage=serverAuth", "");
    pki.issue("impostor", "other-ca", "extendedKeyUsage=serverAuth", "");
    let named = |name| format!("{BY_CA}name = '{name}'");
    for (identity, keys, words) in [
        ("expired", BY_CA.into(), "it has expired"),
        ("expired", pinned(&pki, "expired"), "it has expired"),
        ("foreign", BY_CA.into(), "no authority in `ca` has signed it"),
        ("foreign", pinned(&pki, "foreign") + BY_CA, "no authority in `ca` has signed it"),
        ("impostor", named("impostor"), "no authority in `ca` has signed it"),
        ("pce", named("other.example.net"), "it is not for other.example.net"),
        // A common name does not count beside alternative names.
        ("pce", named("pce"), "it is not for pce"),
        ("nameless", BY_CA.into(), "it is not for 127.0.0.1"),
        ("pce", pinned(&pki, "foreign"), "which is not in `fingerprints`"),
        ("pce", pinned(&pki, "foreign") + BY_CA, "which is not in `fingerprints`"),
        ("revoked", format!("{BY_CA}crl = '~/crl.pem'"), "it has been revoked"),
    ] {
        let refusal = refusal(&pki, &format!("--identity {identity}"), &keys).unwrap_or_default();
        assert_has(&refusal, &["we refused the PCE's certificate: ", words]);
    }
    assert_eq!(refusal(&pki, "--identity pce", &format!("{BY_CA}crl = '~/crl.pem'")), None);
}

#[test]
fn the_pces_own_refusals_are_put_in_words() {
    let pki = Pki::new();
    let too_old = refusal(&pki, "--identity pce --tls-1-2", &format!("{BY_CA}min-version = 1.3"));
    assert_has(&too_old.unwrap(), &["the PCE has none of our versions of TLS"]);

    pki.issue("pcc", "ca", "extendedKeyUsage=clientAuth", LONG_AGO);
    let front = pki.front("--identity pce");
    let daemon = start(&(front.table.clone() + &pki.table(BY_CA)));
    assert_has(&daemon.last_failure(), &["the PCE refused our certificate", "Expired"]);
}

fn pcerr(kind: u8, value: u8) -> Bytes {
    message(PCERR, &[object(13, 1, &[vec![0, 0, kind, value]])])
}

/// Takes a connection that begins with StartTLS, answers, and returns the PCC's parting error.
fn answer_start_tls(pce: &Pce, answer: &[u8]) -> Option<(u8, u8)> {
    let mut session = pce.accept();
    assert_eq!(session.receive().unwrap().bytes, message(START_TLS, &[]));
    session.send(answer);
    let error = session.receive().map(|heard| heard.error().unwrap());
    assert!(session.receive().is_none());
    error
}

const HASTE: &str = "[timers]\nreconnect = '20ms'\n";

#[test]
fn anything_but_start_tls_ends_the_attempt_and_the_next_is_no_plainer() {
    let (pki, pce) = (Pki::new(), Pce::new());
    let daemon = start(&(pce.table() + &pki.table(BY_CA) + HASTE));
    let smuggled = [message(START_TLS, &[]), open(0, 0, &capabilities()), message(KEEPALIVE, &[])];
    for (answer, error) in [
        (open(0, 0, &capabilities()), Some((1, 1))),
        (pcerr(25, 4), None),
        (pcerr(25, 3), None),
        (smuggled.concat(), None),
        (message(KEEPALIVE, &[]), Some((25, 2))),
        (b"HTTP/1.1 400".to_vec(), Some((25, 2))),
    ] {
        assert_eq!(answer_start_tls(&pce, &answer), error, "{answer:?}");
    }
    eventually("it waits again", || daemon.session()["state"] == "start-tls-wait");
    assert_eq!(daemon.session()["sessions_established"], 0);
}

#[test]
fn with_leave_one_attempt_goes_without_tls() {
    let (pki, pce) = (Pki::new(), Pce::new());
    let daemon =
        start(&(pce.table() + &pki.table(&format!("{BY_CA}allow-plain-tcp = true")) + HASTE));
    answer_start_tls(&pce, &pcerr(25, 3));
    for declined in [pcerr(25, 4), pcerr(1, 1), open(0, 0, &[])] {
        answer_start_tls(&pce, &declined);
        let _session = pce.session();
        assert_eq!(daemon.session()["tls"], Value::Null);
    }
    // A handshake that fails is no leave.
    let mut session = pce.accept();
    session.send(&message(START_TLS, &[]));
    eventually("the handshake starts", || daemon.session()["state"] == "tls-handshake");
    session.send(&pcerr(25, 4));
    answer_start_tls(&pce, &pcerr(25, 3));
    assert_has(
        &daemon.log(),
        &["lets anyone on the path switch TLS off", "the next attempt is without TLS"],
    );
}

#[test]
fn start_tls_after_other_messages_is_error_25_1() {
    let (daemon, _pce, mut session) = connected("");
    session.send(&message(START_TLS, &[]));
    assert_eq!(session.receive().unwrap().error(), Some((25, 1)));
    assert!(session.receive().is_none());
    assert_has(&daemon.last_failure(), &["has no `tls` table"]);
}

#[test]
fn a_reload_takes_new_certificates_and_leaves_the_session_for_the_same_or_bad_ones() {
    let pki = Pki::new();
    let mut front = pki.front("--identity pce");
    let daemon = start(&(front.table.clone() + &pki.table(BY_CA)));
    let mut session = front.pce.session();
    assert_eq!(front.python.line(), "TLSv1.3 pcc");
    daemon.command(&["reload"]);

    pki.issue("renewed", "ca", "extendedKeyUsage=clientAuth", "");
    fs::copy(pki.path("renewed.pem"), pki.path("pcc.pem")).unwrap();
    assert_has(
        &failed(daemon.try_command(&["reload"])),
        &["line 6", "not the key of `certificate`"],
    );
    session.expect(circuit("gold"), "up");

    fs::copy(pki.path("renewed.key"), pki.path("pcc.key")).unwrap();
    daemon.command(&["reload"]);
    assert_eq!(front.python.line(), "TLSv1.3 renewed");
    assert_eq!(front.pce.session().synchronized[0].name(), "gold");
}

#[test]
fn check_finds_a_bad_file_and_never_quotes_a_key() {
    let pki = Pki::new();
    let key = fs::read_to_string(pki.path("pcc.key")).unwrap();
    let secret = key.lines().nth(2).unwrap();
    fs::write(pki.path("torn.key"), key.replace("-----\n", "")).unwrap();
    pki.openssl("pkey -in pcc.key -aes128 -passout pass:secret -out locked.key");
    let good = format!("[[pce]]\naddress = '127.0.0.1'\n{}", pki.table(BY_CA));
    for (file, instead, words) in [
        ("pcc.pem", "missing.pem", "line 4: "),
        ("pcc.pem", "pcc.key", "there is no certificate in it"),
        ("pcc.pem", "torn.key", "its PEM encoding is damaged"),
        ("pcc.key", "torn.key", "there is no private key in it"),
        ("pcc.key", "locked.key", "has a passphrase"),
        ("pcc.key", secret, "line 5: the key's file"),
        ("ca.pem", "", "not a regular file"),
    ] {
        let error = failed(check(good.replace(file, instead).as_bytes()));
        assert_has(&error, &[words]);
        assert!(!error.contains(secret), "{error}");
    }
}

#[test]
fn certificates_are_read_as_people_save_them() {
    let pki = Pki::new();
    let pem = fs::read_to_string(pki.path("pcc.pem")).unwrap().replace('\n', " \r\n");
    fs::write(pki.path("pcc.pem"), utf16(&format!("\u{FEFF}{pem}"), u16::to_le_bytes)).unwrap();
    pki.openssl("x509 -in ca.pem -outform der -out ca.der");
    assert_eq!(refusal(&pki, "--identity pce", "ca = '~/ca.der'"), None);
}

fn drive(pcc: &mut Pcc, until: SessionState) {
    eventually("the session gets there", || {
        pcc.wait(Some(Duration::from_millis(20))).unwrap();
        pcc.sessions()[0].state == until
    });
}

#[test]
fn a_program_that_links_the_library_gets_tls_and_no_sigpipe() {
    // A blocked signal stays pending, even where it is ignored.
    SigSet::from(Signal::SIGPIPE).thread_block().unwrap();
    let pki = Pki::new();
    let mut front = pki.front("--identity pce");
    let keys =
        (front.table.clone() + &pki.table(BY_CA)).replace("[[pce]]", "").replace("pce.tls", "tls");
    let mut pcc = Pcc::new(Config::parse("dataplane = 'none'").unwrap()).unwrap();
    let bad = PceConfig::parse(&keys.replace("pcc.key", "pce.key")).unwrap();
    assert_has(&pcc.set_pce(bad).unwrap_err().to_string(), &["tls.key", "not the key of"]);
    pcc.set_pce(PceConfig::parse(&keys).unwrap()).unwrap();
    drive(&mut pcc, SessionState::OpenWait);
    assert_eq!(front.python.line(), "TLSv1.3 pcc");

    // The PCE dies with a report unread. That resets the connection, and our farewell gets EPIPE.
    let mut session = front.pce.accept();
    session.send(&[open(0, 0, &capabilities()), message(KEEPALIVE, &[])].concat());
    drive(&mut pcc, SessionState::Up);
    kill(Pid::from_raw(front.python.child.id() as i32), Signal::SIGSTOP).unwrap();
    pcc.set_lsp(&LspConfig::parse("name = 'unread'\nendpoint = '10.0.0.4'").unwrap()).unwrap();
    while pcc.timeout() == Some(Duration::ZERO) {
        pcc.process().unwrap();
    }
    drop(front);
    drive(&mut pcc, SessionState::Idle);
    let status = fs::read_to_string("/proc/thread-self/status").unwrap();
    assert_has(&status, &["SigPnd:\t0000000000000000"]);
}
