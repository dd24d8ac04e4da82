//! RFC 9504, with what it needs of RFC 8779, RFC 8282 and RFC 5521.

use headend::policy::Feedback;
use headend::{Encoding, Granularity, PlspId, Switching, TrafficSpecType};

use crate::prelude::*;

const LINUX: &str = "[capabilities]\ngmpls = true\n";
const HOST: &str = "dataplane = 'host'\n[capabilities]\ngmpls = true\n";
const OWN: &str = "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.4'\ngmpls = { gpid = 0x800 }\n";

fn up(config: &str) -> Rig {
    Rig::up_with(config, &with_gmpls(7))
}

fn route() -> Bytes {
    ero(&[ipv4_hop("10.0.1.2"), label_hop(100), ipv4_hop("10.0.0.4")])
}

fn packet(ask: Ask) -> Ask {
    as_gmpls(ask, 0, gmpls_ends(1, 1)).with(route())
}

fn lambda(ask: Ask) -> Ask {
    as_gmpls(ask, 0, gmpls_ends(8, 150)).with(route())
}

#[test]
fn the_capability_has_r_u_and_i_when_switched_on() {
    let open = |config: &str| Rig::new(config).pce(A).accept();
    assert_carries(&open(LINUX), &hex("002d0004 00000007"));
    assert_carries(&open(&format!("{LINUX}instantiation = false")), &hex("002d0004 00000003"));
    assert_lacks_tlv(&open(""), 45, 4);
}

#[test]
fn a_packet_lsp_is_installed_and_every_report_has_g_and_end_points() {
    let mut rig = up(LINUX);
    let id = rig.create(packet(named("gold")));
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "10.0.1.2/32 label:100 10.0.0.4/32");
    rig.expect(packet(Ask::update(id)), "active");
    rig.pce(A).hang_up();
    rig.pce(A).open_with(&with_gmpls(7));
    rig.expect(as_gmpls(Ask::delete(id), 0, gmpls_ends(1, 1)), "removed");

    let end_points = hex("04520020 00000000 00270004 0a000001 002a0004 01010800 00270004 0a000004");
    let tail = [hex("00400004 80000000"), end_points, route()].concat();
    let reports: Vec<_> = rig.sent.iter().filter(|heard| heard.plsp_id() == id).collect();
    assert_eq!(reports.len(), 4);
    reports.iter().for_each(|report| assert_carries(report, &tail));
}

#[test]
fn every_gmpls_value_reaches_the_host_typed_and_is_reported_back() {
    let ends = generalized_end_points(&[
        tlv(41, &hex("0a000001 00000007")),
        label_request(8, 150),
        tlv(43, &hex("00010002 24000001 24000002")),
        tlv(41, &hex("0a000004 00000009")),
        tlv(43, &hex("01004002 24000003")),
    ]);
    let hops = ero(&[subobject(4, &[hex("0000 0a000002 00000003")]), hex("03088002 24000003")]);
    let attributes = [
        lspa(&[tlv(44, &hex("40100004 80020000"))]),
        object(5, 3, &[hex("00040004 08000000 00040000 00020000")]),
        object(10, 1, &[ipv4_hop("10.0.0.2"), hex("0a080002 24000001")]),
        xro(&[hex("8b0c0000"), b"working\0".into()]),
        object(36, 1, &[words(&[1])]),
        object(37, 1, &[hex("08960001 05640000")]),
        object(38, 1, &[hex("96080000")]),
        object(39, 1, &[hex("96080000")]),
    ];
    let tail = [hops, attributes.concat()].concat();
    let mut rig = up(HOST);
    let ask = as_gmpls(named("wave"), flag::B | 0x3000_0000, ends.clone()).with(tail.clone());
    assert_carries(&rig.expect(ask, "up"), &[extended(0xf000_0000), ends, tail].concat());

    let install = rig.plane.paths[&PlspId(1)].clone();
    assert_eq!(install.path.to_string(), "10.0.0.2%3 upstream-label:0x24000003");
    let gmpls = install.gmpls.unwrap();
    let request = gmpls.label_request;
    assert_eq!((request.encoding, request.switching), (Encoding::LAMBDA, Switching::LSC));
    assert_eq!((gmpls.bidirectional, gmpls.granularity), (true, Some(Granularity::LABEL)));
    assert_eq!((gmpls.source_interface, gmpls.endpoint_interface), (Some(7), Some(9)));
    assert!(gmpls.source_labels[0].loose && gmpls.endpoint_labels[0].upstream);
    assert_eq!(gmpls.source_labels[0].labels, [0x2400_0001, 0x2400_0002]);
    assert_eq!(gmpls.bandwidth.unwrap().kind, TrafficSpecType::SSON);
    let protection = gmpls.protection.unwrap();
    assert!(protection.protecting && protection.in_place && !protection.secondary);
    assert_eq!([protection.lsp_flags, protection.link_flags, protection.segment_flags], [16, 4, 2]);
    assert_eq!(gmpls.layers.iter().map(|layer| layer.exclude).collect::<Vec<_>>(), [false, true]);
    assert!(gmpls.inter_layer && rig.plane.policies.is_empty());
    assert!(rig.lsp("wave").constraints.iter().any(|c| c.description == "exclude ~lsp:working"));
}

