//! Circuit style, 3.3 and 4.2: the PATH-MODIFICATION TLV.

use headend::{LockMode, OperationError};

use crate::prelude::*;

const OWN: &str = "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\ndelegate = true\n";

fn locked() -> (Rig, u32) {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("16002 16004").lock(F));
    (rig, id)
}

#[test]
fn f_refuses_a_new_path_with_19_35_and_nothing_changes() {
    let (mut rig, id) = locked();
    let orders = rig.plane.log.len();
    let update = Ask::update(id).path("16003 16004").lock(P).with(bandwidth(9.0));
    let expected = hex("20060020 21100014 00000000 00000002 001c0004 00000001 0d100008 00001323");
    assert_eq!(answer(rig.tell(update)).bytes, expected);
    let lsp = rig.lsp("gold");
    assert_eq!(lsp.path.to_string(), "16002 16004");
    assert_eq!(
        (lsp.lock, lsp.bandwidth, rig.plane.log.len()),
        (Some(LockMode::Force), None, orders)
    );
}

#[test]
fn a_blocked_change_is_logged_and_counted() {
    let (mut rig, id) = locked();
    for path in ["16002", "16002 16004 16005", "16004 16002", "fc00::1 fc00::2"] {
        rig.expect(Ask::update(id).path(path), "19/35");
    }
    assert_eq!(rig.lsp("gold").blocked_modifications, 4);
    rig.assert_logged("modification-blocked \"gold\"");
}

#[test]
fn only_f_blocks_and_every_combination_is_reflected() {
    for (flags, outcome) in [(0, "active"), (P, "active"), (F, "19/35"), (P | F, "19/35")] {
        let mut rig = Rig::up("");
        assert_carries(
            &rig.expect(gold().path("16004").lock(flags), "active"),
            &lspa(&[lock(flags)]),
        );
        rig.expect(Ask::update(1).path("16003").lock(flags), outcome);
    }
}

#[test]
fn reserved_bits_are_ignored_and_sent_as_zero() {
    let mut rig = Rig::up("");
    let report = rig.expect(gold().path("16004").with(lspa(&[hex("00480004 fffffffe")])), "active");
    assert_carries(&report, &hex("00480004 00000002"));
    rig.expect(Ask::update(1).path("16003"), "active");
}

#[test]
fn only_the_first_tlv_counts() {
    for (first, second, outcome) in [(F, 0, "19/35"), (0, F, "active")] {
        let mut rig = Rig::up("");
        let report =
            rig.expect(gold().path("16004").with(lspa(&[lock(first), lock(second)])), "active");
        assert_carries(&report, &lspa(&[lock(first)]));
        rig.expect(Ask::update(1).path("16003"), outcome);
    }
}

#[test]
fn a_request_is_judged_by_the_flags_in_force_before_it() {
    let (mut rig, id) = locked();
    rig.expect(Ask::update(id).path("16003").lock(0), "19/35");
    rig.expect(Ask::update(id).path("16002 16004").lock(0), "active");
    rig.expect(Ask::update(id).path("16003").lock(F), "active");
    rig.expect(Ask::update(id).path("16002 16004"), "19/35");
}

#[test]
fn attributes_change_under_the_lock() {
    let (mut rig, id) = locked();
    let report = rig.expect(Ask::update(id).path("16002 16004").with(bandwidth(9.0)), "active");
    assert_carries(&report, &[lspa(&[lock(F)]), bandwidth(9.0)].concat());
}

#[test]
fn an_lspa_without_the_tlv_clears_the_flags_only_where_negotiated() {
    for (flags, outcome) in [(can::STANDARD, "active"), (can::BASIC, "19/35")] {
        let mut rig = Rig::up_with("", &stateful(flags));
        let id = rig.create(gold().path("16004").lock(F));
        rig.expect(Ask::update(id).path("16004").with(lspa(&[])), "active");
        rig.expect(Ask::update(id).path("16003"), outcome);
    }
}

