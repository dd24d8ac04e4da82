//! Past each limit comes the RFC's error, or a clear refusal.

use crate::common::*;

#[test]
fn the_lsp_limit_is_error_19_6_until_a_reload_raises_it() {
    let (daemon, pce, mut session) = connected("[limits]\nlsps = 1");
    session.expect(circuit("first"), "up");
    session.expect(circuit("second"), "19/6");
    daemon.wait_for_log("limits.lsps is 1");
    daemon.reload(&(pce.table() + "[limits]\nlsps = 2"));
    session.expect(circuit("second"), "up");
}

#[test]
fn the_initiation_rate_is_error_19_10() {
    let (_daemon, _pce, mut session) = connected("[limits]\ninitiations-per-second = 3");
    let requests: Vec<_> = (1..=4).map(|id| circuit(&id.to_string()).objects(id)).collect();
    session.send(&message(PCINITIATE, &requests));
    let mut errors =
        [1, 2, 3, 4].map(|id| session.wait_for(|it| it.srp_id() == Some(id)).error()).into_iter();
    assert_eq!(errors.next_back(), Some(Some((19, 10))));
    assert!(errors.all(|error| error.is_none()));
}

#[test]
fn a_name_may_be_as_long_as_the_limit() {
    let (daemon, _pce, mut session) = connected("[limits]\nname-length = 8");
    session.expect(circuit("12345678"), "up");
    session.expect(circuit("123456789"), "24/1");
    daemon.wait_for_log("longer than 8 bytes");
}

#[test]
fn too_many_unknown_messages_close_the_session() {
    let (daemon, _pce, mut session) = connected("[limits]\nunknown-messages-per-minute = 3");
    for _ in 0..3 {
        session.send(&message(200, &[]));
        assert_eq!(session.receive().unwrap().error(), Some((2, 0)));
    }
    assert_eq!(session.receive().unwrap().bytes.last(), Some(&5));
    assert_has(&daemon.last_failure(), &["3 unknown messages in a minute"]);
}

#[test]
fn output_past_the_limit_ends_the_session() {
    let (daemon, _pce, mut session) =
        connected("[limits]\nqueued-output = 1048576\n[srv6]\nmsd = 255");
    let path = "fc00::1 ".repeat(250);
    let heavy = |name: u32| {
        let ask = Ask::initiate(&name.to_string(), &format!("2001:db8::{name}"));
        (1..=4).fold(ask, |ask, id| ask.with(path_attrib(id, 1)).path(&path))
    };
    // Few bytes that ask for many, before back-pressure can set in.
    let deletion = |name| {
        let delete = Ask::delete(session.expect(heavy(name), "up"));
        Ask { setup_type: 3, ..delete }.objects(1000 + name)
    };
    let deletions: Vec<_> = (1..=60).map(deletion).collect();
    session.send(&message(PCINITIATE, &deletions));
    assert_has(&daemon.last_failure(), &["limits.queued-output"]);
}

#[test]
fn a_configuration_past_its_size_is_refused_at_once() {
    let check = |file, size| {
        pipe(
            HEADEND,
            &["check", "--dataplane", "none", "--config", file, "--max-config-size", size],
            b"# ten long",
        )
    };
    succeeded(check("/dev/stdin", "10"));
    assert_has(&failed(check("/dev/stdin", "9")), &["limit of 9 bytes", "--max-config-size"]);
    assert_has(&failed(check("/dev/zero", "4096")), &["limit of 4096 bytes"]);
}