#[test]
fn each_routing_granularity_is_reflected() {
    let mut rig = up(HOST);
    rig.expect(lambda(named("wave")), "up");
    for granularity in [1, 2, 3, 0].map(|value| value << 28) {
        let update = as_gmpls(Ask::update(1), granularity, gmpls_ends(8, 150)).with(route());
        assert_carries(&rig.expect(update, "up"), &extended(flag::G | granularity));
    }
}

#[test]
fn without_our_capability_19_25_and_19_27_end_the_session() {
    assert_eq!(outcomes(&up("").tell(packet(Ask::update(1)))), ["19/25", "close 1"]);
    assert_eq!(outcomes(&up("").tell(packet(named("gold")))), ["19/27", "close 1"]);
}

#[test]
fn without_the_pces_capability_nothing_of_gmpls_is_used() {
    assert_eq!(outcomes(&Rig::up(LINUX).tell(packet(named("gold")))), ["10/31", "close 1"]);
    let config = format!("{LINUX}{OWN}");
    assert!(Rig::new(&config).pce(A).open().is_empty());
    assert!(Rig::new(&config).pce(A).open_with(&with_gmpls(6)).is_empty());

    let mut rig = Rig::new(&config);
    assert!(!only(rig.pce(A).open_with(&with_gmpls(1))).is_delegated());
    rig.expect(packet(Ask::update(1)), "19/25");
    rig.expect(packet(named("gold")), "19/27");
}

#[test]
fn g_and_generalized_end_points_need_each_other() {
    let mut rig = up(LINUX);
    let id = rig.create(packet(Ask::new(PCINITIATE, 0).tlv(tlv(17, b"other"))));
    let plain = || end_points("10.0.0.1", "10.0.0.4");
    let no_request = generalized_end_points(&[tlv(39, &[10, 0, 0, 1]), tlv(39, &[10, 0, 0, 4])]);
    for ask in [named("gold"), Ask::update(id)] {
        let ask = || Ask { setup_type: 0, ..ask.clone() };
        rig.expect(ask().tlv(extended(flag::G)).with(route()), "6/3");
        rig.expect(as_gmpls(ask(), 0, plain()).with(route()), "6/3");
        rig.expect(ask().with(gmpls_ends(1, 1)).with(route()), "19/28");
        rig.expect(ask().tlv(extended(flag::B)).with(gmpls_ends(1, 1)).with(route()), "19/28");
        rig.expect(as_gmpls(ask(), 0, no_request.clone()).with(route()), "6/20");
    }
    rig.expect(Ask { setup_type: 0, ..Ask::update(id) }.with(route()), "6/3");
}

