//! RFC 8231 5.7 and RFC 8281 6: who controls an LSP, among several PCEs and over time.

use crate::prelude::*;

const OWN: &str = "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\npath = '16009'\ndelegate = true\n";

fn two_up(config: &str) -> Rig {
    let mut rig = Rig::up(&format!("{config}\n{TWO_PCES}"));
    rig.pce(B).open();
    rig
}

#[test]
fn every_pce_gets_reports_and_only_the_delegate_may_act() {
    let mut rig = two_up("");
    let id = rig.create(gold().path("16004"));
    let copy = only(rig.pce(B).heard());
    assert_eq!((copy.plsp_id(), copy.srp_id(), copy.is_delegated()), (id, Some(0), false));

    let refusal = rig.pce(B).expect(Ask::update(id).path("16003"), "19/1");
    assert_carries(&refusal, &[error(19, 1), optional(lsp(id, 0, &[]))].concat());
    for ask in [Ask::delete(id), take_over(id), give_back(id)] {
        rig.pce(B).expect(ask, "19/1");
    }
    rig.pce(B).expect(gold().path("16003"), "23/1");
    rig.expect(Ask::delete(id), "removed");
    assert_eq!(outcomes(&rig.pce(B).heard()), ["removed"]);
}

#[test]
fn an_own_lsp_goes_to_the_pce_with_the_best_precedence() {
    let mut rig = Rig::new(&format!("{OWN}{TWO_PCES}precedence = 1"));
    assert!(only(rig.pce(A).open()).is_delegated());
    assert!(only(rig.pce(B).open()).is_delegated());
    assert!(!only(rig.heard()).is_delegated());
}

#[test]
fn a_pce_initiated_lsp_is_not_taken_from_a_live_session() {
    let mut rig = Rig::up(&format!("{TWO_PCES}precedence = 1"));
    rig.create(gold().path("16004"));
    assert!(!only(rig.pce(B).open()).is_delegated());
    assert!(rig.agent.set_delegation(&"gold".into(), false, rig.now).is_err());
    assert_eq!(rig.delegate("gold"), Some(A));
}

#[test]
fn a_pce_that_returns_in_time_keeps_its_delegations() {
    let mut rig = two_up("");
    rig.create(gold().path("16004"));
    rig.pce(A).hang_up();
    rig.wait(29);
    assert!(only(rig.pce(A).open()).is_delegated());
    rig.wait(3600);
    assert_eq!(rig.delegate("gold"), Some(A));
}

#[test]
fn delegation_moves_at_the_redelegation_time_out() {
    let mut rig = two_up(OWN);
    let id = rig.create(gold().path("16004"));
    let orders = rig.plane.log.len();
    rig.pce(A).hang_up();
    rig.wait(29);
    assert!(!rig.pce(B).heard().iter().any(Heard::is_delegated));
    rig.wait(1);
    assert_eq!(rig.pce(B).heard().iter().filter(|report| report.is_delegated()).count(), 2);
    assert_eq!(rig.plane.log.len(), orders);
    rig.pce(B).expect(Ask::update(id).path("16003"), "active");
}

#[test]
fn a_session_that_we_reset_gets_the_redelegation_time_out_too() {
    let mut rig = Rig::new(&format!("{OWN}{TWO_PCES}precedence = 1"));
    rig.pce(B).open();
    rig.pce(A).accept();
    rig.send(&open(0, 0, &capabilities()));
    let address = rig.pce(B).view().pce;
    rig.agent.reset_session(address, rig.now).unwrap();
    // A synchronizes in the very turn in which the agent learns of B's end.
    assert!(!rig.send(&keepalive())[0].is_delegated());
    assert_eq!(rig.delegate("own"), Some(B));
}

#[test]
fn a_pce_that_returns_unable_to_see_its_lsp_loses_it() {
    let mut rig = two_up("");
    rig.create(Ask::initiate("blue", "2001:db8::4").path("fc00:4::1"));
    rig.pce(A).hang_up();
    let sr_mpls_only = [tlv(16, &words(&[can::BASIC])), tlv(26, &hex("00000100"))];
    assert!(rig.pce(A).open_with(&sr_mpls_only).is_empty());
    assert_eq!(rig.delegate("blue"), Some(B));
}

