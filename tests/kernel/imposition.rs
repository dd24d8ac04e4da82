//! What goes on the packet.

use crate::network::*;
use crate::packets::{Outer, labels, srh};
use crate::support::bytes::*;

const BOTH_FAMILIES: &str = r#"
[[steering.rule]]
color = 10
prefixes = ["10.0.7.0/24", "2001:db8:ffff:7::/64"]
"#;

/// No node has these SIDs, so the packet stays as it left.
const UNREAD: &str = "fc00:3::a fc00:2::b fc00:4::c";

fn colored(name: &str, endpoint: &str, path: &str) -> Ask {
    Ask::initiate(name, endpoint).path(path).with(policy(10, endpoint, 100, 1))
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn labels_are_pushed_in_the_order_of_the_ero_for_both_families() {
    let mut lab = Lab::new(BOTH_FAMILIES);
    lab.head.mpls("route replace 16002 as 26002 via inet 10.1.1.2 dev north");
    lab.north.mpls("route add 26002 dev lo");
    lab.north.sysctl("mpls.conf.lo.input=1");
    lab.pce.expect(colored("gold", TAIL, NORTH), "active");

    assert_eq!(lab.delivers(TAIL), ("north", labels(&[26002, 16004])));
    assert_eq!(lab.delivers("10.0.7.1"), ("north", labels(&[26002, 16004])));
    // IPv6 over an IPv4 neighbour, with the explicit null of RFC 9256 4.1.
    assert_eq!(lab.delivers("2001:db8:ffff:7::1"), ("north", labels(&[26002, 16004, 2])));
    assert!(lab.head.ours().contains("10.0.0.4 nhid"), "{}", lab.head.ours());
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn either_family_of_neighbour_carries_either_family_of_traffic() {
    let mut lab = Lab::new(BOTH_FAMILIES);
    lab.head.mpls("route replace 16003 via inet6 2001:db8:3::2 dev south");
    let id = lab.pce.expect(colored("gold", TAIL6, NORTH), "active");
    assert_eq!(lab.delivers(TAIL6), ("north", labels(&[16004])));

    lab.pce.expect(Ask::update(id).path(SOUTH), "active");
    assert_eq!(lab.delivers(TAIL6), ("south", labels(&[16004])));
    assert_eq!(lab.delivers("10.0.7.1"), ("south", labels(&[16004])));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn the_explicit_null_policy_is_followed() {
    let mut lab = Lab::new(BOTH_FAMILIES);
    let id = lab.pce.expect(colored("gold", TAIL, NORTH), "active");
    let policies: [(u8, &[u32], &[u32]); 4] = [
        (1, &[16004, 0], &[16004]),
        (2, &[16004], &[16004, 2]),
        (3, &[16004, 0], &[16004, 2]),
        (4, &[16004], &[16004]),
    ];
    for (enlp, ipv4, ipv6) in policies {
        lab.pce.expect(Ask::update(id).tlv(tlv(69, &[enlp, 0, 0, 0])).path(NORTH), "active");
        assert_eq!(lab.leaves("10.0.7.1").1, labels(ipv4), "ENLP {enlp}");
        assert_eq!(lab.leaves("2001:db8:ffff:7::1").1, labels(ipv6), "ENLP {enlp}");
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn the_srh_lists_the_last_segment_first() {
    let mut lab = Lab::new("");
    lab.pce.expect(Ask::initiate("six", TAIL6).path(NORTH6), "active");
    lab.pce.expect(Ask::initiate("four", TAIL).path("fc00:3::1 fc00:4::4"), "active");
    assert_eq!(lab.delivers(TAIL6).1.segment_list(), "fc00:4::6 fc00:2::1");
    assert_eq!(lab.delivers(TAIL).1.segment_list(), "fc00:4::4 fc00:3::1");

    lab.pce.expect(Ask::initiate("unread", "10.0.0.6").path(UNREAD), "active");
    assert_eq!(
        lab.leaves("10.0.0.6"),
        ("south", srh("fc00:3::a", 2, &["fc00:4::c", "fc00:2::b", "fc00:3::a"]))
    );
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn reduced_encapsulation_leaves_the_first_segment_out_of_the_srh() {
    let mut lab = Lab::new("[srv6]\nencapsulation = \"reduced\"");
    lab.pce.expect(Ask::initiate("six", TAIL6).path(NORTH6), "active");
    lab.pce.expect(Ask::initiate("four", TAIL).path("fc00:3::1 fc00:4::4"), "active");
    lab.pce.expect(Ask::initiate("short", "10.0.0.5").path("fc00:2::9"), "active");
    lab.pce.expect(Ask::initiate("unread", "10.0.0.6").path(UNREAD), "active");
    assert_eq!(lab.delivers(TAIL6).1.segment_list(), "fc00:4::6");
    assert_eq!(lab.delivers(TAIL).1.segment_list(), "fc00:4::4");
    assert_eq!(lab.leaves("10.0.0.6"), ("south", srh("fc00:3::a", 2, &["fc00:4::c", "fc00:2::b"])));
    let no_srh =
        Outer::Srv6 { destination: "fc00:2::9".into(), segments_left: None, list: Vec::new() };
    assert_eq!(lab.leaves("10.0.0.5").1, no_srh);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn the_kernel_honours_the_greatest_msds() {
    let mut lab = Lab::new(&format!("[srv6]\nmsd = 48\n{BOTH_FAMILIES}"));
    lab.head.mpls("route add 101 as 101 via inet 10.1.1.2 dev north");
    let stack: Vec<u32> = (101..=129).collect();
    let path = stack.iter().map(u32::to_string).collect::<Vec<_>>().join(" ");
    let id = lab.pce.expect(colored("deep", TAIL, &path), "active");
    assert_eq!(lab.leaves("2001:db8:ffff:7::1").1, labels(&[&stack[..], &[2]].concat()));
    lab.pce.expect(Ask::update(id).path(&format!("{path} 130")), "10/3");

    let sids: Vec<_> = (1..=48).map(|number| format!("fc00:2::a:{number}")).collect();
    lab.pce.expect(Ask::initiate("long", TAIL6).path(&sids.join(" ")), "active");
    let on_the_wire: Vec<_> = sids.iter().rev().map(String::as_str).collect();
    assert_eq!(lab.leaves(TAIL6).1, srh("fc00:2::a:1", 47, &on_the_wire));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_locked_path_keeps_its_route_and_only_it_returns_after_a_teardown() {
    let mut lab = Lab::new("");
    for (endpoint, path, other) in [(TAIL, NORTH, SOUTH), (TAIL6, NORTH6, SOUTH6)] {
        let id = lab.pce.expect(Ask::initiate(endpoint, endpoint).path(path).lock(F), "active");
        let installed = lab.head.ours();
        lab.pce.expect(Ask::update(id).path(other), "19/35");
        assert_eq!(lab.head.ours(), installed);
        assert_eq!(lab.delivers(endpoint).0, "north");

        lab.pce.expect(
            Ask { setup_type: if endpoint == TAIL { 1 } else { 3 }, ..Ask::update(id).path("") },
            "down",
        );
        assert!(lab.drops(endpoint));
        lab.pce.expect(Ask::update(id).path(other), "19/35");
        lab.pce.expect(Ask::update(id).path(path), "active");
        assert_eq!(lab.delivers(endpoint).0, "north");
        lab.pce.expect(Ask::delete(id), "removed");
        crate::support::eventually("nothing of ours is left", || lab.head.ours().is_empty());
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_packet_switched_gmpls_lsp_forwards_on_its_explicit_label() {
    let network = Network::new();
    let listener = crate::support::pce::Pce::new();
    let _daemon = crate::support::daemon::Daemon::start(
        "kernel",
        &format!("[capabilities]\ngmpls = true\n{}", listener.table()),
    );
    let mut pce = listener.session_with(&open(
        0,
        0,
        &[capabilities(), vec![tlv(45, &words(&[0x7]))]].concat(),
    ));
    let hop = |to: &str| subobject(1, &[address(to), vec![32, 0]]);
    let label = subobject(3, &[vec![0, 2], words(&[16004])]);
    let gmpls = |name: &str, switching: u8, hops: &[Bytes]| {
        let ends = [
            tlv(39, &address("10.1.1.1")),
            tlv(42, &[1, switching, 8, 0]),
            tlv(39, &address(TAIL)),
        ];
        let ask = Ask { setup_type: 0, ..Ask::new(PCINITIATE, 0) };
        ask.tlv(tlv(17, name.as_bytes()))
            .tlv(tlv(64, &words(&[0x8000_0000])))
            .with(object(4, 5, &[vec![0; 4], ends.concat()]))
            .with(ero(hops))
    };

    // A link may be named by its far end, or by ours.
    for (hops, link) in [
        ([hop("10.1.1.2"), label.clone(), hop(TAIL)], "north"),
        ([hop("10.1.3.1"), label.clone(), hop("10.1.3.2")], "south"),
    ] {
        let id = pce.expect(gmpls(link, 1, &hops), "active");
        assert_eq!(network.delivers(TAIL), (link, labels(&[16004])));
        pce.expect(Ask::delete(id), "removed");
    }
    pce.expect(gmpls("wavelength", 150, &[hop("10.1.1.2"), label]), "24/1");
}
