//! `show`, and names that try to be more than text.

use crate::common::*;

#[test]
fn sessions_as_a_table_and_as_json() {
    let (daemon, pce, _session) = connected("precedence = 5\nkeepalive = 10\nrelax = false");
    let address = pce.address().to_string();
    let table = squeezed(&daemon.command(&["show", "sessions"]));
    assert_has(
        &table,
        &[
            "PCE STATE UP FOR",
            &format!("{address} up "),
            " 5 rfc 10/40 0/0\n",
            "TCP, not encrypted",
        ],
    );

    let session = &daemon.show(&["sessions", "127.0.0.1"])[0];
    assert_fields(
        session,
        json!({ "pce": address, "state": "up", "synchronized": true, "dead_timer": 40 }),
    );
    let has = |list: &str, name| session[list].as_array().unwrap().contains(&json!(name));
    assert!(
        has("agreed", "path-modification")
            && has("peer_offered", "relax")
            && !has("agreed", "relax")
    );
    assert_has(
        &failed(daemon.try_command(&["show", "sessions", "::1"])),
        &["not a configured PCE"],
    );
}

#[test]
fn one_lsp_is_explained_in_words() {
    let (daemon, pce, mut session) = connected("");
    let id = challenge_lock(&mut session, circuit("gold").with(policy(7, "10.0.0.4", 200, 1)));
    let words = [
        "origin initiated by a PCE\n",
        &format!("delegate {}\n", pce.address()),
        "color 7, preference 200\n",
        "path 16002 16004\n",
        "lock force (F): the hops cannot change\n",
        "blocked changes 1\n",
        "nothing is installed",
        "ago lsp-created (up)",
        "ago modification-blocked (up): ",
    ];
    assert_has(&squeezed(&daemon.command(&["show", "lsps", "gold"])), &words);
    let row = format!("gold {id} up sr-mpls 10.0.0.4 7 force 16002 16004\n");
    assert_has(&squeezed(&daemon.command(&["show", "lsps"])), &[&row, "nothing is installed"]);
    assert_has(&daemon.command(&["show", "policies", "7"]), &["color 7, endpoint 10.0.0.4, up"]);

    session.expect(Ask::update(id).path(""), "down");
    let down = daemon.lsp("gold");
    assert_fields(
        &down,
        json!({ "state": "down", "path": [], "lock": "force", "installed": false }),
    );
    let reason = format!("reason {}\n", down["reason"].as_str().unwrap());
    assert_has(
        &squeezed(&daemon.command(&["show", "lsps", "gold"])),
        &[&reason, "last path 16002 16004\n"],
    );
}

#[test]
fn listings_are_whole_whether_empty_or_long() {
    let (daemon, _pce, mut session) = connected("");
    assert_eq!(daemon.command(&["show", "lsps"]), "There are no LSPs.\n");
    for subject in ["lsps", "policies"] {
        assert_eq!(daemon.show(&[subject]), json!([]));
        assert_has(&failed(daemon.try_command(&["show", subject, "absent"])), &["\"absent\""]);
    }
    crate::pressure::create_many(&mut session, 700);
    for subject in ["lsps", "policies"] {
        assert_eq!(daemon.show(&[subject]).as_array().unwrap().len(), 700);
    }
    assert_has(&daemon.command(&["show", "status"]), &["700 up"]);
}

#[test]
fn a_name_stays_text_everywhere() {
    let (daemon, _pce, mut session) = connected("");
    let mut events = daemon.events(&[]);
    challenge_lock(&mut session, circuit_named(HOSTILE_NAME));
    daemon.wait_for_log("modification-blocked");
    for output in [
        daemon.command(&["show", "lsps"]),
        daemon.command(&["show", "lsps", HOSTILE_NAME_SHOWN]),
        daemon.command(&["show", "policies"]),
        daemon.show(&["lsps"])[0]["name"].as_str().unwrap().into(),
        succeeded(decode(&[], &circuit_named(HOSTILE_NAME).message(1))),
        events.line(),
        daemon.log(),
    ] {
        assert_has(&output, &[HOSTILE_NAME_SHOWN]);
        assert!(!output.contains(['\x1b', char::REPLACEMENT_CHARACTER]), "{output}");
    }
}