#[test]
fn the_same_hops_in_another_encoding_are_no_change() {
    let entry = subobject(36, &[hex("000b"), words(&[16_002 << 12 | 0x1ff])]);
    let cases = [
        (label(16_002), node(16_002, "10.0.0.2"), "active"),
        (node(16_002, "10.0.0.2"), label(16_002), "active"),
        (label(16_002), index(2), "active"),
        (label(16_002), entry, "active"),
        (adjacency(24_001, 1), adjacency(25_001, 1), "active"),
        (adjacency(24_001, 1), adjacency(24_001, 2), "19/35"),
        (adjacency(24_001, 1), label(25_001), "19/35"),
        (label(24_001), adjacency(25_001, 1), "19/35"),
        // Two SIDs of one node may take different ways to it.
        (node(16_002, "10.0.0.2"), node(17_002, "10.0.0.2"), "19/35"),
    ];
    for (held, proposed, outcome) in cases {
        let mut rig = Rig::up("[sr-mpls]\nsrgb = [16000, 23999]");
        let id = rig.create(gold().with(ero(&[held])).lock(F));
        rig.expect(Ask::update(id).with(ero(&[proposed])), outcome);
    }
}

#[test]
fn a_path_cannot_be_moved_in_steps_that_each_look_harmless() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().with(ero(&[adjacency(24_001, 1)])).lock(F));
    for disguise in [label(24_001), node(24_001, "10.0.0.2")] {
        rig.expect(Ask::update(id).with(ero(&[disguise])), "active");
        rig.expect(Ask::update(id).with(ero(&[adjacency(24_001, 2)])), "19/35");
    }
}

#[test]
fn an_srv6_path_is_locked_by_its_sids() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("fc00:2::1").lock(F));
    let described =
        subobject(40, &[hex("0006 0000 0001"), address("fc00:2::1"), hex("20101000 00000000")]);
    rig.expect(Ask { setup_type: 3, ..Ask::update(id) }.with(ero(&[described])), "active");
    rig.expect(Ask::update(id).path("fc00:3::1"), "19/35");
}

#[test]
fn an_empty_ero_tears_down_and_only_the_same_path_comes_back() {
    let (mut rig, id) = locked();
    let report = rig.expect(Ask::update(id).path(""), "down");
    assert_carries(&report, &[ero(&[]), lspa(&[lock(F)])].concat());
    assert_eq!([rig.plane.path(id), rig.plane.forwarding("10.0.0.4")], ["none", "none"]);
    rig.expect(Ask::update(id).path("16003 16004"), "19/35");
    rig.expect(Ask::update(id).path("16002 16004"), "active");
}

#[test]
fn an_lsp_that_never_had_a_path_takes_its_first() {
    let mut rig = Rig::up("");
    let id = rig.expect(gold().path("").lock(F), "down").plsp_id();
    rig.plane.answer = Answer::Refuse;
    assert_eq!(outcomes(&rig.tell(Ask::update(id).path("16001"))), ["24/2", "down"]);
    rig.plane.answer = Answer::Done;
    rig.expect(Ask::update(id).path("16002"), "active");
    rig.expect(Ask::update(id).path("16003"), "19/35");
}

#[test]
fn a_path_that_is_down_stays_locked() {
    let (mut rig, id) = locked();
    rig.fail_path(id);
    rig.expect(Ask::update(id).path("16003 16004"), "19/35");
}

#[test]
fn the_remembered_path_outlives_a_session_a_pce_and_a_restart() {
    let mut rig = Rig::up(TWO_PCES);
    let id = rig.create(gold().path("16002").lock(F));
    rig.expect(Ask::update(id).path(""), "down");
    rig.pce(A).hang_up();
    rig.pce(A).open();
    rig.expect(Ask::update(id).path("16003"), "19/35");
    rig.pce(A).hang_up();
    rig.pce(B).open_with(&stateful(can::BASIC));
    rig.wait(30);
    rig.pce(B).expect(gold().path("16003"), "19/35");
    rig.pce(B).expect(Ask::update(id).path("16003"), "19/35");
    rig.restart();
    rig.pce(B).open();
    rig.pce(B).expect(Ask::update(id).path("16003"), "19/35");
    rig.pce(B).expect(Ask::update(id).path("16002"), "active");
}

