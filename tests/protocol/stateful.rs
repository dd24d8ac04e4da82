//! RFC 8231 and RFC 8281 with one PCE: reports, updates, deletions and their errors.

use headend::LspState;

use crate::prelude::*;

#[test]
fn the_report_of_a_new_lsp_is_these_bytes() {
    let report = Rig::up("").expect(gold().path("16002 16004"), "active");
    let expected = hex("200a0064
                        21120014 00000000 00000001 001c0004 00000001
                        20120024 000010a9 00110004 676f6c64
                                 00120010 0a000001 00010001 0a000001 0a000004
                        07120014 24080009 03e82000 24080009 03e84000
                        08120014 24080009 03e82000 24080009 03e84000");
    assert_eq!(report.bytes, expected);
}

#[test]
fn an_ipv6_endpoint_is_reported_in_ipv6_identifiers() {
    let mut rig = Rig::up("addresses = ['2001:db8::1']");
    let report = rig.expect(Ask::initiate("blue", "2001:db8::4").path("16004"), "active");
    let (source, endpoint) = (address("2001:db8::1"), address("2001:db8::4"));
    let identifiers = [source.clone(), hex("0001 0001"), source, endpoint].concat();
    assert_carries(&report, &tlv(19, &identifiers));
    assert_eq!(rig.plane.forwarding("2001:db8::4"), "16004");
}

#[test]
fn synchronization_reports_each_lsp_with_s_and_then_the_marker() {
    let mut rig = Rig::up("");
    for index in 0..200 {
        rig.create(Ask::initiate(&format!("lsp-{index}"), &format!("10.1.0.{index}")).path("16"));
    }
    rig.pce(A).hang_up();
    rig.pce(A).accept();
    let mut heard = rig.send(&[open(0, 0, &stateful(can::BASIC)), keepalive()].concat());
    let marker = hex("200a0024 2010001c 00000000 00120010 00000000 00000000 00000000 00000000
                      07100004");
    assert_eq!(heard.pop().unwrap().bytes, marker);
    assert_eq!(heard.len(), 200);
    for (id, report) in (1..).zip(&heard) {
        // C, active, A, S and D.
        assert_eq!(
            (report.srp_id(), &report.bytes[28..32]),
            (Some(0), &words(&[id << 12 | 0xab])[..])
        );
    }
}

#[test]
fn an_update_replaces_the_path_without_removing_it_first() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("16002 16004"));
    assert_eq!(rig.expect(Ask::update(id).path("16003 16004"), "active").path(), "16003 16004");
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "16003 16004");
    assert!(!rig.plane.log.iter().any(|order| matches!(order, headend::Order::Remove(_))));
}

#[test]
fn attributes_are_reported_back_until_an_update_leaves_them_out() {
    let mut rig = Rig::up("");
    let affinities = object(9, 1, &[words(&[1, 2, 4, 0x0302_0100])]);
    let attributes = [affinities, bandwidth(1e6), metric(1, 12, 500.0)];
    let report = rig.expect(gold().path("16004").with(attributes.concat()), "active");
    assert_carries(&report, &attributes.concat());
    let id = report.plsp_id();
    assert_eq!(classes(&rig.expect(Ask::update(id).path("16003"), "active")), [33, 32, 7, 8]);

    let update = Ask::update(id).path("16003").with(bandwidth(2e6)).with(bandwidth(3e6));
    assert_carries(&rig.expect(update, "active"), &bandwidth(2e6));
    assert_eq!(rig.plane.paths.values().next().unwrap().bandwidth, Some(2e6));
}

#[test]
fn a_computed_cost_goes_with_the_path_that_it_was_computed_for() {
    let mut rig = Rig::up("");
    let cost = metric(2, 2, 30.0);
    let id = rig.create(gold().path("16004").with(cost.clone()));
    assert_carries(&rig.expect(Ask::update(id).path("16004"), "active"), &cost);
    assert!(!rig.expect(Ask::update(id).path("16003"), "active").contains(&cost));
}

