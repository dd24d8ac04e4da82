//! `show ietf-pcep` (RFC 9826).

use std::io::Write;
use std::process::Command;

use crate::common::*;

/// Has yanglint read data of a type, against the RFC's modules and, if it `is_ours`, our own.
fn lint(daemon: &Daemon, kind: &str, data: &Value, is_ours: bool) {
    if let Some(modules) = std::env::var_os("HEADEND_YANG") {
        let file = daemon.path("data.json");
        std::fs::write(&file, data.to_string()).unwrap();
        let ours = if is_ours { "packaging/yang/*.yang" } else { "" };
        let present = if kind == "data" { "-e" } else { "" };
        let script = format!(
            r#"yanglint -p "$1" -i -t {kind} {present} "$1"/ietf-pcep[@.]*yang "$1"/ietf-pcep-stats*yang {ours} "$2""#
        );
        succeeded(
            Command::new("sh").args(["-c", &script, "sh"]).arg(modules).arg(file).output().unwrap(),
        );
    } else {
        // Not `eprintln`, which the test harness would swallow.
        let notice =
            "SKIPPED: yanglint, since HEADEND_YANG does not name a folder of YANG modules\n";
        std::io::stderr().write_all(notice.as_bytes()).unwrap();
    }
}

/// The state, once yanglint has accepted it.
fn entity(daemon: &Daemon) -> Value {
    let mut state = daemon.show(&["ietf-pcep"]);
    lint(daemon, "data", &state, false);
    assert!(!state.to_string().contains("headend-pcep"));
    state["ietf-pcep:pcep"]["entity"].take()
}

#[test]
fn our_module_adds_the_capabilities_the_lock_and_its_notification() {
    let pce = Pce::new();
    let daemon = start(&format!("[capabilities]\nexplicit-path = true\n{}", pce.table()));
    let (mut session, mut events) = (pce.session(), daemon.events(&["--yang"]));
    let id = challenge_lock(&mut session, circuit_named(HOSTILE_NAME));

    let state = daemon.show(&["ietf-pcep", "--augmented"]);
    lint(&daemon, "data", &state, true);
    let entity = &state["ietf-pcep:pcep"]["entity"];
    for (node, explicit) in [(entity, true), (&entity["peers"]["peer"][0], false)] {
        let capabilities = json!({
            "headend-pcep:circuit-style": { "strict-path": true, "path-modification": true },
            "headend-pcep:state-reporting": { "explicit-path": explicit, "transit-eligible": false },
        });
        assert_fields(&node["capabilities"], capabilities);
    }
    let lock = json!({
        "headend-pcep:path-modification": { "permanent": false, "force": true },
        "headend-pcep:blocked-modifications": 1,
    });
    assert_fields(&entity["lsp-db"]["lsp"][0], lock);

    let mut line: Value = serde_json::from_str(&events.line()).unwrap();
    let notification = &mut line["ietf-restconf:notification"];
    assert!(notification.as_object_mut().unwrap().remove("eventTime").unwrap().is_string());
    lint(&daemon, "notif", notification, true);
    let blocked = json!({ "plsp-id": id, "symbolic-path-name": HOSTILE_NAME_SHOWN, "peer-addr": "127.0.0.1" });
    assert_fields(&notification["headend-pcep:path-modification-blocked"], blocked);
}

#[test]
fn peers_sessions_and_lsps_fit_the_module() {
    let (best, silent, twin) = (Pce::new(), Pce::at("[::1]:0"), Pce::new());
    let own = "[[lsp]]\nname = 'own'\nendpoint = '2001:db8::4'\npath = 'fc00:4::1'";
    let daemon =
        start(&[&silent.table(), &best.table(), "precedence = 1\n", &twin.table(), own].concat());
    let mut session = best.session();
    let id = challenge_lock(&mut session, circuit_named(HOSTILE_NAME));

    let entity = entity(&daemon);
    assert_fields(&entity, json!({ "addr": ["127.0.0.1"], "role": "pcc", "keepalive-timer": 30 }));
    let [first, second] = &entity["peers"]["peer"].as_array().unwrap()[..] else {
        panic!("{entity}")
    };
    assert_fields(
        first,
        json!({ "addr": "127.0.0.1", "delegation-pref": 7, "session-exists": true }),
    );
    assert_fields(
        &first["sessions"]["session"][0],
        json!({ "state": "session-up", "lspdb-sync": "finished" }),
    );
    assert_fields(&first["ietf-pcep-stats:stats"], json!({ "pcerr-sent": 1, "sess-setup-ok": 1 }));
    assert_fields(second, json!({ "addr": "::1", "delegation-pref": 6, "session-exists": false }));
    let lsps = &entity["lsp-db"]["lsp"];
    assert_fields(
        &lsps[0],
        json!({ "symbolic-path-name": "own", "initiation": { "enabled": false } }),
    );
    let delegated = json!({ "enabled": true, "peer": "127.0.0.1" });
    let expected = json!({ "plsp-id": id, "symbolic-path-name": HOSTILE_NAME_SHOWN, "operational-state": "up", "delegated": delegated });
    assert_fields(&lsps[1], expected);
}

#[test]
fn so_do_no_peers_and_extreme_timers() {
    let entity = entity(&start(
        "[timers]\nkeepalive = 0\nstate = 'infinite'\nrequest = 'infinite'\nreconnect = '1ms'",
    ));
    assert_fields(
        &entity,
        json!({ "peers": null, "request-timer": 65535, "max-back-off-timer": 1 }),
    );
}
