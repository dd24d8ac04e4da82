//! RFC 9604: binding SIDs, and paths that are stitched from them.

use crate::prelude::*;

const RANGES: &str = "[sr-mpls]\nsrgb = [16000, 23999]\nbinding-range = [5000, 5001]
                      [srv6]\nbinding-prefix = 'fc00:1:b::/64'\n";

fn to(endpoint: &str) -> Ask {
    Ask::initiate(endpoint, endpoint)
}

/// LSP 1 has the binding label 5000, and LSP 2, `gold`, starts with it.
fn stitched(flags: u16) -> Rig {
    let mut rig = Rig::up("");
    rig.create(to("10.0.0.2").tlv(binding("5000")).path("16001 16002"));
    rig.create(gold().path("5000 16004").lock(flags));
    rig
}

#[test]
fn each_binding_type_is_installed_and_reported_as_given() {
    let sid = "fc000001000b00000000000000000001";
    let cases = [
        ("00370007 00000000 01388000".into(), "5000", "16004"),
        ("00370008 01000000 013881ff".into(), "5000", "16004"),
        (format!("00370014 02000000 {sid}"), "fc00:1:b::1", "fc00:4::1"),
        (format!("0037001c 03000000 {sid} 0000000e 20101000"), "fc00:1:b::1", "fc00:4::1"),
        ("ffe10006 00000138 80000000".into(), "5000", "16004"),
    ];
    for (tlv, sid, path) in cases {
        let mut rig = Rig::up("");
        assert_carries(&rig.expect(gold().tlv(hex(&tlv)).path(path), "active"), &hex(&tlv));
        assert_eq!(rig.plane.forwarding(sid), path);
    }
}

#[test]
fn no_label_is_allocated_before_the_kernel_has_said_which_are_taken() {
    let own = "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\npath = '16'\nbinding-sid = 'auto'";
    let mut rig = Rig::surveying(&format!("[sr-mpls]\nbinding-range = [5000, 5002]\n{own}"), 1);
    rig.pce(A).open();
    assert!(rig.tell(gold().tlv(any_label()).path("17")).is_empty());

    rig.survey(&[5000]);
    assert_eq!(["5000", "5001", "5002"].map(|sid| rig.plane.forwarding(sid)), ["none", "16", "17"]);
}

#[test]
fn an_empty_tlv_is_allocated_from_the_range_until_that_is_used_up() {
    let mut rig = Rig::up(RANGES);
    for (endpoint, label) in [("10.0.0.2", "5000"), ("10.0.0.3", "5001")] {
        assert_carries(
            &rig.expect(to(endpoint).tlv(any_label()).path("16"), "active"),
            &binding(label),
        );
    }
    rig.expect(gold().tlv(any_label()).path("16"), "32/3");
    assert_carries(
        &rig.expect(Ask::update(1).tlv(any_label()).path("17"), "active"),
        &binding("5000"),
    );
    let srv6 = gold().tlv(tlv(55, &[2, 0, 0, 0])).path("fc00:4::1");
    assert_carries(&rig.expect(srv6, "active"), &binding("fc00:1:b::1"));
}

#[test]
fn each_faulty_binding_gets_its_error() {
    let mut rig = Rig::up(RANGES);
    rig.create(to("10.0.0.2").tlv(binding("5000")).path("16002"));
    let id = rig.create(gold().tlv(binding("5001")).path("16004"));
    let structured = |tail| tlv(55, &[hex("03000000"), address("fc00::1"), hex(tail)].concat());
    let cases = [
        (binding("3"), "32/1"),
        (binding("ff02::1"), "32/1"),
        (tlv(55, &hex("09000000 00000000")), "32/1"),
        (binding("5000"), "32/2"),
        (binding("16500"), "32/2"),
        (binding("fc00::1"), "32/2"),
        (removal("5000"), "32/4"),
        (tlv(55, &hex("00800000")), "32/4"),
        ([binding("6000"), tlv(55, &hex("01000000 017701ff"))].concat(), "32/5"),
        (structured("0000000e 40404000"), "10/37"),
        (structured("00000000 20101000"), "10/37"),
    ];
    for (tlv, expected) in cases {
        rig.expect(Ask::update(id).tlv(tlv).path("16003"), expected);
    }
    rig.plane.answer = Answer::BindingTaken;
    rig.expect(Ask::update(id).tlv(binding("6000")).path("16003"), "32/2");
    assert_eq!(["5001", "6000"].map(|sid| rig.plane.forwarding(sid)), ["16004", "none"]);
}