#[test]
fn a_deletion_is_reported_with_r_in_both_objects() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("16004"));
    assert_carries(&rig.expect(Ask::delete(id), "removed"), &srp(1, 2, 1));
    assert_eq!([rig.plane.path(id), rig.plane.forwarding("10.0.0.4")], ["none", "none"]);
    assert!(rig.records.is_empty());
    assert_ne!(rig.create(gold().path("16004")), id);
}

#[test]
fn each_faulty_request_gets_its_error_and_changes_nothing() {
    let mut rig = Rig::up("[limits]\nname-length = 8");
    let id = rig.create(gold().path("16004"));
    let (orders, records) = (rig.plane.log.len(), rig.records.clone());
    let other = || Ask::initiate("other", "10.0.0.5");
    let cases = [
        (Ask::update(id), "6/9"),
        (other(), "6/9"),
        (Ask::new(PCINITIATE, 0).path("16005"), "10/8"),
        (named("").path("16005"), "10/8"),
        (Ask::update(99).path("16005"), "19/3"),
        (Ask::update(0).path("16005"), "19/3"),
        (Ask::delete(99), "19/3"),
        (take_over(99), "19/3"),
        (Ask { plsp_id: 7, ..other() }.path("16005"), "19/8"),
        (gold().path("16005"), "23/1"),
        (named("far too long").path("16005"), "24/1"),
        (other().path("16005").with(bandwidth(f32::NAN)), "24/1"),
        (other().path("16005").with(bandwidth(-1.0)), "24/1"),
    ];
    for (ask, expected) in cases {
        rig.expect(ask, expected);
    }
    let (no_srp, no_lsp) = ([lsp(id, 9, &[]), ero(&[])], [srp(0, 50, 1), ero(&[])]);
    assert_eq!(only(rig.send(&message(PCUPD, &no_srp))).bytes, hex("2006000c 0d100008 0000060a"));
    assert_eq!(outcomes(&rig.send(&message(PCUPD, &no_lsp))), ["6/8"]);
    assert_eq!(outcomes(&rig.send(&message(PCINITIATE, &[]))), ["6/10"]);
    assert_eq!((rig.plane.log.len(), &rig.records), (orders, &records));
}

#[test]
fn an_update_cannot_change_the_destination() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("16004"));
    let to = |endpoint| Ask::update(id).with(end_points("10.0.0.1", endpoint)).path("16005");
    assert_eq!(rig.pce(A).expect_unacceptable(to("10.0.0.5")).path(), "16004");
    rig.expect(to("10.0.0.4"), "active");
}

#[test]
fn requests_need_their_capability() {
    let update = || Ask::update(1).path("16004");
    assert_eq!(outcomes(&Rig::up_with("", &[setup_types()]).tell(update())), ["19/2", "close 1"]);
    assert_eq!(outcomes(&Rig::up_with("", &stateful(0)).tell(update())), ["19/1"]);
    Rig::up_with("", &stateful(can::UPDATE)).expect(gold().path("16004"), "2/0");
    Rig::up("[capabilities]\ninstantiation = false").expect(gold().path("16004"), "2/0");
}

#[test]
fn the_limits_on_initiation_have_their_errors() {
    let mut rig = Rig::up("[limits]\nlsps = 2\ninitiations-per-second = 1");
    let to = |endpoint| Ask::initiate(endpoint, endpoint).path("16004");
    rig.create(to("10.0.0.4"));
    rig.expect(to("10.0.0.5"), "19/10");
    rig.wait(1);
    rig.create(to("10.0.0.5"));
    rig.wait(1);
    rig.expect(to("10.0.0.6"), "19/6");
}

fn answers(heard: &[Heard]) -> Vec<String> {
    heard.iter().map(|heard| format!("{} {}", heard.srp_id().unwrap(), heard.outcome())).collect()
}

