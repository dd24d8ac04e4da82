//! Rules of the RFCs under the five core documents that no other file has a subject for.

use headend::{Config, ExplicitNull};

use crate::prelude::*;

const OWN: &str = "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.4'\n";

#[test]
fn the_state_time_out_cannot_be_shorter_than_redelegation() {
    let error = Config::parse("[timers]\nredelegation = 60\nstate = 59").unwrap_err();
    assert!(error.to_string().contains("must not be shorter"), "{error}");
}

#[test]
fn unassigned_flags_are_ignored_and_never_echoed() {
    let mut rig = Rig::up("");
    let mut association = policy(10, "10.0.0.4", 100, 1);
    association[4..8].copy_from_slice(&hex("ffff fffe"));
    let mut bound = binding("5000");
    bound[5..8].copy_from_slice(&hex("3f ffff"));
    let hops = [subobject(36, &[hex("0ff9"), words(&[16_004 << 12])])];
    let ask = Ask { srp_flags: 0xffff_fff0, lsp_flags: 0x709, ..gold() };
    let report = rig.expect(ask.tlv(bound).with(association).with(ero(&hops)), "active");
    let clean = [srp(0, 1, 1), hex("000010a9"), binding("5000"), ero(&[label(16_004)])];
    clean.iter().for_each(|part| assert_carries(&report, part));
    assert_carries(&report, &policy(10, "10.0.0.4", 100, 1));
}

#[test]
fn of_repeated_tlvs_the_first_counts() {
    let only_srv6 = tlv(34, &[hex("00000001 03000000"), tlv(27, &[0; 4])].concat());
    let mut rig = Rig::up_with("", &[capabilities(), vec![only_srv6, tlv(71, &[0; 4])]].concat());
    let mut association = policy(10, "10.0.0.4", 200, 1);
    association.extend(tlv(59, &words(&[7])));
    association[3] += 8;
    let priorities = [tlv(68, &[5, 0, 0, 0]), tlv(68, &[9, 0, 0, 0])];
    let lsp = lsp(0, 9, &[tlv(17, b"gold"), priorities.concat()]);
    let srp = object(33, 1, &[words(&[0, 1]), tlv(28, &[0, 0, 0, 1]), tlv(28, &[0, 0, 0, 3])]);
    let report = only(rig.send(&message(PCINITIATE, &[srp, lsp, association, ero(&[label(16)])])));
    assert_eq!((report.outcome(), rig.lsp("gold").preference), ("active".into(), Some(200)));
    assert_carries(&report, &priorities[0]);
}

#[test]
fn a_setup_type_list_may_have_duplicates_and_stray_sub_tlvs() {
    let strays = [tlv(27, &hex("0002 2c01")), tlv(999, &[1; 4])].concat();
    let list = [hex("00000003 01010000"), tlv(26, &hex("ffffff01")), strays].concat();
    let mut rig = Rig::up_with("", &[tlv(16, &words(&[can::BASIC])), tlv(34, &list)]);
    // Nor does the PCE's MSD of 1 count.
    rig.expect(gold().path("16002 16004"), "active");
    assert_eq!(
        outcomes(&rig.tell(Ask { setup_type: 3, ..named("six") }.path(""))),
        ["21/1", "close 1"]
    );
}

#[test]
fn the_rro_has_the_segments_in_travel_order() {
    for path in ["16002 16003 16004", "fc00:2::1 fc00:4::6"] {
        let report = Rig::up("").expect(gold().path(path), "active");
        assert_carries(&report, &object(8, 1, &segments(path)));
    }
}

#[test]
fn the_operator_names_the_setup_type_of_a_request() {
    for (word, number) in [("sr-mpls", 1), ("srv6", 3), ("rsvp-te", 0)] {
        let config = format!("dataplane = 'host'\n{OWN}delegate = false\nsetup-type = '{word}'");
        let request = Rig::new(&config).pce(A).open().pop().unwrap();
        assert_eq!(request.kind, PCREQ);
        assert_carries(&request, &tlv(28, &[0, 0, 0, number]));
    }
}

#[test]
fn leaving_an_association_that_the_lsp_is_not_in_gets_26_4() {
    let mut rig = Rig::up("");
    let ids = [
        rig.create(candidate("gold", 10, 100, 1).path("16004")),
        rig.expect(Ask::initiate("plain", "10.0.0.4").path("16004"), "up").plsp_id(),
    ];
    let mut leaving = policy(20, "10.0.0.4", 100, 1);
    leaving[7] = 1;
    ids.into_iter()
        .for_each(|id| _ = rig.expect(Ask::update(id).with(leaving.clone()).path("16004"), "26/4"));
}