#[test]
fn an_invalid_binding_refuses_its_whole_message() {
    let requests =
        [gold().path("16").objects(1), to("10.0.0.2").tlv(binding("3")).path("16").objects(2)];
    assert_eq!(outcomes(&Rig::up("").send(&message(PCINITIATE, &requests))), ["32/1"; 2]);
}

#[test]
fn a_changed_binding_is_reported_to_every_pce_with_the_old_one_removed() {
    let mut rig = Rig::up(TWO_PCES);
    let id = rig.create(gold().tlv(binding("5000")).path("16004"));
    rig.pce(B).open();
    let change = [removal("5000"), binding("5001")].concat();
    assert_carries(
        &rig.expect(Ask::update(id).tlv(change.clone()).path("16004"), "active"),
        &change,
    );
    assert_carries(&only(rig.pce(B).heard()), &change);
    assert_eq!(["5000", "5001"].map(|sid| rig.plane.forwarding(sid)), ["none", "16004"]);
}

#[test]
fn ciscos_tlv_replaces_the_label_and_no_other_binding() {
    let mut rig = Rig::up("dataplane = 'host'");
    let id = rig.create(gold().tlv(binding("5000")).tlv(binding("fc00::1")).path("16004"));
    let update = Ask::update(id).tlv(tlv(65_505, &hex("0000 01389000"))).path("16004");
    assert_carries(
        &rig.expect(update, "active"),
        &[removal("5000"), binding("fc00::1"), binding("5001")].concat(),
    );
}

#[test]
fn the_binding_sid_stays_when_the_active_candidate_changes() {
    let mut rig = Rig::up(RANGES);
    rig.create(candidate("next", 10, 100, 1).tlv(any_label()).path("16003"));
    let report = rig.expect(candidate("best", 10, 200, 2).tlv(any_label()).path("16002"), "active");
    assert_carries(&report, &binding("5000"));
    assert_eq!(rig.plane.forwarding("5000"), "16002");
    rig.expect(Ask::delete(report.plsp_id()), "removed");
    assert_eq!(rig.plane.forwarding("5000"), "16003");
}

#[test]
fn a_binding_sid_on_its_way_to_the_data_plane_is_already_taken() {
    let mut rig = Rig::up("");
    rig.create(candidate("best", 10, 200, 1).path("16002"));
    rig.expect(candidate("next", 10, 100, 2).path("16003"), "up");
    rig.plane.holds = true;
    for id in [1, 2] {
        rig.tell(Ask::update(id).tlv(binding("5000")).path("16004"));
    }
    rig.plane.answer = Answer::Refuse;
    rig.release_one();
    rig.expect(to("10.0.0.5").tlv(binding("5000")).path("16005"), "32/2");
}

#[test]
fn an_own_lsp_that_changes_colour_leaves_the_binding_sid_to_its_old_policy() {
    let own = |name, color| {
        format!(
            "[[lsp]]\nname = '{name}'\nendpoint = '10.0.0.4'
             path = '{color}0'\ncolor = {color}\nbinding-sid = 'auto'\n"
        )
    };
    let mut rig = Rig::up(&[RANGES, &own("a", 10), &own("b", 10)].concat());
    rig.reconfigure(&[RANGES, &own("a", 20), &own("b", 10)].concat()).unwrap();
    assert_eq!(["5000", "5001"].map(|sid| rig.plane.forwarding(sid)), ["100", "200"]);
}

#[test]
fn a_leading_binding_sid_is_expanded_and_followed() {
    let mut rig = stitched(0);
    assert_eq!(rig.plane.path(2), "16001 16002 16004");
    rig.expect(Ask::update(1).path("16003"), "active");
    assert_eq!(
        (only(rig.heard()).path(), rig.plane.path(2)),
        ("5000 16004".into(), "16003 16004".into())
    );
    rig.fail_path(1);
    assert!(rig.lsp("gold").reason.unwrap().contains("binding SID 5000 has no valid path"));
    rig.repair_path(1);
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "16003 16004");
    rig.expect(Ask::update(2).path("16009 5000"), "active");
    assert_eq!(rig.plane.path(2), "16009 5000");
}

#[test]
fn under_the_lock_a_binding_sid_and_its_expansion_are_the_same_path() {
    let mut rig = stitched(F);
    rig.expect(Ask::update(2).path("16001 16002 16004"), "active");
    rig.expect(Ask::update(2).path("5000 16004"), "active");
    rig.expect(Ask::update(2).path("5000 16005"), "19/35");
}

