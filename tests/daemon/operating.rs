//! `events`, `explain`, `reset`, `grant`, `revoke`, `unlock`, and the log.

use std::os::unix::net::UnixDatagram;
use std::process::Command;

use crate::common::*;

#[test]
fn events_stream_as_text_and_as_json_until_the_daemon_stops() {
    let (mut daemon, pce, mut session) = connected("");
    let (mut plain, mut json) = (daemon.events(&[]), daemon.events(&["--json"]));
    let id = challenge_lock(&mut session, circuit("gold"));
    session.expect(Ask::delete(id), "removed");
    daemon.stop(Signal::SIGTERM);

    for kind in ["lsp-created", "modification-blocked", "lsp-removed"] {
        assert_has(&plain.line(), &[&format!("Z {kind} \"gold\" plsp-id={id}")]);
        let event = json.line().parse().unwrap();
        assert_fields(
            &event,
            json!({ "event": kind, "name": "gold", "plsp_id": id, "pce": pce.address() }),
        );
        assert_eq!(daemon.log().matches(kind).count(), 1, "{}", daemon.log());
    }
    assert_has(&plain.line(), &["session-down", "headend is stopping"]);
    assert!(plain.child.wait().unwrap().success());
}

#[test]
fn explain_judges_a_path_and_changes_nothing() {
    let (daemon, _pce, mut session) = connected("");
    session.expect(circuit("gold").lock(F), "up");
    assert_has(
        &daemon.command(&["explain", "gold", "16002", "16004"]),
        &["accepted: these are the locked hops"],
    );
    assert_has(&daemon.command(&["explain", "gold"]), &["accepted: an empty ERO"]);

    let refused = daemon.try_command(&["explain", "gold", "16003 16004", "--json"]);
    let answer: Value = serde_json::from_slice(&refused.stdout).unwrap();
    assert_eq!((refused.status.code(), &answer["accepted"]), (Some(1), &json!(false)));
    assert_has(answer["reason"].as_str().unwrap(), &["19/35"]);
    assert_has(
        &failed(daemon.try_command(&["explain", "gold", "north"])),
        &["north", "a hop such as"],
    );

    let gold = daemon.lsp("gold");
    assert_fields(&gold, json!({ "blocked_modifications": 0, "state": "up" }));
    assert_eq!(gold["history"].as_array().unwrap().len(), 1);
}

#[test]
fn unlock_lets_the_path_move_and_is_reported_and_logged() {
    let (daemon, _pce, mut session) = connected("");
    let id = challenge_lock(&mut session, circuit("gold"));
    daemon.command(&["unlock", "gold"]);
    assert!(!session.hear("gold", "up").contains(&lock(F)));
    daemon.wait_for_log("lock-released \"gold\"");
    assert_eq!(session.ask(detour(id)).path(), "16003 16004");
    assert_has(&failed(daemon.try_command(&["unlock", "gold"])), &["has no lock"]);
}

#[test]
fn a_delegation_is_granted_and_revoked() {
    let (daemon, _pce, mut session) =
        connected("[[lsp]]\nname = 'own'\nendpoint = '10.0.0.5'\npath = '16005'");
    let id = daemon.lsp("own")["plsp_id"].as_u64().unwrap() as u32;
    session.expect(detour(id), "19/1");
    daemon.command(&["grant", "own"]);
    session.wait_for(|report| report.is_delegated());
    session.expect(detour(id), "up");

    session.unasked.clear();
    daemon.command(&["revoke", "own"]);
    assert!(!session.hear("own", "up").is_delegated());
    session.expect(detour(id), "19/1");

    session.expect(circuit("theirs"), "up");
    assert_has(&failed(daemon.try_command(&["revoke", "theirs"])), &["RFC 8281 forbids"]);
}

#[test]
fn reset_closes_the_session_and_keeps_the_lsps() {
    let (daemon, pce, mut session) = connected("");
    session.expect(circuit("gold"), "up");
    for address in [&pce.address().to_string(), "127.0.0.1"] {
        daemon.command(&["reset", address]);
        assert_eq!(session.receive().unwrap().kind, CLOSE);
        session = pce.session();
        assert_eq!(session.synchronized[0].outcome(), "up");
    }
    assert_has(&failed(daemon.try_command(&["reset", "::1"])), &["not a configured PCE"]);
    assert_eq!(daemon.try_command(&["reset", "north"]).status.code(), Some(2));
}

#[test]
fn a_service_manager_hears_of_readiness_and_is_fed_while_nothing_happens() {
    let mut daemon = Daemon::new("none", "");
    let manager = UnixDatagram::bind(daemon.path("notify")).unwrap();
    manager.set_read_timeout(Some(crate::support::PATIENCE)).unwrap();
    // The watchdog is for the process that WATCHDOG_PID names.
    let mut shell = Command::new("sh");
    shell.args(["-c", r#"WATCHDOG_USEC=100000 WATCHDOG_PID=$$ exec "$@""#, "sh", HEADEND]);
    daemon.run_as(shell.args(daemon.arguments()).env("NOTIFY_SOCKET", daemon.path("notify")));

    let hear = || {
        let mut words = [0; 64];
        let length = manager.recv(&mut words).unwrap();
        text(&words[..length]).trim().to_string()
    };
    assert_eq!([hear(), hear(), hear()], ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]);
}

#[test]
fn a_service_manager_is_reached_at_an_abstract_socket() {
    use std::os::linux::net::SocketAddrExt;
    let mut daemon = Daemon::new("none", "");
    let name = daemon.path("notify").display().to_string();
    let address = std::os::unix::net::SocketAddr::from_abstract_name(&name).unwrap();
    let manager = UnixDatagram::bind_addr(&address).unwrap();
    manager.set_read_timeout(Some(crate::support::PATIENCE)).unwrap();
    let mut command = Command::new(HEADEND);
    daemon.run_as(command.args(daemon.arguments()).env("NOTIFY_SOCKET", format!("@{name}")));
    let mut words = [0; 8];
    manager.recv(&mut words).unwrap();
    assert_eq!(&words, b"READY=1\n");
}
