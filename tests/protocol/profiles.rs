//! The dialects of Pola, Cisco and OpenDaylight, with messages built as those PCEs build them.

use crate::prelude::*;

const OWN: &str = "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\n";

fn profile(name: &str, config: &str) -> String {
    format!("{config}\n{PCE_A}profile = '{name}'")
}

/// Pola answers with our own TLVs, but for the stateful flags.
fn pola(config: &str) -> (Rig, Vec<Heard>) {
    let mut rig = Rig::new(&profile("pola", config));
    let ours = rig.pce(A).accept().bytes;
    let echo = open(ours[9], ours[9].wrapping_mul(4), &[tlv(16, &words(&[5])), ours[20..].into()]);
    let heard = rig.send(&[echo, keepalive()].concat());
    (rig, heard)
}

/// With P clear throughout, and the colour three times.
fn pola_initiate(hops: &[Bytes]) -> Bytes {
    let lsp = lsp(0, 0x99, &[tlv(17, b"gold"), tlv(67, &words(&[10]))]);
    let objects = [
        srp(0, 1, 1),
        lsp,
        end_points("10.0.0.1", "10.0.0.4"),
        ero(hops),
        policy(10, "10.0.0.4", 100, 1),
        cisco_color(10, 100),
    ];
    message(PCINITIATE, &objects.map(optional))
}

#[test]
fn pola_creates_updates_and_deletes() {
    let (mut rig, _) = pola("");
    let created = only(rig.send(&pola_initiate(&[label(16_004)])));
    let update = [srp(0, 2, 1), lsp(1, 0x99, &[tlv(17, b"gold")]), ero(&[label(16_003)])];
    let updated = only(rig.send(&message(PCUPD, &update.map(optional))));
    let delete = [
        object(33, 1, &[words(&[1, 3])]),
        lsp(1, 0x99, &[tlv(17, b"gold"), tlv(67, &words(&[10]))]),
    ];
    let deleted = only(rig.send(&message(PCINITIATE, &delete.map(optional))));
    let reports = [created, updated, deleted];
    assert_eq!(outcomes(&reports), ["active", "active", "removed"]);
    for (srp_id, report) in (1..).zip(&reports) {
        assert_eq!((report.srp_id(), report.name()), (Some(srp_id), "gold".into()));
        assert_carries(report, &optional(policy(10, "10.0.0.4", 100, 1)));
        assert_carries(report, &hex("00120010 0a000001 00010001"));
    }
}

#[test]
fn pola_gets_no_report_that_would_close_its_session() {
    let (mut rig, _) = pola("[[sr-mpls.nai]]\nnai = '10.0.2.1-10.0.2.2'\nlabel = 24002");
    assert_eq!(only(rig.send(&pola_initiate(&[adjacency(24_001, 1)]))).path(), "24001");
    rig.fail_path(1);
    let unsolicited = only(rig.heard());
    assert_eq!((unsolicited.srp_id(), unsolicited.outcome()), (Some(1), "down".into()));
    assert_eq!(rig.expect(Ask::update(1).path(""), "down").path(), "24001");
    let nai_only = subobject(36, &[hex("3004 0a000201 0a000202")]);
    assert_eq!(rig.expect(Ask::update(1).with(ero(&[nai_only])), "active").path(), "24002");
}

#[test]
fn pola_hears_nothing_of_an_lsp_without_a_path_unless_it_asked() {
    let (mut rig, heard) = pola(&format!("{OWN}delegate = false"));
    assert_eq!(only(heard).plsp_id(), 0);
    rig.expect(gold().path(""), "down");
}

#[test]
fn pola_gets_the_error_object_first() {
    let (mut rig, _) = pola("");
    assert_eq!(classes(&rig.expect(Ask::update(9).path("16"), "19/3")), [13, 33]);
}

#[test]
fn pola_is_offered_nothing_that_its_echo_would_seem_to_agree_to() {
    let (mut rig, _) = pola("[capabilities]\ngmpls = true\n[timers]\nkeepalive = 0");
    let view = rig.pce(A).view();
    assert_eq!(view.keepalive, 30);
    assert_eq!(
        view.agreed,
        [
            "stateful",
            "update",
            "instantiation",
            "sr-mpls",
            "srv6",
            "policy-association",
            "sr-policy"
        ]
    );
}

#[test]
fn polas_wrapped_dead_timer_does_not_end_a_live_session() {
    let (mut rig, _) = pola("[timers]\nkeepalive = 65");
    rig.wait(65);
    assert!(rig.pce(A).is_up());
}

