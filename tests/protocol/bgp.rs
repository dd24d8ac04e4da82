//! The BGP session against RFC 4271 and RFC 7606.

use std::time::{Duration, Instant};

use headend::bgp::{Incoming, Reset, Session, Update};
use headend::config::BgpConfig;
use proptest::prelude::*;

use crate::support::bgp::*;
use crate::support::bytes::{Bytes, address, hex};

fn connected(now: Instant) -> Session {
    let config: BgpConfig = toml::from_str(&format!("address = '::1'\nasn = {ASN}")).unwrap();
    Session::new(&config, now)
}

fn established(now: Instant) -> Session {
    let mut session = connected(now);
    session.handle_input(&[open(ASN, 30), message(KEEPALIVE, &[])].concat());
    assert_eq!(session.poll(now).unwrap(), Some(Incoming::Established));
    session.output().clear();
    session
}

/// The code and subcode of its NOTIFICATION.
fn code(reset: &Reset) -> String {
    let farewell = reset.farewell();
    assert_eq!(farewell[18], NOTIFICATION);
    format!("{}/{}", farewell[19], farewell[20])
}

fn outcome(bytes: &[u8]) -> String {
    let now = Instant::now();
    let mut session = established(now);
    session.handle_input(bytes);
    let Update { withdrawn, announced, colors, end_of_rib, .. } = match session.poll(now) {
        Ok(Some(Incoming::Update(update))) => update,
        Ok(other) => return format!("{other:?}"),
        Err(reset) => return code(&reset),
    };
    let announced = announced
        .iter()
        .flat_map(|it| it.prefixes.iter().map(|prefix| format!("{prefix} via {}", it.next_hop)));
    let colors = colors.iter().filter(|_| withdrawn.is_empty()).map(|it| format!("color {it}"));
    let parts =
        withdrawn.iter().map(|prefix| format!("no {prefix}")).chain(announced).chain(colors);
    parts.chain(end_of_rib.map(|it| format!("end of {it}"))).collect::<Vec<_>>().join(", ")
}

const NLRI: [u8; 4] = [24, 198, 51, 100];
const TAKEN: &str = "198.51.100.0/24 via 10.0.0.4";
const WITHDRAWN: &str = "no 198.51.100.0/24";

/// A good route, with these attributes before its own.
fn preceded_by(attributes: &str) -> Bytes {
    update(&[], &[hex(attributes), well_known(), hex("4003040a000004")], &NLRI)
}

fn reach(value: &str) -> Bytes {
    attribute(0x80, 14, &hex(value))
}

#[test]
fn our_open_has_the_bytes_of_the_figures() {
    let capabilities = "010400010001 010400020001 0506000100010002 40020000 4104fa56ea00";
    let body = hex(&format!("04 5ba0 005a c0000008 20 021e {capabilities}"));
    assert_eq!(*connected(Instant::now()).output(), message(OPEN, &body));
}

#[test]
fn routes_of_both_families_come_with_their_colours() {
    let cases = [
        (announce("198.51.100.0/24", "10.0.0.4", &[7]), "198.51.100.0/24 via 10.0.0.4, color 7"),
        (announce("0.0.0.0/0", "2001:db8::4", &[]), "0.0.0.0/0 via 2001:db8::4"),
        (announce("2001:db8:7::/48", "2001:db8::4", &[]), "2001:db8:7::/48 via 2001:db8::4"),
        (withdraw("198.51.100.0/24"), WITHDRAWN),
        (withdraw("::/0"), "no ::/0"),
        (update(&[20, 10, 0, 0xFF], &[], &[]), "no 10.0.240.0/20"),
        (ends_of_rib()[0].clone(), "end of ipv4"),
        (ends_of_rib()[1].clone(), "end of ipv6"),
    ];
    cases.iter().for_each(|(bytes, wanted)| assert_eq!(outcome(bytes), *wanted));

    let both_addresses = [hex("00020120"), address("2001:db8::4"), address("fe80::4"), vec![0, 0]];
    let bytes = update(&[], &[attribute(0x80, 14, &both_addresses.concat()), well_known()], &[]);
    assert_eq!(outcome(&bytes), "::/0 via 2001:db8::4");

    // A route target and colour 0 are no colours, and colour-only type 3 counts as 0.
    let communities =
        "0002fde800000001 030b000000000000 030b400000000001 030b800000000002 030bc00000000003";
    assert_eq!(
        outcome(&preceded_by(&format!("c01028 {communities}"))),
        format!("{TAKEN}, color 1 (null-endpoint), color 2 (any-endpoint), color 3")
    );
}