#[test]
fn a_locked_route_stays_pinned_when_the_inner_policy_moves() {
    let mut rig = stitched(F);
    rig.expect(Ask::update(1).path("16003"), "active");
    rig.expect(Ask::update(2).path("5000 16004"), "active");
    rig.expect(Ask::update(2).path("16003 16004"), "19/35");
    assert_eq!(rig.plane.path(2), "16001 16002 16004");
    rig.expect(Ask::update(2).path("5000 16004").lock(0), "active");
    assert_eq!(rig.plane.path(2), "16003 16004");
}

#[test]
fn a_path_that_leads_back_into_itself_is_never_installed() {
    let mut rig = Rig::up("");
    rig.expect(gold().tlv(binding("5000")).path("5000 16004").lock(F), "down");
    assert!(rig.lsp("gold").reason.unwrap().contains("leads back"));

    rig.plane.answer = Answer::Down;
    rig.expect(to("10.0.0.2").tlv(binding("5002")).path("5003 16002"), "down");
    rig.plane.answer = Answer::Done;
    rig.expect(to("10.0.0.3").tlv(binding("5003")).path("5002 16003").lock(F), "down");
    assert!(rig.plane.paths.is_empty());

    let report = Rig::up(RANGES).expect(gold().tlv(any_label()).path("5000 16004"), "active");
    assert_carries(&report, &binding("5001"));
}

#[test]
fn an_expansion_that_cannot_be_pushed_is_down_and_not_cut_short() {
    let mut rig = Rig::up("dataplane = 'host'\n[sr-mpls]\nmsd = 2");
    rig.create(to("10.0.0.2").tlv(binding("5002")).path("16001 16002"));
    rig.create(to("10.0.0.3").tlv(binding("5003")).path("fc00:3::1"));
    let id = rig.expect(gold().path("5002 16004"), "down").plsp_id();
    assert!(rig.lsp("gold").reason.unwrap().contains("MSD"));
    rig.expect(Ask::update(id).path("5003 16004"), "down");
    assert!(rig.lsp("gold").reason.unwrap().contains("mixed"));
    rig.restart();
    assert_eq!((rig.agent.lsp_count(), rig.plane.path(id)), (3, "none".into()));
}

#[test]
fn a_binding_sid_that_moves_while_a_path_is_on_its_way_is_followed() {
    let mut rig = stitched(0);
    rig.expect(Ask::update(2).path("16004"), "active");
    rig.plane.holds = true;
    rig.tell(Ask::update(1).path("16003"));
    rig.tell(Ask::update(2).path("5000 16004"));
    while rig.release_one() {}
    assert_eq!(rig.plane.path(2), "16003 16004");
}

#[test]
fn a_binding_sid_on_its_way_to_another_policy_is_not_shared_with_the_old_one() {
    let own = |color| {
        format!(
            "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.4'\npath = '16'
             binding-sid = 5000\ncolor = {color}"
        )
    };
    let mut rig = Rig::up(&own(10));
    rig.plane.holds = true;
    rig.reconfigure(&own(20)).unwrap();
    rig.expect(candidate("given", 10, 100, 1).tlv(binding("5000")).path("17"), "32/2");
    rig.expect(candidate("chosen", 10, 100, 1).tlv(any_label()).path("17"), "32/3");
}

#[test]
fn one_reload_can_pass_a_binding_sid_from_one_own_lsp_to_another() {
    let own = |host, sid| {
        format!(
            "[[lsp]]\nname = '{host}'\nendpoint = '10.0.0.{host}'
             path = '{host}'\nbinding-sid = {sid}\n"
        )
    };
    let mut rig = Rig::new(&[own(16, 5000), own(17, 5001)].concat());
    rig.reconfigure(&[own(16, 5001), own(17, 5002)].concat()).unwrap();
    assert_eq!(["5000", "5001", "5002"].map(|sid| rig.plane.forwarding(sid)), ["none", "16", "17"]);
}

#[test]
fn a_label_that_the_srgb_has_grown_over_blocks_no_request() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().tlv(binding("17000")).path("16002"));
    rig.reconfigure(RANGES).unwrap();
    rig.expect(Ask::update(id).path(""), "down");
    rig.expect(to("10.0.0.5").tlv(binding("17001")).path("16002"), "32/2");
}
