//! Where the packet goes first.

use crate::network::*;
use crate::packets::{Tap, labels, send};
use crate::support::bytes::*;
use crate::support::eventually;

fn starting_with(first: Bytes) -> Ask {
    Ask::initiate("gold", TAIL).with(ero(&[first, label(16004)]))
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn the_configured_table_comes_before_the_label_route_and_that_before_the_nai() {
    let table = "[[sr-mpls.first-hop]]\nlabel = 16002\nvia = \"10.1.3.2\"\nout-label = 777\n";
    let mut lab = Lab::new(table);
    lab.head.mpls("route replace 16002 as 888 via inet 10.1.1.2 dev north");
    let adjacency = label_with_nai(16002, 3, &[address("10.1.3.1"), address("10.1.3.2")]);
    lab.pce.expect(starting_with(adjacency), "active");
    assert_eq!(lab.leaves(TAIL), ("south", labels(&[777, 16004])));

    lab.daemon.configure(&lab.listener.table());
    lab.daemon.command(&["reload"]);
    eventually("the label route is followed", || {
        lab.leaves(TAIL) == ("north", labels(&[888, 16004]))
    });

    lab.head.mpls("route delete 16002");
    eventually("the NAI is followed", || lab.leaves(TAIL) == ("south", labels(&[16004])));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn every_type_of_nai_gives_a_first_hop() {
    let mut lab = Lab::new("");
    lab.head.ip("route add 10.9.9.3 via 10.1.3.2\nroute add 2001:db8:9::3 via 2001:db8:3::2");
    let index: u32 = lab.head.ip("link show south").split(':').next().unwrap().parse().unwrap();
    let interface = |node: &str, id: u32| [address(node), words(&[id])].concat();
    let cases: [(u8, Vec<Bytes>, &[u32]); 6] = [
        (1, vec![address("10.9.9.3")], &[500, 16004]),
        (2, vec![address("2001:db8:9::3")], &[500, 16004]),
        (3, vec![address("10.1.3.1"), address("10.1.3.2")], &[16004]),
        (4, vec![address("2001:db8:3::1"), address("2001:db8:3::2")], &[16004]),
        (5, vec![interface("10.9.9.1", index), interface("10.9.9.3", 7)], &[16004]),
        (6, vec![interface("2001:db8:9::1", index), interface("2001:db8:9::3", 7)], &[16004]),
    ];
    for (nai_type, nai, stack) in cases {
        let id = lab.pce.expect(starting_with(label_with_nai(500, nai_type, &nai)), "active");
        assert_eq!(lab.leaves(TAIL), ("south", labels(stack)), "NAI type {nai_type}");
        lab.pce.expect(Ask::delete(id), "removed");
    }
    lab.pce.expect(
        starting_with(label_with_nai(500, 3, &[address("10.1.3.9"), address("10.1.3.2")])),
        "down",
    );
    assert!(lab.reason("gold").contains("does not start at this node"), "{}", lab.reason("gold"));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn all_next_hops_of_a_label_route_are_used_each_with_its_own_label() {
    let mut lab = Lab::new("[[steering.rule]]\nprefixes = [\"10.0.7.0/24\"]");
    lab.head.mpls("route add 600 nexthop as 601 via inet 10.1.1.2 dev north nexthop via inet 10.1.3.2 dev south");
    // The head end's own node SID is popped on the way.
    lab.head.mpls("route add 16001 dev lo");
    lab.pce.expect(Ask::initiate("gold", TAIL).path("16001 600 16004"), "active");

    let mut tap = Tap::new(&lab);
    send(&lab.client, 0, (1..=40).map(|host| format!("10.0.7.{host}")));
    let mut seen: Vec<_> = (0..40).map(|_| tap.next()).collect();
    seen.sort_by_key(|(link, _)| *link);
    seen.dedup();
    assert_eq!(seen, [("north", labels(&[601, 16004])), ("south", labels(&[16004]))]);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_path_that_does_not_resolve_is_kept_and_comes_up_by_itself() {
    let mut lab = Lab::new("");
    lab.head.ip("route add ::/0 via 2001:db8:3::2");
    lab.pce.expect(Ask::initiate("mpls", TAIL).path("700 16004"), "down");
    lab.pce.expect(Ask::initiate("srv6", TAIL6).path("fc00:4::6"), "down");
    assert!(lab.reason("mpls").contains("label 700 has no route"), "{}", lab.reason("mpls"));
    assert!(
        lab.reason("srv6").contains("only the default route leads to fc00:4::6"),
        "{}",
        lab.reason("srv6")
    );
    assert_eq!(lab.head.ours(), "");

    lab.head.mpls("route add 700 via inet 10.1.1.2 dev north");
    lab.pce.hear("mpls", "active");
    assert_eq!(lab.delivers(TAIL).0, "north");
    lab.head.ip("route add fc00:4::/48 via 2001:db8:1::2");
    lab.pce.hear("srv6", "active");
    assert_eq!(lab.delivers(TAIL6).0, "north");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn the_default_route_leads_to_a_first_sid_when_that_is_allowed() {
    let mut lab = Lab::new("[kernel]\nresolve-via-default = true");
    lab.head.ip("route add ::/0 via 2001:db8:3::2");
    lab.pce.expect(Ask::initiate("srv6", TAIL6).path("fc00:4::6"), "active");
    assert_eq!(lab.delivers(TAIL6).0, "south");
}