#[test]
fn a_binding_in_a_notification_or_allocated_by_the_pce_ends_the_session() {
    let stray = message(PCNTF, &[notification(2, 2, &[binding("5000")])]);
    assert_eq!(outcomes(&Rig::up("").send(&stray)), ["close 3"]);
    let allocated = Ask { lsp_flags: 0x809, ..gold() }.tlv(binding("5000")).path("16004");
    assert_eq!(outcomes(&Rig::up("").tell(allocated)), ["19/16", "close 1"]);
}

#[test]
fn an_lsp_whose_policy_identifier_is_edited_is_reported_removed_and_then_anew() {
    let own = |keys| format!("{OWN}path = '16004'\n{keys}");
    for edited in ["color = 20", "color = 10\ndiscriminator = 7", ""] {
        let mut rig = Rig::up(&own("color = 10"));
        rig.reconfigure(&own(edited)).unwrap();
        let heard = rig.heard();
        assert_eq!(outcomes(&heard), ["removed", "active"], "{edited}");
        assert_carries(&heard[0], &tlv(31, &[words(&[10]), address("10.0.0.4")].concat()));
    }
}

#[test]
fn an_own_policys_name_is_sent_only_if_it_is_printable_ascii() {
    for (name, is_sent) in [("video", true), ("vidéo", false), ("", false)] {
        let config = format!("{OWN}path = '16004'\ncolor = 10\npolicy-name = '{name}'");
        let report = only(Rig::new(&config).pce(A).open());
        assert_eq!(report.contains(&tlv(56, name.as_bytes())), is_sent, "{name}");
    }
}

#[test]
fn an_own_candidate_path_has_origin_30_and_its_association_has_r_clear() {
    let config = format!("{OWN}delegate = false\ncolor = 10");
    let heard = Rig::new(&config).pce(A).open();
    let request = heard.iter().find(|heard| heard.kind == PCREQ).unwrap();
    // The TLV's type, length and origin; the object's reserved bytes, flags, type and ID.
    assert!(
        request.contains(&hex("0039 001c 1e")) && request.contains(&hex("0000 0000 0006 0001"))
    );
}

#[test]
fn a_pce_with_l_clear_is_not_asked_for_a_policy_even_without_the_association() {
    let tlvs = [stateful(can::BASIC), vec![tlv(71, &[0; 4])]].concat();
    let heard = Rig::new(&format!("{OWN}delegate = false\ncolor = 10")).pce(A).open_with(&tlvs);
    assert_eq!(only(heard).kind, PCRPT);
}

#[test]
fn a_priority_or_an_explicit_null_that_an_update_leaves_out_goes_back_to_its_default() {
    for (flags, kept) in [(0, None), (F, Some(ExplicitNull::BOTH))] {
        let mut rig = Rig::up("");
        let tlvs = [tlv(68, &[5, 0, 0, 0]), tlv(69, &[3, 0, 0, 0])].concat();
        let id = rig.create(gold().tlv(tlvs).path("16004").lock(flags));
        assert_lacks_tlv(&rig.expect(Ask::update(id).path("16004"), "active"), 68, 4);
        // Under F the label stack does not change by an omission.
        assert_eq!(rig.plane.paths.values().next().unwrap().explicit_null, kept);
    }
}

#[test]
fn what_a_pce_has_no_say_in_is_ignored() {
    for (path, policy) in [("16004", 9), ("fc00:4::1", 3)] {
        let mut rig = Rig::up("");
        let tlvs = [tlv(69, &[policy, 0, 0, 0]), tlv(70, &hex("01010000"))].concat();
        let report = rig.expect(gold().tlv(tlvs).path(path), "active");
        assert_lacks_tlv(&report, 69, 4);
        assert_carries(&report, &tlv(70, &hex("00010000")));
    }
}

#[test]
fn an_update_that_has_started_outlasts_a_revocation() {
    let mut rig = Rig::up(&format!("{OWN}path = '16004'\ndelegate = true"));
    rig.plane.holds = true;
    rig.tell(Ask::update(1).path("16002 16004"));
    rig.agent.set_delegation(&"own".into(), false, rig.now).unwrap();
    rig.release();
    let last = rig.heard().pop().unwrap();
    assert_eq!(
        (last.srp_id(), last.path(), last.is_delegated()),
        (Some(1), "16002 16004".into(), false)
    );
}

#[test]
fn a_policy_goes_with_its_last_lsp() {
    let mut rig = Rig::up("");
    rig.create(candidate("gold", 10, 100, 1).path("16004"));
    rig.pce(A).hang_up();
    rig.wait(600);
    assert_eq!(rig.agent.policy_count(), 0);
}

#[test]
fn a_change_of_the_srv6_msd_takes_a_new_session() {
    let mut rig = Rig::up("");
    rig.reconfigure("[srv6]\nmsd = 5").unwrap();
    assert_eq!(outcomes(&rig.heard()), ["close 1"]);
    assert_carries(&rig.pce(A).accept(), &hex("2905 2c05"));
}
