//! A report says what is so, in the terms that its PCE asked in.

use headend::policy::Feedback;
use headend::wire::{Body, SetupType};
use headend::{LspState, PlspId};

use crate::prelude::*;

const OWN: &str = "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.4'\n";

/// Each PATH-ATTRIB's state and Path ID, with the class of the route behind it.
fn lists(report: &Heard) -> Vec<(u32, u32, u8)> {
    let list = |pair: &[headend::wire::Object]| match &pair[0].body {
        Body::PathAttrib(it) => Some((it.flags.bits() & 7, it.path_id, pair[1].class().0)),
        _ => None,
    };
    report.request.objects.windows(2).filter_map(list).collect()
}

#[test]
fn a_list_that_cannot_forward_is_down_and_has_no_rro() {
    let mut rig = Rig::up("");
    let list = |ask: Ask, id, weight, path| ask.with(path_attrib(id, weight)).path(path);
    let id = rig.create(list(list(list(gold(), 1, 0, "16001"), 2, 1, "999"), 3, 1, "16003"));
    rig.feed_back(Feedback::ListsDown(PlspId(id), vec![(0, "label 999 has no route".into())]));
    assert_eq!(lists(&only(rig.heard())), [(0, 1, 7), (0, 2, 7), (2, 3, 7), (2, 3, 8)]);
    assert_eq!(rig.lsp("gold").lists_down, ["999: label 999 has no route"]);

    rig.feed_back(Feedback::ListsDown(PlspId(id), vec![]));
    assert_eq!(lists(&only(rig.heard())), [(0, 1, 7), (2, 2, 7), (2, 3, 7), (2, 2, 8), (2, 3, 8)]);
}

#[test]
fn a_list_that_expands_to_several_is_down_when_all_of_those_are() {
    let mut rig = Rig::up("");
    let two = |ask: Ask, a, b| ask.with(path_attrib(1, 1)).path(a).with(path_attrib(2, 1)).path(b);
    rig.create(two(Ask::initiate("inner", "10.0.0.2").tlv(binding("5000")), "24001", "24002"));
    let id = rig.create(two(gold(), "5000 16004", "24003 16004"));
    for (down, states) in [(&[0][..], [2, 2]), (&[0, 1], [0, 2]), (&[2], [2, 0])] {
        let down = down.iter().map(|index| (*index, "no carrier".into())).collect();
        rig.feed_back(Feedback::ListsDown(PlspId(id), down));
        assert_eq!(lists(&only(rig.heard()))[..2], [(states[0], 1, 7), (states[1], 2, 7)]);
    }
}

#[test]
fn a_strict_lsp_goes_to_a_pce_that_has_the_capability_if_there_is_one() {
    for delegate in [true, false] {
        let mut rig = Rig::new(&format!("{OWN}strict = true\ndelegate = {delegate}\n{TWO_PCES}"));
        rig.pce(A).open_with(&stateful(can::BASIC));
        assert_eq!(rig.delegate("own"), delegate.then_some(A));
        rig.pce(B).open();
        assert_eq!(rig.delegate("own"), delegate.then_some(B));
    }
}

#[test]
fn a_pces_o_is_not_echoed_for_an_own_lsp() {
    let mut rig = Rig::up(OWN);
    let strict = |hop| Ask::update(1).tlv(extended(flag::O)).with(ero(&[hop]));
    assert_lacks_tlv(&rig.expect(strict(adjacency(24001, 1)), "active"), 64, 4);
    rig.pce(A).expect_unacceptable(strict(node(16004, "10.0.0.4")));
}

#[test]
fn whatever_is_visibly_a_prefix_sid_is_not_strict() {
    let mut rig = Rig::up("[sr-mpls]\nsrgb = [16000, 23999]");
    let end = subobject(40, &[hex("0002 0000 0001"), address("fc00:2::1")]);
    for (setup_type, hop) in [(1, label(16004)), (1, index(4)), (3, end)] {
        rig.expect(Ask { setup_type, ..gold() }.tlv(extended(flag::O)).with(ero(&[hop])), "24/1");
    }

    let inner = Ask::initiate("inner", "10.0.0.2").tlv(binding("5000"));
    rig.create(inner.with(ero(&[node(900, "10.0.0.2")])));
    let id = rig.create(gold().path("5000 24002").lock(F));
    rig.pce(A).expect_unacceptable(Ask::update(id).tlv(extended(flag::O)).path("5000 24002"));
}

