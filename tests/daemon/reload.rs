//! A reload applies the difference, or nothing.

use crate::common::*;

fn own(name: &str, path: &str) -> String {
    format!("[[lsp]]\nname = '{name}'\nendpoint = '10.0.0.5'\npath = '{path}'\n")
}

#[test]
fn sighup_touches_only_the_lsps_that_differ() {
    let (daemon, pce, mut session) =
        connected(&[own("kept", "16001"), own("moved", "16002"), own("gone", "16003")].concat());
    session.expect(circuit("barrier"), "up");
    session.unasked.clear();
    daemon.configure(
        &[pce.table(), own("kept", "16001"), own("moved", "16012"), own("new", "16004")].concat(),
    );
    daemon.signal(Signal::SIGHUP);

    session.hear("gone", "removed");
    session.wait_for(|report| report.name() == "moved" && report.path() == "16012");
    session.wait_for(|report| report.name() == "new");
    assert!(session.unasked.iter().all(|report| !["kept", "barrier"].contains(&&*report.name())));
    assert_eq!(daemon.session()["sessions_established"], 1);
}

#[test]
fn only_the_sessions_that_differ_are_touched() {
    let pces = [(); 4].map(|()| Pce::new());
    let [kept, changed, gone, new] = pces.each_ref().map(Pce::table);
    let daemon = start(&format!("{kept}{changed}{gone}"));
    let mut sessions = [0, 1, 2].map(|index| pces[index].session());
    daemon.reload(&format!("{new}{kept}precedence = 1\n{changed}source = '127.0.0.9'\n"));

    for session in &mut sessions[1..] {
        assert_eq!(session.receive().unwrap().kind, CLOSE);
    }
    let _new_sessions = (pces[1].session(), pces[3].session());
    sessions[0].expect(circuit("gold"), "up");
    assert_eq!(daemon.show(&["sessions"])[2]["local_address"], "127.0.0.9");
}

#[test]
fn a_bad_file_changes_nothing() {
    let locked = own("own", "16001") + "lock = 'force'\n";
    let (daemon, pce, mut session) = connected(&locked);
    let harmless = pce.table() + "keepalive = 5\n" + &own("new", "16002");
    for (rest, words) in [
        ("colour = 7".into(), "line 9: unknown key `colour`; did you mean `color`?"),
        (locked.replace("16001", "16009"), "\"own\" is locked"),
        ("[kernel]\nmetric = 9".into(), "takes a restart"),
        ("[metrics]\nlisten = '127.0.0.1:0'".into(), "takes a restart"),
    ] {
        daemon.configure(&format!("{harmless}{rest}"));
        assert_has(&failed(daemon.try_command(&["reload"])), &[words]);
    }
    std::fs::remove_file(daemon.path("config")).unwrap();
    daemon.signal(Signal::SIGHUP);
    daemon.wait_for_log("No such file");
    assert_has(&daemon.command(&["metrics"]), &["headend_reload_failing 1"]);
    assert_eq!(daemon.show(&["lsps"]).as_array().unwrap().len(), 1);

    daemon.reload(&(pce.table() + &locked));
    assert_eq!(daemon.show(&["status"])["reload_error"], Value::Null);
    session.expect(circuit("gold"), "up");
}

#[test]
fn a_fault_among_many_tables_is_named_with_its_line_and_a_second_reload_waits_its_turn() {
    let many = |path| (0..3000).map(|number| own(&number.to_string(), path)).collect::<String>();
    let daemon = start(&many("16001"));
    daemon.configure(&(many("16002") + &own("2999", "16002")));
    assert_has(&failed(daemon.try_command(&["reload"])), &["config: line 12002: another LSP has"]);
    daemon.configure(&(many("16002") + &own("last", "16002") + "setup-priority = 9"));
    assert_has(&failed(daemon.try_command(&["reload"])), &["config: line 12005: a priority is"]);
    let hop = |name| daemon.lsp(name)["path"][0]["hops"][0].to_string();
    assert_has(&hop("0"), &["16001"]);

    // Whichever of the two files the first reload reads, it is whole.
    daemon.configure(&many("16002"));
    std::fs::write(daemon.path("next"), many("16003")).unwrap();
    daemon.signal(Signal::SIGHUP);
    std::fs::rename(daemon.path("next"), daemon.path("config")).unwrap();
    daemon.command(&["reload"]);
    eventually("the last file counts", || {
        ["0", "2999"].map(hop).iter().all(|it| it.contains("16003"))
    });
}