#[test]
fn every_report_to_every_pce_carries_the_flags() {
    let mut rig = Rig::up(TWO_PCES);
    let id = rig.create(gold().path("16004").lock(F));
    rig.pce(B).open_with(&stateful(can::BASIC));
    rig.fail_path(id);
    rig.expect(Ask::update(id).path(""), "down");
    rig.expect(Ask::delete(id), "removed");
    let reports: Vec<_> = rig.sent.iter().filter(|heard| heard.plsp_id() == id).collect();
    assert_eq!(reports.len(), 8);
    reports.iter().for_each(|report| assert_carries(report, &lock(F)));
}

#[test]
fn switched_off_the_tlv_gets_error_2_and_a_lock_still_holds() {
    let mut rig = Rig::up(&format!("{TWO_PCES}path-modification = false"));
    let id = rig.create(gold().path("16004").lock(F));
    assert_lacks_tlv(&only(rig.pce(B).open()), 72, 4);
    rig.pce(A).hang_up();
    rig.wait(30);
    rig.pce(B).expect(Ask::update(id).path("16004").lock(0), "2/0");
    rig.pce(B).expect(Ask::update(id).path("16004").with(lspa(&[])), "active");
    rig.pce(B).expect(Ask::update(id).path("16003"), "19/35");
}

#[test]
fn configured_flags_are_a_floor() {
    let mut rig = Rig::new(&format!("{OWN}lock = 'force'"));
    assert_carries(&only(rig.pce(A).open()), &lock(F));
    assert_carries(&rig.expect(Ask::update(1).path("16009").lock(P), "active"), &lock(P | F));
    assert_carries(&rig.expect(Ask::update(1).path("16009").with(lspa(&[])), "active"), &lock(F));
    rig.expect(Ask::update(1).path("16001"), "19/35");
}

#[test]
fn the_state_time_out_does_not_move_a_locked_own_lsp() {
    let mut rig = Rig::up(&format!("{OWN}path = '16009'"));
    rig.expect(Ask::update(1).path("16001").lock(F), "active");
    rig.pce(A).hang_up();
    rig.wait(3600);
    assert_eq!(rig.plane.forwarding("10.0.0.9"), "16001");
}

#[test]
fn the_operator_too_must_release_the_lock_first() {
    let own = |path| format!("{OWN}lock = 'force'\npath = '{path}'");
    let mut rig = Rig::up(&own("16009"));
    assert!(matches!(rig.reconfigure(&own("16001")), Err(OperationError::Locked(_))));
    rig.agent.release_lock(&"own".into(), rig.now).unwrap();
    assert_lacks_tlv(&only(rig.heard()), 72, 4);
    rig.reconfigure(&own("16001")).unwrap();
    assert_eq!(rig.plane.path(1), "16001");
    rig.expect(Ask::update(1).path("16009"), "19/35");
}

#[test]
fn a_new_srgb_does_not_move_a_locked_path() {
    let mut rig = Rig::up("[sr-mpls]\nsrgb = [16000, 16999]");
    let by_index = ero(&[index(4)]);
    rig.create(gold().with(by_index.clone()).lock(F));
    rig.create(Ask::initiate("free", "10.0.0.5").with(by_index));
    rig.reconfigure("[sr-mpls]\nsrgb = [17000, 17999]").unwrap();
    assert_eq!([rig.plane.path(1), rig.plane.path(2)], ["16004", "17004"]);
}

#[test]
fn explain_agrees_with_the_lock_and_changes_nothing() {
    let (rig, _) = locked();
    let accepts =
        |path: &str| rig.agent.explain(&"gold".into(), &path.parse().unwrap()).unwrap().accepted;
    assert_eq!(["16002 16004", "", "16003 16004"].map(accepts), [true, true, false]);
    assert_eq!(rig.lsp("gold").blocked_modifications, 0);
}

#[test]
fn an_nai_that_is_added_under_the_lock_is_no_way_to_another_sid() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("24001").lock(F));
    rig.expect(Ask::update(id).with(ero(&[adjacency(24_001, 1)])), "active");
    rig.expect(Ask::update(id).with(ero(&[adjacency(24_002, 1)])), "19/35");
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "24001");
}
