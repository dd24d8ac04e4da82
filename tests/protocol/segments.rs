//! RFC 8408, RFC 8664 and RFC 9603: setup types, and every form of an SR subobject.

use crate::prelude::*;

/// An NAI of each type from 0 to 6, and how it is shown.
fn nais() -> [(Bytes, &'static str); 7] {
    let (v4, v6) = (["10.0.0.1", "10.0.0.2"].map(address), ["fe80::1", "fe80::2"].map(address));
    let unnumbered = |[a, b]: &[Bytes; 2]| [a, &words(&[7])[..], b, &words(&[8])].concat();
    [
        (Vec::new(), ""),
        (v4[1].clone(), "@10.0.0.2"),
        (v6[1].clone(), "@fe80::2"),
        (v4.concat(), "@10.0.0.1-10.0.0.2"),
        (v6.concat(), "@fe80::1-fe80::2"),
        (unnumbered(&v4), "@10.0.0.1%7-10.0.0.2%8"),
        (unnumbered(&v6), "@fe80::1%7-fe80::2%8"),
    ]
}

fn nai(kind: u8) -> (Bytes, &'static str) {
    nais().get(usize::from(kind)).cloned().unwrap_or_default()
}

fn adjacency_index(index: u32) -> Bytes {
    subobject(36, &[hex("3000"), words(&[index]), nai(3).0])
}

fn srv6(id: u32) -> Ask {
    Ask { setup_type: 3, ..Ask::update(id) }
}

#[test]
fn every_sr_mpls_nai_type_and_flag_combination() {
    let mut rig = Rig::up("[sr-mpls]\nsrgb = [16000, 23999]\nsrlb = [15000, 15999]");
    let id = rig.create(gold().path("16004"));
    for (kind, flags) in (0..16u8).flat_map(|kind| (0..16u8).map(move |flags| (kind, flags))) {
        let [f, s, c, m] = [8, 4, 2, 1].map(|flag| flags & flag != 0);
        let sid = if m { 16_009 << 12 | if c { 0x1ff } else { 0 } } else { 9 };
        let (nai, shown) = if f { Default::default() } else { nai(kind) };
        let hop = subobject(36, &[vec![kind << 4, flags], words(&[sid][..usize::from(!s)]), nai]);
        let expected = match () {
            _ if s && f => "10/6",
            _ if kind > 6 => "10/13",
            _ if f != (kind == 0) || s && m || c && !m => "10/11",
            _ if s => "4/4",
            _ => "active",
        };
        let answer = answer(rig.tell(Ask::update(id).with(ero(std::slice::from_ref(&hop)))));
        assert_eq!(answer.outcome(), expected, "NT {kind}, flags {flags:04b}");
        if expected == "active" {
            let label = if !m && kind >= 3 { 15_009 } else { 16_009 };
            assert_carries(&answer, &ero(&[hop]));
            assert_eq!(rig.plane.path(id), format!("{label}{shown}"));
        }
    }
}

#[test]
fn every_srv6_nai_type_and_flag_combination() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("fc00:4::1"));
    for (kind, flags) in (0..16u8).flat_map(|kind| (0..16u8).map(move |flags| (kind, flags))) {
        let [t, f, s] = [4, 2, 1].map(|flag| flags & flag != 0);
        let part = |present, bytes| if present { bytes } else { Vec::new() };
        let parts = [
            vec![kind << 4, flags, 0, 0, 0, 1],
            part(!s, address("fc00:9::1")),
            part(!f, nai(kind).0),
            part(t, hex("20101000 00000000")),
        ];
        let hop = subobject(40, &parts);
        let expected = match () {
            _ if s && f => "10/42",
            _ if ![0, 2, 4, 6].contains(&kind) => "10/41",
            _ if f != (kind == 0) || s && t => "10/11",
            _ if s => "4/4",
            _ => "active",
        };
        let answer = answer(rig.tell(srv6(id).with(ero(std::slice::from_ref(&hop)))));
        assert_eq!(answer.outcome(), expected, "NT {kind}, flags {flags:04b}");
        if expected == "active" {
            assert_carries(&answer, &ero(&[hop]));
            assert_eq!(rig.plane.path(id), format!("fc00:9::1{}", nai(kind).1));
        }
    }
}

#[test]
fn a_length_that_does_not_fit_the_nai_type_is_malformed() {
    let mut rig = Rig::up("");
    for kind in 0..7 {
        let (right, _) = nai(kind);
        let flags = if kind == 0 { 0x9 } else { 0x1 };
        for length in (0..48).step_by(4).filter(|length| *length != right.len()) {
            let hop = subobject(36, &[vec![kind << 4, flags], words(&[16 << 12]), vec![1; length]]);
            rig.expect(gold().with(ero(&[hop])), "10/11");
        }
    }
}

