//! LSP state reporting: the X (explicit) and T (transit-eligible) flags.

use headend::Config;

use crate::prelude::*;

const ON: &str = "[capabilities]\nexplicit-path = true\ntransit-eligible = true\n";
const BOTH: u32 = can::STANDARD | can::EXPLICIT | can::TRANSIT;

fn flagged(ask: Ask, flags: u32) -> Ask {
    ask.tlv(extended(flags)).tlv(binding("5000")).path("16004")
}

#[test]
fn a_pce_initiated_lsp_reports_the_flags_last_received() {
    let mut rig = Rig::up_with(ON, &stateful(BOTH));
    assert_carries(&rig.expect(flagged(gold(), 0x3), "active"), &hex("00400004 00000003"));
    for flags in [flag::X, flag::T] {
        assert_carries(&rig.expect(flagged(Ask::update(1), flags), "active"), &extended(flags));
    }
    assert_lacks_tlv(&rig.expect(Ask::update(1).path("16004"), "active"), 64, 4);
}

#[test]
fn an_own_lsp_reports_the_flags_that_we_set() {
    let own = "[[lsp]]\nendpoint = '10.0.0.9'\ndelegate = true\n";
    let config = format!(
        "{ON}{own}name = 'given'\npath = '16009'\n\
         {own}name = 'computed'\nbinding-sid = 5001\ntransit-eligible = true"
    );
    let mut rig = Rig::new(&config);
    let reports = rig.pce(A).open_with(&stateful(BOTH));
    for (report, (ours, theirs)) in reports.iter().zip([(flag::X, flag::T), (flag::T, flag::X)]) {
        assert_carries(report, &extended(ours));
        let update = Ask::update(report.plsp_id()).tlv(extended(theirs)).path("16009");
        assert_carries(&rig.tell(update)[0], &extended(ours));
    }
    assert_eq!(reports.len(), 2);
}

#[test]
fn a_flag_that_was_not_negotiated_gets_its_error_and_is_ignored() {
    let cases: [(_, &[_]); 3] = [
        (flag::X, &["10/254", "active"]),
        (flag::T, &["10/255", "active"]),
        (flag::X | flag::T, &["10/254", "10/255", "active"]),
    ];
    for (flags, expected) in cases {
        let mut rig = Rig::up(ON);
        let heard = rig.tell(flagged(gold(), flags));
        assert_eq!(outcomes(&heard), expected);
        assert!(heard.iter().all(|heard| heard.srp_id() == Some(1)));
        assert_lacks_tlv(heard.last().unwrap(), 64, 4);
        assert!(!rig.lsp("gold").explicit && !rig.lsp("gold").transit_eligible);
    }
}

#[test]
fn the_error_is_sent_whatever_becomes_of_the_request() {
    let mut rig = Rig::up(ON);
    let id = rig.create(gold().path("16003").lock(F));
    assert_eq!(
        outcomes(&rig.tell(flagged(Ask::update(id), flag::X))),
        ["10/254", "19/35", "active"]
    );
    assert_eq!(outcomes(&rig.tell(Ask::delete(id).tlv(extended(flag::T)))), ["10/255", "removed"]);
}

#[test]
fn switched_off_they_are_unknown_bits() {
    let mut rig = Rig::up_with("", &stateful(BOTH));
    assert_lacks_tlv(&rig.expect(flagged(gold(), flag::X | flag::T), "active"), 64, 4);
    rig.assert_logged("unknown extended flag bits [30, 31]");
}

#[test]
fn each_pce_gets_only_the_flags_that_it_negotiated() {
    let mut rig = Rig::up_with(&format!("{ON}{TWO_PCES}"), &stateful(BOTH));
    rig.create(flagged(gold(), flag::X | flag::T));
    for (capability, flag) in [(can::EXPLICIT, flag::X), (can::TRANSIT, flag::T)] {
        let report = only(rig.pce(B).open_with(&stateful(can::BASIC | capability)));
        assert_carries(&report, &extended(flag));
        rig.pce(B).hang_up();
    }
}

#[test]
fn x_does_not_pass_to_the_path_of_a_pce_that_cannot_set_it() {
    let mut rig = Rig::up_with(ON, &stateful(BOTH));
    let id = rig.create(flagged(gold(), flag::X | flag::T));
    rig.pce(A).hang_up();
    rig.pce(A).open();
    for (path, is_explicit) in [("16004", true), ("16003", false)] {
        rig.expect(Ask::update(id).path(path), "active");
        assert_eq!(
            (rig.lsp("gold").explicit, rig.lsp("gold").transit_eligible),
            (is_explicit, true)
        );
    }
}

#[test]
fn t_is_reported_only_with_a_binding_sid() {
    let mut rig = Rig::up_with(ON, &stateful(BOTH));
    assert_lacks_tlv(&rig.expect(gold().tlv(extended(flag::T)).path("16004"), "active"), 64, 4);
    let own = "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\ntransit-eligible = true";
    assert!(Config::parse(own).unwrap_err().to_string().contains("binding"));
}

#[test]
fn local_policy_can_forbid_transit_use() {
    let mut rig = Rig::up_with(ON, &stateful(BOTH));
    rig.create(flagged(gold(), flag::T));
    rig.reconfigure(&format!("{ON}[policy]\nallow-transit = false")).unwrap();
    assert_lacks_tlv(&only(rig.heard()), 64, 4);
    assert_lacks_tlv(&rig.expect(flagged(Ask::update(1), flag::T), "active"), 64, 4);
}

#[test]
fn all_six_code_points_can_be_moved() {
    let config = format!(
        "{ON}[codepoints]
         explicit-path-capability = 16\nexplicit-path-flag = 5\nexplicit-path-error = '252/1'
         transit-eligible-capability = 15\ntransit-eligible-flag = 6
         transit-eligible-error = '10/46'"
    );
    let mut rig = Rig::up_with(&config, &stateful(can::BASIC | 0x1_8000));
    assert_carries(&rig.sent[0], &tlv(16, &words(&[can::STANDARD | 0x1_8000])));
    assert_carries(&rig.expect(flagged(gold(), 0x0600_0000), "active"), &extended(0x0600_0000));
    let heard = Rig::up_with(&config, &stateful(BOTH)).tell(flagged(gold(), 0x0600_0000));
    assert_eq!(outcomes(&heard), ["252/1", "10/46", "active"]);
}

#[test]
fn a_code_point_that_clashes_is_refused() {
    let clashes = [
        "explicit-path-capability = 17",
        "transit-eligible-capability = 0",
        "explicit-path-flag = 4",
        "transit-eligible-flag = 30",
        "explicit-path-error = '10/45'",
        "transit-eligible-error = '19/35'",
    ];
    for clash in clashes {
        assert!(Config::parse(&format!("[codepoints]\n{clash}")).is_err(), "{clash}");
    }
}