fn cisco() -> Rig {
    Rig::up_with(&profile("cisco", ""), &[tlv(16, &words(&[5])), tlv(26, &hex("0000000a"))])
}

#[test]
fn cisco_and_opendaylight_get_the_sr_capability_at_the_top_level_too() {
    for name in ["cisco", "opendaylight"] {
        let open = Rig::new(&profile(name, "")).pce(A).accept();
        assert_carries(&open, &hex("00100004 00007805 001a0004 0000001d 0022"));
    }
}

#[test]
fn cisco_gets_down_first_and_colour_and_binding_in_its_own_forms() {
    let mut rig = cisco();
    let cisco_binding = hex("ffe10006 00000138 80000000");
    let objects = [
        srp(0, 1, 1),
        lsp(
            0,
            0x89,
            &[tlv(17, b"gold"), tlv(7, &hex("00000009 00030004 00000001")), cisco_binding.clone()],
        ),
        end_points("10.0.0.1", "10.0.0.4"),
        object(36, 1, &[words(&[0])]),
        object(37, 1, &[hex("01010001")]),
        ero(&[node(16_004, "10.0.0.4")]),
        object(5, 5, &[words(&[0])]),
        cisco_color(10, 200),
    ];
    let heard = rig.send(&message(PCINITIATE, &objects.map(optional)));
    assert_eq!(outcomes(&heard), ["down", "active"]);
    assert_carries(&heard[1], &cisco_binding);
    assert_carries(&heard[1], &hex("22100018 00000009 00010004 0000000a 00030004 000000c8"));
    assert_eq!(rig.plane.forwarding("5000"), "16004@10.0.0.4");
}

#[test]
fn cisco_may_send_the_association_without_the_capability() {
    let heard = cisco().tell(candidate("gold", 10, 100, 1).path("16004"));
    assert_eq!(outcomes(&heard), ["down", "active"]);
    assert_carries(&heard[1], &cisco_color(10, 100));
}

fn opendaylight() -> Vec<Bytes> {
    let associations = tlv(35, &hex("0001 0002 0003 0004 0005 0006"));
    vec![
        tlv(16, &words(&[0x3f])),
        associations,
        setup_types(),
        tlv(71, &words(&[0xe800_0000])),
        tlv(6, &[0; 2]),
    ]
}

#[test]
fn opendaylight_gets_the_ero_straight_after_the_lsp_object() {
    let config =
        profile("opendaylight", &format!("{OWN}color = 10\npath = '16009'\nbinding-sid = 5000"));
    let report = only(Rig::new(&config).pce(A).open_with(&opendaylight()));
    assert_eq!(classes(&report), [33, 32, 7, 8]);
    assert_carries(&report, &hex("00120010"));
    assert_carries(&report, &hex("00370008 01000000 013881ff"));
}

#[test]
fn opendaylights_srv6_hops_are_read_and_go_back_without_their_nai() {
    let (sid, structure) = (address("fc00:4::1"), hex("20101000 00000000"));
    let misplaced = subobject(
        40,
        &[hex("2006 0000 0001"), sid.clone(), structure.clone(), address("2001:db8::4")],
    );
    let ask = || Ask { setup_type: 3, ..gold() }.with(ero(std::slice::from_ref(&misplaced)));
    Rig::up("").expect(ask(), "10/11");

    let mut rig = Rig::up_with(&profile("opendaylight", ""), &opendaylight());
    assert_carries(
        &rig.expect(ask(), "active"),
        &subobject(40, &[hex("0006 0000 0001"), sid.clone(), structure]),
    );
    let standard = subobject(40, &[hex("2000 0000 0001"), sid, address("2001:db8::4")]);
    let report =
        rig.expect(Ask { setup_type: 3, ..Ask::update(1) }.with(ero(&[standard])), "active");
    assert_eq!(report.path(), "fc00:4::1");
}

#[test]
fn opendaylight_returns_takes_over_and_gets_the_srp_first_in_an_error() {
    let mut rig = Rig::up_with(&profile("opendaylight", ""), &opendaylight());
    let old_sr_hop = subobject(5, &[hex("1001"), words(&[16_004 << 12]), address("10.0.0.4")]);
    let id = rig.create(gold().with(ero(&[old_sr_hop])));
    assert_eq!(rig.plane.path(id), "16004@10.0.0.4");
    rig.expect(give_back(id), "active");
    assert_eq!(classes(&rig.expect(Ask::update(id).path("16"), "19/1")), [33, 13, 32]);
    assert!(rig.expect(take_over(id), "active").is_delegated());
}
