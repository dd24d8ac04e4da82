//! Links fail, routes change under us, and notifications get lost.

use nix::sys::signal::Signal;

use crate::network::*;
use crate::packets::{Outer, Tap, labels, send};
use crate::steering::candidate;
use crate::support::bytes::*;
use crate::support::eventually;

const DEFAULT_ROUTES: &str = "route add default via 10.1.3.2\nroute add ::/0 via 2001:db8:3::2";

#[test]
#[ignore = "needs MPLS and SRv6"]
fn cutting_the_first_link_moves_traffic_to_the_next_candidate_and_back() {
    let mut lab = Lab::new("");
    lab.head.ip(DEFAULT_ROUTES);

    for (name, endpoint, preference, path) in [
        ("north", TAIL, 200, NORTH),
        ("south", TAIL, 100, SOUTH),
        ("north6", TAIL6, 200, NORTH6),
        ("south6", TAIL6, 100, SOUTH6),
    ] {
        lab.pce.expect(
            candidate(name, 10, endpoint, preference, path),
            if preference == 200 { "active" } else { "up" },
        );
    }
    // The far end's going down is a lost carrier; our own end's takes routes with it.
    for (is_ours, device, reason) in
        [(false, "head", "link north has no carrier"), (true, "north", "link north is down")]
    {
        let node = if is_ours { &lab.network.head } else { &lab.network.north };
        node.ip(&format!("link set {device} down"));
        for (name, outcome) in
            [("north", "down"), ("north6", "down"), ("south", "active"), ("south6", "active")]
        {
            lab.pce.hear(name, outcome);
        }
        assert_eq!(lab.reason("north"), reason);
        assert_eq!([TAIL, TAIL6].map(|to| lab.delivers(to).0), ["south"; 2]);
        assert!(
            lab.daemon
                .command(&["show", "policies", TAIL])
                .contains("\"south\": it is the only valid candidate path")
        );

        node.ip(&format!("link set {device} up"));
        lab.head.ip("route replace fc00:2::/48 via 2001:db8:1::2");
        lab.north.ip("route replace fc00:2::1 encap seg6local action End dev head");
        for (name, outcome) in
            [("north", "active"), ("north6", "active"), ("south", "up"), ("south6", "up")]
        {
            lab.pce.hear(name, outcome);
        }
        assert_eq!([TAIL, TAIL6].map(|to| lab.delivers(to).0), ["north"; 2]);
        lab.pce.unasked.clear();
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn with_drop_upon_invalid_nothing_leaks_onto_the_default_route() {
    let mut lab = Lab::new("");
    lab.head.ip(DEFAULT_ROUTES);
    lab.pce.expect(candidate("mpls", 10, TAIL, 100, NORTH).drop_upon_invalid(), "active");
    lab.pce.expect(candidate("srv6", 10, TAIL6, 100, NORTH6).drop_upon_invalid(), "active");
    lab.pce.expect(candidate("lenient", 10, "10.0.0.5", 100, NORTH), "active");

    // A stopped daemon stands for the moment before it has noticed.
    lab.daemon.signal(Signal::SIGSTOP);
    let mut tap = Tap::new(&lab);
    lab.north.ip("link set head down");
    eventually("the kernel has deleted the nexthops", || {
        [TAIL, TAIL6].into_iter().for_each(|to| send(&lab.client, 0, [to.into()]));
        lab.head.ip("nexthop show").is_empty()
    });
    assert!(lab.drops(TAIL) && lab.drops(TAIL6));
    lab.daemon.signal(Signal::SIGCONT);

    for name in ["mpls", "srv6"] {
        // RFC 9862: up, and dropping.
        assert!(lab.pce.hear(name, "up").contains(&tlv(70, &hex("01010000"))));
        assert_eq!(lab.daemon.lsp(name)["state"], "dropping");
    }
    assert!(lab.drops(TAIL) && lab.drops(TAIL6));
    assert!(tap.drain().iter().all(|(link, _)| *link == "north"));
    lab.pce.hear("lenient", "down");
    assert_eq!(lab.leaves("10.0.0.5"), ("south", Outer::None));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_change_of_the_route_under_a_first_hop_is_followed_and_touches_no_other_path() {
    let mut lab = Lab::new("");
    lab.head.ip("route add fc00:4::/48 via 2001:db8:1::2");
    lab.pce.expect(Ask::initiate("mpls", TAIL).path(NORTH), "active");
    lab.pce.expect(Ask::initiate("srv6", TAIL6).path("fc00:4::6"), "active");
    lab.pce.expect(Ask::initiate("bystander", "10.0.0.5").path("16003 1234"), "active");
    let bystander = lab.head.our_routes_to("10.0.0.5");

    lab.head.mpls("route replace 16002 as 16004 via inet 10.1.3.2 dev south");
    eventually("the swap is followed", || lab.leaves(TAIL) == ("south", labels(&[16004, 16004])));
    lab.head.ip("route replace fc00:4::/48 via 2001:db8:3::2");
    eventually("the SID's route is followed", || {
        lab.head.our_routes_to(TAIL6).contains("dev south")
    });
    assert_eq!(lab.delivers(TAIL6).0, "south");

    lab.head.ip("route delete fc00:4::/48");
    lab.pce.hear("srv6", "down");
    assert_eq!(lab.reason("srv6"), "there is no route to fc00:4::6");
    assert_eq!(lab.head.our_routes_to("10.0.0.5"), bystander);
    assert!(lab.pce.unasked.is_empty(), "{:?}", lab.pce.unasked);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn routes_that_vanish_unannounced_are_not_resolved_through() {
    let mut lab = Lab::new("");
    let by_node = |name, endpoint, node| {
        Ask::initiate(name, endpoint).with(ero(&[label_with_nai(500, 1, &[address(node)])]))
    };
    lab.head.ip("nexthop add id 7 via 10.1.1.2 dev north
         route add 10.9.9.2 nhid 7
         route add 10.9.9.3 via 10.1.3.2");
    lab.pce.expect(by_node("object", TAIL, "10.9.9.2"), "active");
    lab.pce.expect(by_node("inline", "10.0.0.5", "10.9.9.3"), "active");

    lab.head.ip("nexthop delete id 7");
    lab.pce.hear("object", "down");
    lab.head.ip("link set south down\nlink set south up");
    eventually("the route is missed", || {
        lab.reason("inline").contains("there is no route to 10.9.9.3")
    });
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn our_routes_are_put_back_when_somebody_removes_them() {
    let mut lab = Lab::new("[[steering.rule]]\nfwmark = 7\ntable = 7");
    lab.pce.expect(
        Ask::initiate("gold", TAIL).tlv(binding("50001")).path(NORTH).drop_upon_invalid(),
        "active",
    );
    lab.pce.expect(Ask::initiate("blue", TAIL6).path(NORTH6), "active");
    let shape = || {
        let ours = lab.head.ours();
        let mut words: Vec<_> = ours
            .split_whitespace()
            .filter(|word| !word.starts_with("375809"))
            .map(String::from)
            .collect();
        words.sort();
        words
    };
    let installed = shape();
    let vandals: [&dyn Fn() -> String; 7] = [
        &|| {
            lab.head.ip(&format!("route delete {TAIL} metric 5 table {OWN_TABLE}\nroute delete {TAIL} metric 6 table {OWN_TABLE}"))
        },
        &|| lab.head.ip6(&format!("route delete {TAIL6} table {OWN_TABLE}")),
        &|| lab.head.mpls("route delete 50001"),
        &|| lab.head.ip("rule delete fwmark 7"),
        &|| lab.head.ip("nexthop flush protocol 209"),
        &|| {
            lab.head.ip(&format!(
                "route replace {TAIL} via 10.1.3.2 metric 5 proto 209 table {OWN_TABLE}"
            ))
        },
        &|| lab.head.ip("rule delete priority 32765") + &lab.head.ip6("rule delete priority 32765"),
    ];
    for vandal in vandals {
        vandal();
        eventually("everything is back", || shape() == installed);
        assert_eq!([TAIL, TAIL6].map(|to| lab.delivers(to).0), ["north"; 2]);
    }
    lab.daemon.wait_for_log("another program has changed or deleted our routes");
}

/// Stops the daemon, and makes a change once its socket has no room for the announcements.
pub fn in_an_overrun<T>(lab: &Lab, change: impl FnOnce() -> T) {
    lab.daemon.signal(Signal::SIGSTOP);
    let is_overrun = || {
        let sockets = std::fs::read_to_string("/proc/thread-self/net/netlink").unwrap();
        sockets.lines().skip(1).any(|line| line.split_whitespace().nth(8) != Some("0"))
    };
    let churn = "route add 10.5.0.0/24 via 10.1.3.2\nroute delete 10.5.0.0/24\n".repeat(500);
    eventually("the socket overflows", || {
        lab.head.ip(&churn);
        is_overrun()
    });
    change();
    lab.daemon.signal(Signal::SIGCONT);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_netlink_overrun_is_made_good_by_a_fresh_dump() {
    let mut lab = Lab::new("");
    let gold = lab.pce.expect(Ask::initiate("gold", TAIL).path(NORTH), "active");
    lab.pce.expect(Ask::initiate("blue", TAIL6).path(NORTH6), "active");

    in_an_overrun(&lab, || {
        lab.head.mpls("route replace 16002 via inet 10.1.3.2 dev south");
        lab.head.ip6(&format!("route delete {TAIL6} table {OWN_TABLE}"));
    });

    lab.daemon.wait_for_log("reading the kernel's tables afresh");
    eventually("what was missed is made good", || {
        lab.head.ours().contains(TAIL6) && lab.leaves(TAIL).0 == "south"
    });
    assert_eq!(lab.delivers(TAIL6).0, "north");

    // The flood has left few routes, so a change of path still rewrites none.
    let group = |lab: &Lab| lab.head.our_routes_to(TAIL).split(' ').nth(2).map(String::from);
    let before = group(&lab);
    lab.pce.expect(Ask::update(gold).path(SOUTH6_FOR_4), "active");
    assert_eq!(group(&lab), before);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn what_the_kernel_does_to_routes_with_two_next_hops_is_followed() {
    let mut lab = Lab::new("");
    let make_group = "nexthop replace id 1 via 2001:db8:1::2 dev north
         nexthop replace id 2 via 2001:db8:3::2 dev south
         nexthop replace id 3 group 1/2
         route replace fc00:4::/48 nhid 3";
    lab.head.ip(make_group);
    lab.head.ip("route add 10.9.9.9 nexthop via 10.1.1.2 nexthop via 10.1.3.2");
    let by_node = ero(&[label_with_nai(500, 1, &[address("10.9.9.9")])]);
    lab.pce.expect(Ask::initiate("inline", TAIL).with(by_node), "active");
    lab.pce.expect(Ask::initiate("group", TAIL6).path("fc00:4::6"), "active");
    let leaves_by = |lab: &Lab, name| lab.daemon.lsp(name)["kernel"].to_string();

    lab.north.ip("link set head down");
    eventually("north is missed", || !leaves_by(&lab, "inline").contains("north"));
    lab.head.ip("link set south down");
    lab.pce.hear("group", "down");
    lab.pce.hear("inline", "down");
    // The inline route was only without a carrier, and is still there.
    lab.north.ip("link set head up");
    lab.pce.hear("inline", "active");
    assert_eq!(lab.leaves(TAIL).0, "north");
    assert_eq!(lab.reason("group"), "there is no route to fc00:4::6");

    lab.head.ip("link set south up");
    eventually("south is back", || leaves_by(&lab, "inline").contains("south"));
    lab.head.ip(make_group);
    lab.pce.hear("group", "active");
    // A group's member does not come back with its link, so the route goes with the other.
    lab.north.ip("link set head down");
    eventually("north is missed", || !leaves_by(&lab, "inline").contains("north"));
    lab.north.ip("link set head up");
    eventually("north is back", || leaves_by(&lab, "inline").contains("north"));
    lab.head.ip("link set south down");
    lab.pce.hear("group", "down");
    assert_eq!(lab.head.ip6("route show fc00:4::/48"), "");
}