#[test]
fn a_constraint_that_an_update_leaves_out_goes_back_to_the_definition() {
    let through = |host| ero(&[node(16002, host)]);
    for left_out in [vec![], xro(&[])] {
        let mut rig = Rig::up(&format!("{OWN}exclude = ['10.0.0.8/32']"));
        let excluded = xro(&[ipv4_hop("10.0.0.2")]);
        let id = rig.create(Ask::initiate("gold", "10.0.0.5").path("16004").with(excluded.clone()));
        let report =
            rig.expect(Ask::update(id).with(through("10.0.0.2")).with(left_out.clone()), "active");
        assert!(!classes(&report).contains(&17));

        rig.expect(Ask::update(1).path("16004").with(excluded), "active");
        rig.expect(Ask::update(1).with(through("10.0.0.2")).with(left_out.clone()), "active");
        rig.pce(A).expect_unacceptable(Ask::update(1).with(through("10.0.0.8")).with(left_out));
    }
}

#[test]
fn a_failed_update_gets_its_error_and_then_a_report_of_the_unchanged_lsp() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("16004").lock(F));
    let moved = Ask::update(id).path("16009");
    for (ask, error) in
        [(moved, "19/35"), (Ask::update(id).tlv(removal("5000")).path("16004"), "32/4")]
    {
        let heard = rig.tell(ask);
        assert_eq!(outcomes(&heard), [error, "active"]);
        assert_eq!((heard[1].srp_id(), heard[1].lsp_error()), (heard[0].srp_id(), Some(4)));
        assert_eq!(heard[1].path(), "16004");
    }
}

#[test]
fn no_report_under_a_requests_srp_id_has_another_setup_type() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("16004"));
    let locked = rig.create(Ask::initiate("silver", "10.0.0.5").path("16005").lock(F));
    let srv6 = |ask| Ask { setup_type: 3, ..ask };
    let requests = [
        Ask::update(id).path("fc00:4::1").with(bandwidth(-1.0)),
        Ask::update(locked).path("fc00:4::1"),
        srv6(give_back(id)),
        srv6(take_over(id)),
        srv6(Ask::delete(id)),
        srv6(Ask::delete(0)),
    ];
    for request in requests {
        let heard = rig.tell(request);
        let answers: Vec<_> = heard.iter().filter(|heard| heard.srp_id() != Some(0)).collect();
        assert!(!answers.is_empty());
        for answer in answers {
            assert_eq!(answer.request.setup_type(), Some(SetupType::SRV6), "{}", answer.outcome());
            assert_eq!(answer.path(), "");
        }
    }
    assert!(!rig.has_lsp("gold") && !rig.has_lsp("silver"));
}

#[test]
fn the_destination_is_that_of_end_points_whatever_the_policys_endpoint() {
    for endpoint in ["0.0.0.0", "192.0.2.9"] {
        let mut rig = Rig::up("");
        let ask = Ask::initiate("gold", "192.0.2.3").with(policy(10, endpoint, 100, 1));
        let answer = only(rig.tell(ask.path("16004")));
        rig.restart();
        for report in [answer, only(rig.pce(A).open())] {
            assert_eq!(report.request.end_points().unwrap().1.to_string(), "192.0.2.3");
            assert_carries(&report, &tlv(31, &[words(&[10]), address(endpoint)].concat()));
        }
    }
}

#[test]
fn each_objects_p_flag_is_echoed_also_after_a_restart() {
    let mut rig = Rig::up("");
    let mut vendor = cisco_color(10, 100);
    vendor[1] |= 0x2;
    let objects = [optional(policy(10, "10.0.0.4", 100, 1)), optional(path_attrib(1, 2)), vendor];
    let answer = rig.expect(objects.into_iter().fold(gold(), Ask::with).path("16004"), "active");
    rig.restart();
    for report in [answer, only(rig.pce(A).open())] {
        let p = |class| {
            report.request.objects.iter().find(|it| it.class().0 == class).unwrap().mandatory
        };
        assert_eq!([40, 45, 34].map(p), [false, false, true]);
    }
}

#[test]
fn the_associations_source_cannot_change() {
    let mut rig = Rig::up("");
    let id = rig.create(candidate("gold", 10, 100, 1).path("16004"));
    let mut association = policy(10, "10.0.0.4", 100, 1);
    rig.expect(Ask::update(id).with(association.clone()).path("16004"), "active");
    association[15] = 2;
    rig.expect(Ask::update(id).with(association).path("16004"), "26/20");
}

