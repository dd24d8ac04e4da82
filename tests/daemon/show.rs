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

#[test]
fn a_name_in_any_script_is_shown_as_it_is_and_found_in_either_spelling() {
    let (daemon, _pce, mut session) = connected("");
    let names = ["กรุงเทพฯ-น้ำ", "दिल्ली", "Zu\u{308}rich", "می\u{200C}رود", "👩\u{200D}🚀", "東京"];
    for (name, color) in names.into_iter().zip(1..) {
        session.expect(circuit(name).with(policy(color, "10.0.0.4", 100, 1)), "up");
        let escaped: String = name.bytes().map(|byte| format!("\\x{byte:02x}")).collect();
        for spelling in [name, &escaped] {
            assert_eq!(daemon.lsp(spelling)["name"], name);
            assert_eq!(daemon.show(&["policies", spelling])[0]["color"], color);
        }
    }
    let table = daemon.command(&["show", "lsps"]);
    assert_has(&table, &names);
    // In a terminal they take six columns and four.
    let gap = |name| table.split_once(name).unwrap().1.find(|c| c != ' ').unwrap();
    assert_eq!(gap(names[2]) + 2, gap(names[5]));

    session.expect(circuit("a\u{202E}b\u{2066}c\u{85}d\u{2028}"), "up");
    let shown = r"a\xe2\x80\xaeb\xe2\x81\xa6c\xc2\x85d\xe2\x80\xa8";
    assert_eq!(daemon.lsp(shown)["name"], shown);
}
