//! Circuit style, 4.1: the O flag.

use crate::prelude::*;

const OWN: &str = "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\nstrict = true\n";

fn strict(ask: Ask, hops: &[Bytes]) -> Ask {
    ask.tlv(extended(flag::O)).with(ero(hops))
}

#[test]
fn o_from_the_pce_is_reflected_until_it_is_cleared() {
    let mut rig = Rig::up("");
    let report = rig.expect(strict(gold(), &[adjacency(24_001, 1), label(24_002)]), "active");
    assert_carries(&report, &hex("00400004 08000000"));
    assert_lacks_tlv(&rig.expect(Ask::update(1).path("16004"), "active"), 64, 4);
    assert_carries(
        &rig.expect(strict(Ask::update(1), &[label(24_003)]), "active"),
        &extended(flag::O),
    );
}

#[test]
fn o_without_both_capabilities_gets_error_2() {
    let ours_only = Rig::up_with("", &stateful(can::BASIC));
    for mut rig in [ours_only, Rig::up("[capabilities]\nstrict-path = false")] {
        rig.expect(strict(gold(), &[label(24_001)]), "2/0");
        let id = rig.create(gold().path("16004"));
        rig.expect(strict(Ask::update(id), &[label(24_001)]), "2/0");
        assert_eq!(rig.plane.path(id), "16004");
    }
}

#[test]
fn o_goes_only_to_a_pce_that_negotiated_it() {
    let mut rig = Rig::new(&format!("{OWN}{TWO_PCES}"));
    assert_carries(&only(rig.pce(A).open()), &extended(flag::O));
    assert_lacks_tlv(&only(rig.pce(B).open_with(&stateful(can::BASIC))), 64, 4);
}

#[test]
fn a_visibly_loose_path_is_unacceptable_under_o() {
    let mut rig = Rig::up("");
    let id = rig.create(strict(Ask::initiate("other", "10.0.0.5"), &[label(24_001)]));
    for hop in [loose(label(24_002)), node(16_004, "10.0.0.4")] {
        let hops = [adjacency(24_001, 1), hop];
        rig.expect(strict(gold(), &hops), "24/1");
        assert_eq!(rig.pce(A).expect_unacceptable(strict(Ask::update(id), &hops)).path(), "24001");
    }
}

#[test]
fn a_binding_sid_of_ours_does_not_hide_a_loose_hop() {
    let mut rig = Rig::up("");
    let inner = Ask::initiate("inner", "10.0.0.2").tlv(binding("5000"));
    rig.create(inner.with(ero(&[node(16_002, "10.0.0.2")])));
    rig.expect(strict(gold(), &[label(5000), label(24_004)]), "down");
    assert!(rig.lsp("gold").reason.unwrap().contains("must be strict"));
}

#[test]
fn a_pce_cannot_clear_the_o_that_we_asked_for() {
    let mut rig = Rig::up(OWN);
    rig.pce(A).expect_unacceptable(Ask::update(1).with(ero(&[node(16_009, "10.0.0.9")])));
    assert_carries(&rig.expect(Ask::update(1).path("24009"), "active"), &extended(flag::O));
}

#[test]
fn a_request_asks_for_a_strict_path_by_the_rp_objects_o_bit() {
    for (strict, flags) in [("true", 0), ("false", 0x20)] {
        let config = format!("{}delegate = false", OWN.replace("true", strict));
        let request = Rig::new(&config).pce(A).open().pop().unwrap();
        assert_carries(&request, &rp(flags, 1));
        assert_lacks_tlv(&request, 64, 4);
    }
}