#[test]
fn an_open_with_an_association_tlv_twice_is_invalid() {
    for repeated in [tlv(35, &[0, 6]), tlv(29, &hex("0000 0001 0001 0010"))] {
        let mut rig = Rig::new("");
        rig.pce(A).accept();
        let tlvs = [stateful(can::BASIC), vec![repeated.clone(), repeated]].concat();
        assert_eq!(outcomes(&rig.send(&open(0, 0, &tlvs))), ["1/1"]);
    }
}

#[test]
fn a_sid_depth_is_sent_as_a_bound_within_the_msd() {
    for (bound, sent) in [(", bound = 9.0", 5.0), ("", 5.0), (", bound = 3.0", 3.0)] {
        let own = format!("{OWN}delegate = false\nmetrics = [{{ type = 'sid-depth'{bound} }}]");
        let heard = Rig::new(&format!("{own}\n[sr-mpls]\nmsd = 5")).pce(A).open();
        assert_eq!(heard.iter().map(|heard| heard.kind).collect::<Vec<_>>(), [PCRPT, PCREQ]);
        heard.iter().for_each(|heard| assert_carries(heard, &metric(1, 11, sent)));
    }
}

#[test]
fn a_gmpls_request_has_g_beside_its_generalized_end_points() {
    let own = format!("{OWN}delegate = false\ngmpls = {{ bidirectional = true }}");
    let mut rig = Rig::new(&format!("dataplane = 'host'\n{own}\n[capabilities]\ngmpls = true"));
    let request = rig.pce(A).open_with(&with_gmpls(7)).pop().unwrap();
    assert_eq!(request.kind, PCREQ);
    assert_carries(&request, &extended(flag::G | flag::B));
}

#[test]
fn an_lsp_without_a_path_says_what_it_waits_for() {
    let waits = [
        (true, "is delegated to PCE 192.0.2.100"),
        (false, "PCE 192.0.2.100:4189 has yet to answer"),
    ];
    for (delegate, waits) in waits {
        let mut rig = Rig::new(&format!("{OWN}delegate = {delegate}"));
        let assert_says = |rig: &Rig, part| {
            let view = rig.lsp("own");
            assert!(
                view.state == LspState::Down && view.reason.as_ref().unwrap().contains(part),
                "{view:?}"
            );
        };
        assert_says(&rig, "no session is up");
        rig.pce(A).open();
        assert_says(&rig, waits);
        rig.pce(A).hang_up();
        assert_says(&rig, "no session is up");
        rig.pce(A).open_with(&[tlv(16, &words(&[can::BASIC]))]);
        rig.wait(30);
        assert_says(&rig, "no PCE that is up can take it");
    }
}

#[test]
fn the_last_offer_outlasts_its_session() {
    let mut rig = Rig::up("[capabilities]\nsrv6 = false");
    let offered = rig.pce(A).view().peer_offered;
    assert_eq!(outcomes(&rig.tell(Ask { setup_type: 3, ..gold() }.path(""))), ["21/1", "close 1"]);
    assert_eq!((rig.pce(A).view().peer_offered, rig.pce(A).view().agreed), (offered, vec![]));

    // So does one that we refuse.
    rig.pce(A).accept();
    let only_srv6 = tlv(34, &[hex("00000001 03000000"), tlv(27, &[0; 4])].concat());
    assert_eq!(outcomes(&rig.send(&open(0, 0, &[only_srv6]))), ["21/2"]);
    assert_eq!(rig.pce(A).view().peer_offered, ["srv6"]);
}

#[test]
fn updates_can_be_switched_off_and_lsps_are_then_only_reported() {
    let mut rig =
        Rig::new(&format!("{OWN}path = '16004'\ndelegate = true\n[capabilities]\nupdate = false"));
    assert!(!only(rig.pce(A).open()).is_delegated());
    assert_carries(&rig.sent[0], &tlv(16, &words(&[can::STANDARD - can::UPDATE])));
    rig.expect(Ask::update(1).path("16009"), "19/1");
}

#[test]
fn the_stateful_capability_can_be_switched_off_and_paths_are_then_only_requested() {
    let mut rig = Rig::new(&format!("{OWN}delegate = false\n{PCE_A}stateful = false"));
    assert_eq!(only(rig.pce(A).open()).kind, PCREQ);
    assert_lacks_tlv(&rig.sent[0], 16, 4);
    assert!(rig.send(&message(PCREP, &[rp(0, 1), ero(&segments("16004"))])).is_empty());
    assert_eq!(rig.lsp("own").state, LspState::Active);
    assert_eq!(outcomes(&rig.tell(Ask::update(1).path("16009"))), ["19/2", "close 1"]);
}