#[test]
fn the_state_time_out_removes_an_orphan_and_reverts_an_own_lsp() {
    let mut rig = Rig::up(OWN);
    rig.expect(Ask::update(1).path("16001").with(bandwidth(5.0)), "active");
    rig.create(gold().path("16004"));
    rig.pce(A).hang_up();
    rig.wait(599);
    assert!(rig.lsp("gold").orphan);
    assert_eq!([rig.plane.path(1), rig.plane.path(2)], ["16001", "16004"]);
    rig.wait(1);
    assert_eq!([rig.plane.path(1), rig.plane.path(2)], ["16009", "none"]);
    assert_eq!((rig.has_lsp("gold"), rig.lsp("own").bandwidth), (false, None));
}

#[test]
fn an_infinite_state_time_out_keeps_an_orphan_for_the_next_pce() {
    let mut rig = Rig::up("[timers]\nstate = 'infinite'");
    rig.create(gold().path("16004"));
    rig.pce(A).hang_up();
    rig.wait(7 * 86_400);
    assert!(only(rig.pce(A).open()).is_delegated());
}

#[test]
fn a_returned_lsp_is_an_orphan_until_it_is_taken_over() {
    let mut rig = two_up("");
    let id = rig.create(gold().path("16004"));
    assert!(!rig.expect(give_back(id), "active").is_delegated());
    rig.expect(Ask::update(id).path("16003"), "19/1");
    rig.wait(599);
    assert!(rig.lsp("gold").orphan);
    assert!(rig.pce(B).expect(take_over(id), "active").is_delegated());
    rig.wait(3600);
    rig.pce(B).expect(Ask::delete(id), "removed");
}

#[test]
fn a_returned_lsp_that_nobody_takes_is_removed_and_reported() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("16004"));
    rig.expect(give_back(id), "active");
    rig.wait(600);
    assert_eq!(outcomes(&rig.heard()), ["removed"]);
}

#[test]
fn a_returned_own_lsp_goes_to_the_next_pce() {
    let mut rig = two_up(OWN);
    rig.expect(give_back(1), "active");
    assert_eq!(rig.delegate("own"), Some(B));
    rig.pce(B).expect(give_back(1), "active");
    assert_eq!(rig.delegate("own"), None);
    rig.agent.set_delegation(&"own".into(), true, rig.now).unwrap();
    assert_eq!(rig.delegate("own"), Some(A));
}

#[test]
fn an_orphans_name_takes_it_over() {
    let mut rig = two_up("");
    let id = rig.create(gold().path("16004"));
    rig.expect(give_back(id), "active");
    rig.pce(B).expect(Ask::initiate("gold", "10.0.0.5").path("16005"), "23/1");
    let report = rig.pce(B).expect(gold().path("16003"), "active");
    assert_eq!((report.plsp_id(), report.is_delegated()), (id, true));
}

#[test]
fn an_own_lsp_can_be_neither_deleted_nor_taken_over() {
    let mut rig = Rig::up(OWN);
    rig.expect(Ask::delete(1), "19/9");
    rig.expect(take_over(1), "19/9");
    rig.expect(Ask::initiate("own", "10.0.0.9").path("16001"), "23/1");
}

#[test]
fn delete_all_takes_only_what_that_pce_made() {
    let mut rig = two_up(OWN);
    rig.create(gold().path("16004"));
    rig.create(Ask::initiate("silver", "10.0.0.5").path("16005"));
    rig.pce(B).expect(Ask::initiate("bronze", "10.0.0.6").path("16006"), "active");
    let heard = rig.tell(Ask::delete(0));
    assert_eq!(outcomes(&heard), ["removed"; 2]);
    assert!(heard.iter().all(|report| report.srp_id() == Some(3)));
    let left = ["own", "gold", "silver", "bronze"].map(|name| rig.has_lsp(name));
    assert_eq!(left, [true, false, false, true]);
}

#[test]
fn the_operator_revokes_and_grants() {
    let mut rig = Rig::up(OWN);
    for (delegate, outcome) in [(false, "19/1"), (true, "active")] {
        rig.agent.set_delegation(&"own".into(), delegate, rig.now).unwrap();
        assert_eq!(only(rig.heard()).is_delegated(), delegate);
        rig.expect(Ask::update(1).path("16001"), outcome);
    }
}

#[test]
fn a_passive_pce_gets_reports_and_no_delegation() {
    assert!(!only(Rig::new(OWN).pce(A).open_with(&stateful(0))).is_delegated());
    assert!(Rig::new(OWN).pce(A).open_with(&[setup_types()]).is_empty());
}