#[test]
fn the_errors_of_rfc_8779() {
    let mut rig = up(LINUX);
    let with_tlv = |extra| {
        let tlvs = [tlv(39, &[10, 0, 0, 1]), label_request(1, 1), extra, tlv(39, &[10, 0, 0, 4])];
        as_gmpls(named("gold"), 0, generalized_end_points(&tlvs)).with(route())
    };
    let protected = |value| packet(named("gold")).with(lspa(&[tlv(44, &hex(value))]));
    let mut multipoint = gmpls_ends(1, 1);
    multipoint[7] = 1;
    let cases = [
        (as_gmpls(named("gold"), 0, multipoint).with(route()), "4/7"),
        (with_tlv(tlv(65_000, &[0; 4])), "4/8"),
        (with_tlv(tlv(39, &[10, 0, 0, 2])), "10/11"),
        (packet(named("gold")).with(object(5, 3, &[hex("00000000 04000000")])), "10/24"),
        (packet(named("gold")).with(object(5, 3, &[hex("00100000 04000000")])), "10/24"),
        (protected("00100000 00000000"), "10/25"),
        (protected("80000000 00000000"), "10/26"),
        (protected("00000010 00000000"), "10/27"),
        (with_tlv(tlv(43, &hex("00008002 00000064"))), "10/28"),
        (with_tlv(tlv(43, &hex("00018002 00000064"))), "10/29"),
        (with_tlv(tlv(43, &hex("00008002 00000064 00000065"))), "10/30"),
    ];
    for (ask, expected) in cases {
        rig.expect(ask, expected);
    }
    rig.create(protected("00000002 00000000"));
}

#[test]
fn what_linux_cannot_do_is_refused_with_a_reason() {
    let ends = || gmpls_ends(1, 1);
    let over_sr = Ask { setup_type: 1, ..as_gmpls(named("gold"), flag::B, ends()) }.path("16004");
    let cases = [
        (lambda(named("gold")), "cannot switch lsc"),
        (
            as_gmpls(named("gold"), 0, ends()).with(ero(&[ipv4_hop("10.0.0.4")])),
            "no explicit label",
        ),
        (as_gmpls(named("gold"), flag::B, ends()).with(route()), "only the forward direction"),
        (over_sr, "only the forward direction"),
        (Ask { setup_type: 0, ..gold() }.with(route()), "does not signal RSVP-TE"),
    ];
    for (ask, reason) in cases {
        let mut rig = up(LINUX);
        rig.expect(ask, "24/1");
        rig.assert_logged(reason);
    }
    up(&format!("dataplane = 'none'\n{LINUX}")).expect(lambda(named("wave")), "24/1");
}

#[test]
fn an_update_cannot_change_what_kind_of_lsp_it_is() {
    let mut rig = up(HOST);
    let id = rig.create(packet(named("other")));
    rig.pce(A).expect_unacceptable(lambda(Ask::update(id)));
    let id = rig.create(Ask::initiate("plain", "10.0.0.5").path("16005"));
    rig.expect(packet(Ask::update(id)), "24/1");
}

#[test]
fn protection_attributes_belong_to_gmpls_lsps_alone() {
    let protection = lspa(&[tlv(44, &hex("00100000 00000000"))]);
    assert_lacks_tlv(&up(LINUX).expect(gold().path("16004").with(protection), "active"), 44, 8);
}

#[test]
fn the_lock_holds_hops_and_labels() {
    let mut rig = up(HOST);
    rig.expect(lambda(named("wave")).lock(F), "up");
    let retuned = ero(&[ipv4_hop("10.0.1.2"), label_hop(101), ipv4_hop("10.0.0.4")]);
    rig.expect(as_gmpls(Ask::update(1), 0, gmpls_ends(8, 150)).with(retuned), "19/35");
    rig.expect(lambda(Ask::update(1)), "up");
}