#[test]
fn a_malformed_attribute_withdraws_the_routes_and_keeps_the_session() {
    let malformed = [
        "40010103",
        "4001020000",
        "c0010100",
        "4002020200",
        "40020609010000fde8",
        "4002040201fde8",
        "4003050a00000400",
        "800403000000",
        "400503000000",
        "c00800",
        "c008050000000000",
        "8009030a0000",
        "800a050a00000100",
        "c01000",
        "c01007030b0000000000",
        "801008030b000000000007",
        "c0190400000000",
        "c0200400000000",
        "800600",
    ];
    malformed.iter().for_each(|it| assert_eq!(outcome(&preceded_by(it)), WITHDRAWN, "{it}"));
    for lacking in ["400200 4003040a000004", "40010100 4003040a000004", "40010100 400200"] {
        assert_eq!(outcome(&update(&[], &[hex(lacking)], &NLRI)), WITHDRAWN, "{lacking}");
    }
    for overrun in ["c01009030b", "c0", "d01000"] {
        let attributes = [well_known(), hex("4003040a000004"), hex(overrun)];
        assert_eq!(outcome(&update(&[], &attributes, &NLRI)), WITHDRAWN, "{overrun}");
    }
    let six = reach("000201 10 20010db8000000000000000000000004 00 2020010db8");
    assert_eq!(
        outcome(&update(&[], &[hex("40010103"), six, well_known()], &[])),
        "no 2001:db8::/32"
    );
}

#[test]
fn what_is_of_no_concern_is_passed_over() {
    let harmless =
        ["40060100", "c00703000000", "c0ff0100", "c0280100", "40020603010000fde8", "c0110100"];
    harmless.iter().for_each(|it| assert_eq!(outcome(&preceded_by(it)), TAKEN, "{it}"));
    let repeated = [well_known(), hex("4003040a000004 4003040a000009 40010109")];
    assert_eq!(outcome(&update(&[], &repeated, &NLRI)), TAKEN);
    assert_eq!(outcome(&update(&[], &[reach("000180 0c"), well_known()], &[])), "");
    assert_eq!(outcome(&message(5, &hex("00010001"))), "None");
}

#[test]
fn no_other_extended_community_hides_a_colour() {
    for kind in (0..=u16::MAX).filter(|kind| kind & 0xFF < 0x20 && *kind != 0x030B) {
        let communities = format!("e01010 {kind:04x}ffffffffffff 030b000000000007");
        assert_eq!(outcome(&preceded_by(&communities)), format!("{TAKEN}, color 7"), "{kind:04x}");
    }
}

#[test]
fn prefixes_that_cannot_be_found_end_the_session() {
    let of = |attributes: &[Bytes]| update(&[], &[attributes.concat(), well_known()], &[]);
    let good = reach("000101 04 0a000004 00 00");
    let cases = [
        (message(UPDATE, &hex("0005 0000")), "3/1"),
        (message(UPDATE, &hex("0000 0005")), "3/1"),
        (update(&[33, 1, 2, 3, 4, 5], &[], &[]), "3/10"),
        (update(&[], &[well_known()], &[24, 10]), "3/10"),
        (of(&[good.clone(), good]), "3/1"),
        (of(&[reach("000201 04 0a000004 00 00")]), "3/9"),
        (of(&[reach("000101 04 0a000004 00 21")]), "3/9"),
        (of(&[reach("0002")]), "3/9"),
        (of(&[hex("c00f03 000201")]), "3/9"),
        (update(&[], &[well_known(), hex("800e20 0002")], &[]), "3/1"),
        (update(&[], &[hex("40010103")], &[]), "3/1"),
        (preceded_by("40ff0100"), "3/2"),
        ([vec![0; 16], hex("001304")].concat(), "1/1"),
        (message(KEEPALIVE, &[0]), "1/2"),
        (message(UPDATE, &[0; 4078]), "1/2"),
        (message(9, &[]), "1/3"),
        (open(ASN, 30), "5/0"),
    ];
    cases.iter().for_each(|(bytes, wanted)| assert_eq!(outcome(bytes), *wanted, "{bytes:02x?}"));
}