#[test]
fn an_overloaded_pce_keeps_what_it_has_and_gets_nothing_new() {
    let second = OWN.replace("'own'", "'second'");
    let for_a_minute = notification(2, 1, &[tlv(2, &words(&[60]))]);
    for (notice, is_timed) in [(for_a_minute, true), (notification(2, 1, &[]), false)] {
        let mut rig = two_up(OWN);
        rig.send(&message(PCNTF, &[notice]));
        rig.reconfigure(&format!("{OWN}{second}{TWO_PCES}")).unwrap();
        assert_eq!([rig.delegate("own"), rig.delegate("second")], [Some(A), Some(B)]);
        rig.wait(60);
        assert_eq!(rig.pce(A).view().overloaded, !is_timed);
        rig.send(&message(PCNTF, &[notification(2, 2, &[])]));
        assert_eq!(rig.delegate("second"), Some(A));
    }
}

#[test]
fn a_pce_hears_only_of_the_setup_types_that_it_negotiated() {
    let mut rig = Rig::up(&format!("{TWO_PCES}srv6 = false"));
    rig.pce(B).open();
    let id = rig.create(gold().path("fc00:4::1"));
    assert!(rig.pce(B).heard().is_empty());
    rig.expect(Ask::update(id).path("16004"), "active");
    rig.expect(Ask::update(id).path("fc00:4::1"), "active");
    assert_eq!(outcomes(&rig.pce(B).heard()), ["active", "removed"]);
}

#[test]
fn a_pce_that_is_no_longer_configured_loses_its_lsps_at_once() {
    let mut rig = two_up("");
    rig.pce(B).expect(gold().path("16004"), "active");
    rig.reconfigure(PCE_A).unwrap();
    assert_eq!(rig.delegate("gold"), Some(A));
}

#[test]
fn a_pce_that_does_not_read_holds_up_no_other_and_gets_the_latest_state_later() {
    let mut rig = two_up("");
    let id = rig.create(gold().path("16"));
    rig.pce(B).stall(true);
    let updates: Vec<_> =
        (100..3100).map(|n| Ask::update(id).path(&n.to_string()).message(n)).collect();
    let answered: Vec<_> = rig.send(&updates.concat()).iter().filter_map(Heard::srp_id).collect();
    assert_eq!(answered, Vec::from_iter(100..3100));
    rig.pce(B).stall(false);
    let reports = rig.pce(B).heard();
    assert!(reports.len() < updates.len());
    assert_eq!(reports.last().unwrap().path(), "3099");
}

#[test]
fn a_reload_changes_the_time_outs_that_are_already_running() {
    let timers =
        |redelegation, state| format!("[timers]\nredelegation = {redelegation}\nstate = {state}");
    let mut rig = Rig::up(&timers(10, 20));
    rig.create(gold().path("16004").lock(F));
    rig.pce(A).hang_up();
    rig.reconfigure(&timers(30, 40)).unwrap();
    rig.wait(29);
    assert!(!rig.lsp("gold").orphan);
    rig.wait(1);
    assert!(rig.lsp("gold").orphan);

    rig.reconfigure(&timers(30, 1000)).unwrap();
    rig.wait(100);
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "16004");
    rig.reconfigure(&timers(30, 130)).unwrap();
    assert!(!rig.has_lsp("gold"));
}

#[test]
fn a_returned_delegation_stays_returned_through_a_restart() {
    let mut rig = two_up("");
    let id = rig.create(gold().path("16004"));
    rig.expect(give_back(id), "active");
    rig.restart();
    assert!(!only(rig.pce(A).open()).is_delegated());
    rig.pce(B).open();
    assert!(rig.pce(B).expect(take_over(id), "active").is_delegated());
}

#[test]
fn a_pce_that_is_added_during_start_up_gets_back_what_it_had() {
    let mut rig = two_up("");
    rig.pce(B).expect(gold().path("16004"), "active");
    rig.plane.holds = true;
    rig.restart_with(PCE_A);
    rig.reconfigure(TWO_PCES).unwrap();
    rig.release();
    assert!(!only(rig.pce(A).open()).is_delegated());
    assert!(only(rig.pce(B).open()).is_delegated());
}

#[test]
fn a_pce_cannot_take_over_by_name_what_it_cannot_see() {
    let mut rig = Rig::up(TWO_PCES);
    rig.create(gold().path("fc00:4::1").lock(F));
    rig.pce(A).hang_up();
    rig.pce(B).open_with(&[tlv(16, &words(&[0x5])), tlv(26, &hex("00000100"))]);
    rig.pce(B).expect(gold().path(""), "23/1");
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "fc00:4::1");
}