#[test]
fn the_route_that_the_host_records_is_reported() {
    let mut rig = up(HOST);
    assert_eq!(classes(&rig.expect(lambda(named("wave")), "up")), [33, 32, 4, 7]);
    rig.feed_back(Feedback::Recorded(PlspId(1), "10.0.1.2/32 label:100".parse().unwrap()));
    assert_carries(&only(rig.heard()), &object(8, 1, &[ipv4_hop("10.0.1.2"), label_hop(100)]));
}

#[test]
fn an_own_lsp_names_its_source_and_its_exclusions() {
    let report = only(
        Rig::new(&format!("{LINUX}{OWN}exclude = ['lsp:gold1']")).pce(A).open_with(&with_gmpls(7)),
    );
    assert_carries(&report, &gmpls_ends(1, 1));
    assert_carries(&report, &xro(&[hex("0b0c0000 676f6c64 31000000")]));
}

#[test]
fn an_own_lsp_asks_with_unnumbered_ends_and_granularity() {
    let config = format!(
        "{HOST}[[lsp]]\nname = 'own'\nendpoint = '10.0.0.4'\ndelegate = false
         [lsp.gmpls]\nencoding = 'sdh'\nswitching = 'tdm'\ngpid = 0x800\nbidirectional = true
         granularity = 'link'\nsource-interface = 7\nendpoint-interface = 9"
    );
    let mut rig = Rig::new(&config);
    let request = rig.pce(A).open_with(&with_gmpls(7)).pop().unwrap();
    let rp = object(2, 1, &[words(&[0x1_0030, 1]), tlv(28, &[0; 4])]);
    let ends = [
        tlv(41, &hex("0a000001 00000007")),
        label_request(5, 100),
        tlv(41, &hex("0a000004 00000009")),
    ];
    assert_carries(&request, &[rp.clone(), generalized_end_points(&ends)].concat());
    assert_eq!(outcomes(&rig.send(&message(PCREP, &[rp, route()]))), ["up"]);
}

#[test]
fn the_pces_errors_are_shown_in_words() {
    let mut rig = up(LINUX);
    for (value, words) in [(23, "to reoptimize"), (24, "route exclusion"), (26, "GMPLS report")] {
        assert!(rig.send(&message(PCERR, &[error(19, value)])).is_empty());
        assert!(rig.pce(A).view().last_error.unwrap().contains(words));
        rig.assert_logged(words);
    }
}

#[test]
fn traffic_parameters_are_shown_by_their_type() {
    let cases = [
        (
            2,
            "00000007 01000006 7f000005 447a0000 44fa0000 453b8000 00000040 000005dc",
            r#""rate":1000.0,"bucket_size":2000.0"#,
        ),
        (4, "06000000 00070001 00000000 00000000", r#""virtual_components":7,"multiplier":1"#),
        (5, "02000004 00000001 00000000", r#""signal_type":2,"multiplexed_components":4"#),
        (6, "000205dc", r#""switching_granularity":2,"mtu":1500"#),
        (7, "14000000 00000001 447a0000", r#""multiplier":1,"bit_rate":1000.0"#),
        (8, "00040000", r#""slot_width":4"#),
        (99, "c0ffee00", "c0ffee00"),
    ];
    for (kind, parameters, expected) in cases {
        let parameters = hex(parameters);
        let header = words(&[(parameters.len() as u32) << 16, kind << 24]);
        let mut rig = up(HOST);
        rig.expect(lambda(named("wave")).with(object(5, 3, &[header, parameters])), "up");
        let shown = &rig.lsp("wave").constraints[1].description;
        assert!(shown.contains(expected), "{shown}");
    }
}

#[test]
fn an_lsp_exclusion_is_sent_with_its_reserved_bytes_zero() {
    let ask = packet(named("other")).with(xro(&[hex("0b08ffff 676f6c64")]));
    assert_carries(&up(LINUX).expect(ask, "active"), &xro(&[hex("0b080000 676f6c64")]));
}