#[test]
fn an_open_that_will_not_do_is_refused_with_its_cause() {
    let edited = |at: usize, with: &[u8]| {
        let mut bytes = open(ASN, 30);
        bytes[at..at + with.len()].copy_from_slice(with);
        bytes
    };
    let cases = [
        (open(65_001, 30), "2/2", "AS 65001"),
        (open(ASN, 2), "2/6", "hold time"),
        (edited(19, &[3]), "2/1", "version"),
        (edited(24, &[192, 0, 0, 8]), "2/3", "bgp.router-id"),
        (ends_of_rib()[0].clone(), "5/0", "open-sent"),
    ];
    for (bytes, wanted, words) in cases {
        let mut session = connected(Instant::now());
        session.handle_input(&bytes);
        let reset = session.poll(Instant::now()).unwrap_err();
        assert!(code(&reset) == wanted && reset.reason.contains(words), "{reset:?}");
    }
}

#[test]
fn a_peer_without_capabilities_has_ipv4_and_two_octet_as_numbers() {
    let now = Instant::now();
    let mut session = Session::new(&toml::from_str("address = '::1'\nasn = 65000").unwrap(), now);
    assert_eq!(session.output()[20..22], hex("fde8"));
    let open = message(OPEN, &hex("04 fde8 001e 0a000001 00"));
    session.handle_input(&[open, message(KEEPALIVE, &[])].concat());
    assert_eq!(session.poll(now).unwrap(), Some(Incoming::Established));
    assert_eq!(Vec::from_iter(session.families().iter().map(ToString::to_string)), ["ipv4"]);

    let mut is_taken = |attributes| {
        session.handle_input(&preceded_by(attributes));
        let Ok(Some(Incoming::Update(update))) = session.poll(now) else { panic!("{attributes}") };
        !update.announced.is_empty()
    };
    // AS_TRANS in the AS_PATH, and the real number in an AS4_PATH (RFC 6793 4.2.2).
    assert!(is_taken("40020402015ba0 c011060201fa56ea01"));
    assert!(!is_taken("4002060201fa56ea01"));
}

#[test]
fn we_send_only_keepalives_and_give_up_on_a_silent_peer() {
    let start = Instant::now();
    let (mut session, at) = (established(start), |seconds| start + Duration::from_secs(seconds));
    for seconds in [10, 20] {
        assert_eq!(session.deadline(), Some(at(seconds)));
        session.handle_time(at(seconds), true).unwrap();
        assert_eq!(std::mem::take(session.output()), message(KEEPALIVE, &[]));
    }
    // While we are behind with reading, the silence may be ours.
    session.handle_time(at(30), false).unwrap();
    assert_eq!(code(&session.handle_time(at(30), true).unwrap_err()), "4/0");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 20_000, failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_damage_to_a_message_panics(which in 0..4usize, damage: Vec<(u8, u8)>, count in 1..6usize) {
        let mut bytes = match which {
            0 => open(ASN, 30),
            1 => announce("2001:db8:7::/48", "2001:db8::4", &[7, 8]),
            2 => preceded_by("40020602010000fde8 c00804ffffff01 800a040a000001 c01008030b000000000007"),
            _ => preceded_by(&format!("c01914{} c0200c{}", "00".repeat(20), "00".repeat(12))),
        };
        for (at, value) in damage.into_iter().take(count) {
            let at = 19 + usize::from(at) % (bytes.len() - 19);
            bytes[at] = value;
        }
        let now = Instant::now();
        let mut session = if which == 0 { connected(now) } else { established(now) };
        session.handle_input(&bytes);
        match session.poll(now) {
            Err(reset) => prop_assert!(!reset.reason.contains(char::is_control) && code(&reset) != "0/0"),
            Ok(incoming) => prop_assert_eq!(incoming.is_some(), which > 0),
        }
    }
}