#[test]
fn requests_in_one_message_are_judged_in_order_and_answered_apart() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("16004"));
    let updates = [
        Ask::update(id).path("16001").lock(F).objects(11),
        Ask::update(id).path("16002").objects(12),
        Ask::update(99).path("16002").objects(13),
        Ask::update(id).path("").objects(14),
    ];
    let mut heard = answers(&rig.send(&message(PCUPD, &updates)));
    heard.sort();
    assert_eq!(heard, ["11 active", "12 19/35", "12 active", "13 19/3", "14 down"]);

    let again = [Ask::delete(id).objects(21), gold().path("16003").objects(22)];
    assert_eq!(answers(&rig.send(&message(PCINITIATE, &again))), ["21 removed", "22 active"]);
}

#[test]
fn a_stray_object_does_not_cut_a_request_in_two() {
    let mut rig = Rig::up("");
    let request = gold().path("16004").with(optional(rp(0, 1))).lock(F).objects(1);
    let report = only(rig.send(&message(PCINITIATE, &[optional(unknown_object()), request])));
    assert_carries(&report, &lock(F));
}

#[test]
fn nothing_is_reported_before_the_data_plane_has_acknowledged_it() {
    let mut rig = Rig::up("");
    rig.plane.holds = true;
    assert!(rig.tell(gold().path("16004")).is_empty());
    assert_eq!(rig.lsp("gold").state, LspState::GoingUp);
    rig.release_one();
    assert!(rig.heard().is_empty(), "the steering is still unanswered");
    rig.release_one();
    assert_eq!(answers(&rig.heard()), ["1 active"]);
}

#[test]
fn a_refusal_by_the_data_plane_is_an_error_and_changes_nothing() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("16004"));
    rig.plane.answer = Answer::Refuse;
    rig.expect(Ask::initiate("other", "10.0.0.5").path("16005"), "24/2");
    assert!(!rig.has_lsp("other"));
    rig.assert_logged("no room");

    let heard = rig.tell(Ask::update(id).path("16003").lock(F));
    assert_eq!(answers(&heard), ["3 24/2", "3 active"]);
    assert_eq!((heard[1].path(), heard[1].lsp_error()), ("16004".into(), Some(5)));
    assert_eq!((rig.lsp("gold").lock, rig.plane.forwarding("10.0.0.4")), (None, "16004".into()));
}

#[test]
fn a_path_that_does_not_resolve_is_kept_down_and_comes_up_by_itself() {
    let mut rig = Rig::up("");
    rig.plane.answer = Answer::Down;
    let report = rig.expect(gold().path("16004"), "down");
    assert_eq!((report.lsp_error(), classes(&report)), (Some(1), vec![33, 32, 7]));
    assert_eq!(rig.lsp("gold").reason.unwrap(), "no first hop");
    rig.repair_path(report.plsp_id());
    assert_eq!(answers(&rig.heard()), ["0 active"]);
    rig.fail_path(report.plsp_id());
    assert_eq!(answers(&rig.heard()), ["0 down"]);
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "none");
}

#[test]
fn an_answer_never_goes_to_a_later_session() {
    let mut rig = Rig::up("");
    rig.plane.holds = true;
    rig.tell(gold().path("16004"));
    rig.pce(A).hang_up();
    assert!(rig.pce(A).open().is_empty());
    rig.release();
    assert_eq!(answers(&rig.heard()), ["0 active"]);
}

#[test]
fn delete_all_finds_an_lsp_whose_creation_waits_for_its_name() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("16"));
    rig.plane.holds = true;
    for ask in [Ask::delete(id), gold().path("17"), Ask::delete(0)] {
        rig.tell(ask);
    }
    rig.plane.holds = false;
    assert_eq!(outcomes(&rig.heard()), ["removed", "active", "removed"]);
    assert!(!rig.has_lsp("gold"));
}

#[test]
fn delete_all_is_answered_even_when_there_is_nothing_to_delete() {
    assert_eq!(Rig::up("").expect(Ask::delete(0), "removed").plsp_id(), 0);
}