#[test]
fn each_faulty_ero_gets_its_error_and_the_path_stays() {
    let mut rig = Rig::up("[sr-mpls]\nmsd = 2\n[srv6]\nmsd = 2");
    let id = rig.create(gold().path("16004"));
    let mpls = |hops: &[Bytes]| Ask::update(id).with(ero(hops));
    let structure =
        subobject(40, &[hex("0006 0000 0001"), address("fc00::1"), hex("40400100 00000000")]);
    let cases = [
        (mpls(&[label(3)]), "10/2"),
        (mpls(&segments("16 17 18")), "10/3"),
        (mpls(&[label(16), ipv4_hop("10.0.0.4")]), "10/5"),
        (mpls(&[label(16), sid("fc00::1")]), "10/5"),
        (mpls(&[loose(adjacency_index(1))]), "10/11"),
        (mpls(&[index(1)]), "10/16"),
        (mpls(&[adjacency_index(1)]), "10/18"),
        (mpls(&[label(16), index(1)]), "10/20"),
        (mpls(&[sid("fc00::1")]), "19/19"),
        (mpls(&[ipv4_hop("10.0.0.4")]), "21/2"),
        (srv6(id).with(ero(&[structure])), "10/37"),
        (srv6(id).path("fc00::1 fc00::2 fc00::3"), "10/40"),
        (srv6(id).with(ero(&[sid("fc00::1"), label(16)])), "10/43"),
        (srv6(id).with(ero(&[label(16)])), "21/2"),
    ];
    for (ask, expected) in cases {
        rig.expect(ask, expected);
    }
    assert_eq!(rig.plane.path(id), "16004");
}

#[test]
fn an_index_beyond_its_block_is_refused() {
    let mut rig = Rig::up("[sr-mpls]\nsrgb = [16000, 16009]\nsrlb = [15000, 15009]");
    for beyond in [10, u32::MAX] {
        rig.expect(gold().with(ero(&[index(beyond)])), "10/17");
        rig.expect(gold().with(ero(&[adjacency_index(beyond)])), "10/19");
    }
}

#[test]
fn an_nai_alone_is_resolved_from_the_configured_table() {
    let mut rig = Rig::new("[[sr-mpls.nai]]\nnai = '10.0.0.2'\nlabel = 16002");
    rig.pce(A).open();
    assert_carries(&rig.sent[0], &hex("001a0004 0000021d"));
    let by_name = |node| gold().with(ero(&[subobject(36, &[hex("1004"), address(node)])]));
    rig.expect(by_name("10.0.0.3"), "10/15");
    let id = rig.create(by_name("10.0.0.2"));
    assert_eq!(rig.plane.path(id), "16002@10.0.0.2");
}

#[test]
fn a_setup_type_that_was_not_negotiated_ends_the_session() {
    for setup_type in [0, 2, 200] {
        let ask = Ask { setup_type, ..gold() }.with(ero(&[ipv4_hop("10.0.0.4")]));
        assert_eq!(outcomes(&Rig::up("").tell(ask)), ["21/1", "close 1"]);
    }
    Rig::up("[capabilities]\nsrv6 = false").expect(gold().path("fc00::1"), "19/19");
}

#[test]
fn the_older_top_level_sr_capability_is_accepted() {
    let mut rig = Rig::up_with("", &[tlv(16, &words(&[can::BASIC])), tlv(26, &hex("0000000a"))]);
    assert!(rig.pce(A).view().agreed.contains(&"sr-mpls".into()));
    rig.create(gold().path("16004"));
}

#[test]
fn a_pce_that_lists_no_setup_type_hears_of_sr_paths_once_it_sends_one() {
    let mut rig = Rig::new("[[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\npath = '16009'");
    assert!(rig.pce(A).open_with(&[tlv(16, &words(&[can::BASIC]))]).is_empty());
    rig.create(gold().path("16004"));
    assert_eq!(only(rig.heard()).name(), "own");
}

#[test]
fn a_sid_that_fails_verification_has_its_own_lsp_error() {
    let mut rig = Rig::up("");
    rig.plane.answer = Answer::Down;
    let verified = subobject(40, &[hex("000a 0000 ffff"), address("fc00::1")]);
    let report = rig.expect(Ask { setup_type: 3, ..gold() }.with(ero(&[verified])), "down");
    assert_eq!(report.lsp_error(), Some(10));
}

#[test]
fn without_end_points_the_last_nai_gives_the_destination() {
    let mut rig = Rig::up("");
    let report = rig.expect(named("gold").with(ero(&[loose(node(16_004, "10.0.0.4"))])), "active");
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "~16004@10.0.0.4");
    assert_carries(&report, &object(8, 1, &[node(16_004, "10.0.0.4")]));
}
