//! Our idea of a path's first hop is the kernel's.

use nix::sys::signal::Signal;

use crate::network::*;
use crate::packets::{Outer, labels, send};
use crate::steering::candidate;
use crate::support::bytes::*;
use crate::support::daemon::Daemon;
use crate::support::eventually;
use crate::support::pce::Pce;

/// The head end's own SIDs, on a dummy link as FRR puts them. By the IGP the tail is to the south.
fn with_own_sids() -> Network {
    let network = Network::new();
    network.head.ip("link add sr0 type dummy
         link set sr0 up
         route add fc00:1::1 encap seg6local action End dev sr0
         route add fc00:1::2 encap seg6local action End.X nh6 2001:db8:1::2 dev sr0
         route add fc00:4::/48 via 2001:db8:3::2");
    network
}

/// Both a customer's packet and the router's own arrive, and by this link.
#[track_caller]
fn all_leave_by(lab: &Lab, link: &str, destination: &str) {
    assert_eq!([&lab.client, &lab.head].map(|it| lab.delivers_from(it, destination).0), [link; 2]);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn our_own_end_and_end_x_are_followed_to_the_real_link() {
    let mut lab = Lab::on(with_own_sids(), "");
    lab.pce.expect(candidate("end.x", 10, TAIL6, 200, "fc00:1::2 fc00:4::6"), "active");
    lab.pce.expect(candidate("end", 10, TAIL6, 100, "fc00:1::1 fc00:4::6"), "up");
    lab.pce.expect(Ask::initiate("both", TAIL).path("fc00:1::1 fc00:1::2 fc00:4::4"), "active");
    all_leave_by(&lab, "north", TAIL6);
    all_leave_by(&lab, "north", TAIL);

    lab.north.ip("link set head down");
    lab.pce.hear("end", "active");
    lab.pce.hear("both", "down");
    assert_eq!(lab.reason("end.x"), "link north has no carrier");
    all_leave_by(&lab, "south", TAIL6);

    lab.north.ip("link set head up");
    lab.pce.hear("end.x", "active");
    all_leave_by(&lab, "north", TAIL6);
    lab.pce.expect(Ask::initiate("short", "10.0.0.5").path("fc00:1::1"), "down");
    assert_eq!(lab.reason("short"), "the path ends at this node");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn an_end_x_to_a_link_local_neighbour_takes_its_routes_link() {
    let network = with_own_sids();
    network.north.ip("address add fe80::2/64 dev head");
    network.head.ip("route add fc00:1::3 encap seg6local action End.X nh6 fe80::2 dev north");
    let mut lab = Lab::on(network, "");
    lab.pce.expect(Ask::initiate("gold", TAIL6).path("fc00:1::3 fc00:4::6"), "active");
    all_leave_by(&lab, "north", TAIL6);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_locked_path_stays_on_the_link_that_our_end_x_first_had() {
    let mut lab = Lab::on(with_own_sids(), "");
    lab.pce.expect(Ask::initiate("locked", TAIL6).path("fc00:1::2 fc00:4::6").lock(F), "active");
    let behind_end = Ask::initiate("behind", "10.0.0.5").path("fc00:1::1 fc00:1::2 fc00:4::4");
    lab.pce.expect(behind_end.lock(F), "active");
    lab.pce.expect(Ask::initiate("free", TAIL).path("fc00:1::2 fc00:4::4"), "active");
    let redefine = |lab: &Lab, action: &str| {
        lab.head.ip(&format!("route replace fc00:1::2 encap seg6local action {action} dev sr0"))
    };
    for action in ["End.X nh6 2001:db8:3::2", "End"] {
        // Not even before the daemon has noticed.
        lab.daemon.signal(Signal::SIGSTOP);
        redefine(&lab, action);
        assert_eq!(lab.delivers(TAIL6).0, "north");
        lab.daemon.signal(Signal::SIGCONT);
        lab.pce.hear("locked", "down");
        assert!(lab.reason("locked").contains("link north"), "{}", lab.reason("locked"));
        lab.pce.hear("behind", "down");
        assert!(lab.drops(TAIL6) && lab.drops("10.0.0.5"));
        eventually("the free path follows", || lab.leaves(TAIL).0 == "south");

        redefine(&lab, "End.X nh6 2001:db8:1::2");
        lab.pce.hear("locked", "active");
        lab.pce.hear("behind", "active");
    }
}

/// Eight policies, so that the kernel's hash puts some on each link.
fn over_equal_cost_links(config: &str) -> (Lab, Vec<String>) {
    let network = Network::new();
    network.head.ip("route add fc00:4::/48 nexthop via 2001:db8:1::2 nexthop via 2001:db8:3::2");
    let mut lab = Lab::on(network, config);
    let endpoints: Vec<_> = (1..=8).map(|host| format!("2001:db8:ffff::{host}")).collect();
    for (endpoint, first) in endpoints.iter().zip(1..) {
        let first = format!("fc00:4::1:{first}");
        lab.tail
            .ip(&format!("route add {first} encap seg6local action End.DT6 table local dev north"));
        lab.pce.expect(Ask::initiate(endpoint, endpoint).path(&first), "active");
    }
    (lab, endpoints)
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn srv6_flows_spread_over_equal_cost_links_and_leave_one_that_fails() {
    let (lab, endpoints) = over_equal_cost_links(
        "[[steering.rule]]\nendpoint = \"2001:db8:ffff::1\"\nprefixes = [\"2001:db8:ffff:7::/64\"]",
    );
    let flows = || (1..=60).map(|host| format!("2001:db8:ffff:7::{host}"));
    let spread = lab.spread(flows());
    assert!(spread.len() == 2 && spread.values().all(|count| *count >= 10), "{spread:?}");

    lab.daemon.signal(Signal::SIGSTOP);
    lab.north.ip("link set head down");
    eventually("the kernel has acted", || !lab.head.ip("nexthop show").contains("north"));
    assert_eq!(lab.spread(flows()), [("south", 60)].into());
    endpoints.iter().for_each(|endpoint| all_leave_by(&lab, "south", endpoint));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn reduced_srv6_leaves_an_equal_cost_link_that_fails() {
    let (lab, endpoints) = over_equal_cost_links("[srv6]\nencapsulation = \"reduced\"");
    for (failed, other) in [(&lab.north, "south"), (&lab.south, "north")] {
        endpoints.iter().for_each(|to| assert_eq!(lab.delivers(to).1.segment_list(), ""));
        lab.daemon.signal(Signal::SIGSTOP);
        failed.ip("link set head down");
        eventually("the kernel has acted", || lab.head.ip6("route show").contains("linkdown"));
        // The kernel keeps the routes that these packets get, dead or alive.
        send(&lab.client, 0, endpoints.iter().cloned());
        lab.daemon.signal(Signal::SIGCONT);
        eventually("each first SID has a route of ours", || {
            let ours = lab.head.ours();
            let pinned = ours.lines().filter(|line| line.starts_with("fc00:4::1:"));
            pinned.filter(|line| line.contains(other)).count() == endpoints.len()
                && !ours.contains("segs 1 ")
        });
        endpoints.iter().for_each(|endpoint| all_leave_by(&lab, other, endpoint));
        failed.ip("link set head up");
        // Those packets began a solicitation, and what queues behind its last try is dropped.
        eventually("the neighbour has answered", || {
            let neighbors = lab.head.ip6("neigh show to 2001:db8::/32");
            !neighbors.contains("INCOMPLETE") && !neighbors.contains("FAILED")
        });
        eventually("those are gone", || {
            let ours = lab.head.ours();
            !ours.contains("\nfc00:4::1:") && !ours.contains("End.X")
        });
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_link_set_down_and_up_is_followed_when_the_kernel_does_not_announce_its_routes() {
    let mut lab = Lab::new("");
    lab.head.sysctl("ipv6.route.skip_notify_on_dev_down=1");
    lab.head.ip("route add fc00:2::/32 via 2001:db8:3::2 metric 2000");
    lab.south.ip("route add fc00:2::1 encap seg6local action End dev head");
    lab.pce.expect(Ask::initiate("fallback", TAIL6).path(NORTH6), "active");
    lab.head.ip("route add fc00:4::/48 via 2001:db8:1::2");
    lab.pce.expect(Ask::initiate("none", TAIL).path("fc00:4::4"), "active");

    lab.head.ip("link set north down\nlink set north up");
    lab.pce.hear("none", "down");
    eventually("both routes are missed", || {
        lab.reason("none") == "there is no route to fc00:4::4"
            && lab.head.our_routes_to(TAIL6).contains("south")
    });
    assert_eq!(lab.head.our_routes_to(TAIL), "");
    all_leave_by(&lab, "south", TAIL6);
    lab.head.ip("route add fc00:4::/48 via 2001:db8:1::2");
    lab.pce.hear("none", "active");
    all_leave_by(&lab, "north", TAIL);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_link_that_comes_back_takes_no_traffic_until_its_neighbour_answers() {
    let network = Network::new();
    network.head.sysctl("ipv4.neigh.north.mcast_solicit=600 ipv6.neigh.north.mcast_solicit=600");
    let mut lab = Lab::on(network, "");
    for (endpoint, north, south) in [(TAIL, NORTH, SOUTH), (TAIL6, NORTH6, SOUTH6)] {
        lab.pce.expect(candidate(&format!("north {endpoint}"), 10, endpoint, 200, north), "active");
        lab.pce.expect(candidate(&format!("south {endpoint}"), 10, endpoint, 100, south), "up");
    }
    lab.north
        .ip("link set head down\nlink set head arp off\naddress delete 2001:db8:1::2/64 dev head");
    [TAIL, TAIL6].iter().for_each(|it| _ = lab.pce.hear(&format!("south {it}"), "active"));

    lab.north.ip("link set head up\nroute add fc00:2::1 encap seg6local action End dev head");
    for (endpoint, via) in [(TAIL, "10.1.1.2"), (TAIL6, "2001:db8:1::2")] {
        let reason = || lab.reason(&format!("north {endpoint}"));
        eventually("the carrier is back", || !reason().contains("carrier"));
        all_leave_by(&lab, "south", endpoint);
        assert_eq!(reason(), format!("neighbour {via} on link north has not answered yet"));
    }
    lab.north.ip("link set head arp on\naddress add 2001:db8:1::2/64 dev head");
    for endpoint in [TAIL, TAIL6] {
        lab.pce.hear(&format!("north {endpoint}"), "active");
        all_leave_by(&lab, "north", endpoint);
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_route_that_comes_back_with_its_link_takes_no_traffic_until_its_neighbour_answers() {
    let network = Network::new();
    network.head.sysctl("ipv4.neigh.north.mcast_solicit=600");
    let mut lab = Lab::on(network, "");
    lab.pce.expect(candidate("north", 10, TAIL, 200, NORTH), "active");
    lab.pce.expect(candidate("south", 10, TAIL, 100, SOUTH), "up");
    // As a routing daemon does with a static route.
    lab.north.ip("link set head down\nlink set head arp off");
    eventually("the carrier is missed", || lab.reason("north").contains("has no carrier"));
    lab.head.mpls("route delete 16002");
    eventually("the route is missed", || lab.reason("north").contains("has no route"));
    lab.north.ip("link set head up");
    eventually("the carrier is back", || !lab.head.ip("link show north").contains("NO-CARRIER"));
    lab.head.mpls("route add 16002 via inet 10.1.1.2 dev north");
    eventually("the route is back", || !lab.reason("north").contains("has no route"));
    assert_eq!(lab.reason("north"), "neighbour 10.1.1.2 on link north has not answered yet");
    all_leave_by(&lab, "south", TAIL);
    lab.north.ip("link set head arp on");
    lab.pce.hear("north", "active");
    all_leave_by(&lab, "north", TAIL);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_restart_gives_no_traffic_to_a_neighbour_that_is_still_being_asked_for() {
    let network = Network::new();
    network.north.ip("link set head arp off");
    network.head.sysctl("ipv4.neigh.north.mcast_solicit=1");
    let mut lab = Lab::on(network, "");
    lab.pce.ask(candidate("north", 10, TAIL, 200, NORTH));
    eventually("it is missed", || lab.reason("north").contains("does not answer"));
    lab.pce.expect(candidate("south", 10, TAIL, 100, SOUTH), "active");
    lab.head.sysctl("ipv4.neigh.north.mcast_solicit=600");
    eventually("it is asked for", || lab.head.ip("neighbor show dev north").contains("INCOMPLETE"));
    lab.daemon.stop(Signal::SIGKILL);
    lab.daemon.run();
    lab.pce = lab.listener.session();
    all_leave_by(&lab, "south", TAIL);
    lab.north.ip("link set head arp on");
    lab.pce.hear("north", "active");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_neighbour_that_stops_answering_takes_its_paths_down_until_it_is_back() {
    let network = Network::new();
    for family in ["ipv4", "ipv6"] {
        let timers = ["base_reachable_time_ms=1000", "delay_first_probe_time=1"];
        network.head.sysctl(&timers.map(|it| format!("{family}.neigh.north.{it}")).join(" "));
    }
    let mut lab = Lab::on(network, "");
    for (endpoint, north, south) in [(TAIL, NORTH, SOUTH), (TAIL6, NORTH6, SOUTH6)] {
        lab.pce.expect(candidate(&format!("north {endpoint}"), 10, endpoint, 200, north), "active");
        lab.pce.expect(candidate(&format!("south {endpoint}"), 10, endpoint, 100, south), "up");
    }
    // Forgetting a neighbour is not losing it.
    lab.head.ip("neighbor flush dev north");
    [TAIL, TAIL6].iter().for_each(|endpoint| all_leave_by(&lab, "north", endpoint));
    lab.pce.expect(Ask::initiate("later", "10.0.0.5").path(SOUTH), "active");
    assert!(lab.pce.unasked.is_empty(), "{:?}", lab.pce.unasked);

    // No packet is sent meanwhile, as none is on a standby path.
    let addresses = |verb: &str| {
        format!("address {verb} 10.1.1.2/24 dev head\naddress {verb} 2001:db8:1::2/64 dev head")
    };
    lab.north.ip(&addresses("delete"));
    for endpoint in [TAIL, TAIL6] {
        lab.pce.hear(&format!("south {endpoint}"), "active");
        all_leave_by(&lab, "south", endpoint);
    }
    assert_eq!(lab.reason("north 10.0.0.4"), "neighbour 10.1.1.2 on link north does not answer");
    lab.pce.unasked.clear();
    lab.head.ip("link set north mtu 1400");
    lab.pce.expect(Ask::initiate("last", "10.0.0.6").path(SOUTH), "active");
    assert!(lab.pce.unasked.iter().all(|it| it.outcome() != "active"), "{:?}", lab.pce.unasked);

    lab.north.ip(&addresses("add"));
    for endpoint in [TAIL, TAIL6] {
        lab.pce.hear(&format!("north {endpoint}"), "active");
        all_leave_by(&lab, "north", endpoint);
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn the_route_round_a_policy_keeps_the_labels_of_the_route_that_it_hides_and_follows_it() {
    let network = Network::new();
    network.tail.ip("route add 10.1.0.0/16 via 10.1.4.1");
    network.head.ip("route add default encap mpls 16004 via 10.1.3.2 metric 20");
    let listener = network.tail.enter(|| Pce::at("10.0.9.9:0"));
    let rule = "[[steering.rule]]\nprefixes = [\"10.0.0.0/16\"]\n";
    let mut daemon = Daemon::start("kernel", &(listener.table() + rule));
    let mut pce = listener.session();
    let id = pce.expect(Ask::initiate("gold", TAIL).path("16002 16004 0"), "active");
    let to_pce = || network.leaves_from(&network.head, "10.0.9.9");
    assert_eq!(to_pce(), ("south", labels(&[16004])));

    // Neither change can be seen by a lookup, which meets our route.
    network.head.ip("route add 10.0.0.0/8 encap mpls 16004/0 via 10.1.3.2 metric 20");
    eventually("the longer route is followed", || to_pce() == ("south", labels(&[16004, 0])));
    daemon.stop(Signal::SIGKILL);
    network.head.ip("route delete 10.0.0.0/8");
    daemon.run();
    eventually("the default is followed", || to_pce() == ("south", labels(&[16004])));
    let mut pce = listener.session();
    pce.expect(Ask::delete(id), "removed");
    eventually("nothing of ours is left", || network.head.ours().is_empty());
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_path_resolves_over_a_route_that_one_of_ours_hides() {
    let mut lab = Lab::new("[[steering.rule]]\ncolor = 10\nprefixes = [\"10.9.9.0/24\"]");
    lab.head.ip("route add 10.9.0.0/16 via 10.1.3.2");
    lab.pce.expect(candidate("cover", 10, TAIL, 100, NORTH).drop_upon_invalid(), "active");
    let by_node = ero(&[label_with_nai(16004, 1, &[address("10.9.9.4")])]);
    lab.pce.expect(Ask::initiate("hidden", "10.0.0.5").with(by_node), "active");
    assert_eq!(lab.delivers("10.0.0.5"), ("south", labels(&[16004])));

    // Now it is our blackhole that hides it.
    lab.north.ip("link set head down");
    lab.pce.hear("cover", "up");
    lab.head.ip("route replace 10.9.0.0/16 encap mpls 16004 via 10.1.3.2");
    eventually("the route's label is taken", || {
        lab.leaves("10.0.0.5").1 == labels(&[16004, 16004])
    });
    lab.head.ip("route delete 10.9.0.0/16");
    lab.pce.hear("hidden", "down");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn our_own_packets_keep_the_preferred_source_of_the_route_to_the_endpoint() {
    let mut lab =
        Lab::new("[[steering.rule]]\nendpoint = \"10.0.0.4\"\nprefixes = [\"10.0.7.0/24\"]");
    lab.head.ip(&format!(
        "address add 10.8.0.1/32 dev lo
         address add 10.8.0.2/32 dev lo
         address add 2001:db8:aaaa::1/128 dev lo nodad
         route add {TAIL} via 10.1.3.2 src 10.8.0.1 metric 20
         route add 2001:db8:ffff::/48 via 2001:db8:3::2 src 2001:db8:aaaa::1"
    ));
    lab.pce.expect(Ask::initiate("mpls", TAIL).path(NORTH), "active");
    lab.pce.expect(Ask::initiate("srv6", TAIL6).path(NORTH6), "active");
    let source = |to| {
        let ((link, outer), source) = lab.arrival(&lab.head, to);
        assert!(link == "north" && outer != Outer::None);
        source
    };
    assert_eq!([TAIL, "10.0.7.1", TAIL6].map(source), ["10.8.0.1", "10.8.0.1", "2001:db8:aaaa::1"]);

    lab.head.ip(&format!("route replace {TAIL} via 10.1.3.2 src 10.8.0.2 metric 20"));
    eventually("the new source is taken", || source(TAIL) == "10.8.0.2");
    // The kernel deletes every route that prefers an address with it.
    lab.head.ip("address delete 10.8.0.2/32 dev lo");
    eventually("our routes are back", || {
        [TAIL, "10.0.7.0/24"]
            .map(|to| lab.head.our_routes_to(to))
            .iter()
            .all(|route| route.contains("nhid") && !route.contains("src"))
    });
    assert_eq!(source(TAIL), "10.1.1.1");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn nexthop_objects_are_followed_when_routes_do_not_show_them() {
    let network = Network::new();
    network.head.sysctl("ipv4.nexthop_compat_mode=0");
    network.head.ip("nexthop add id 1 encap mpls 16004 via 10.1.1.2 dev north
         nexthop add id 2 group 1
         route add 10.9.9.4 nhid 2");
    let mut lab = Lab::on(network, "");
    let by_node = ero(&[label_with_nai(500, 1, &[address("10.9.9.4")])]);
    lab.pce.expect(Ask::initiate("gold", TAIL).with(by_node), "active");
    // The route's label leads to that very node, and so stands for the SID.
    assert_eq!(lab.delivers(TAIL), ("north", labels(&[16004])));

    lab.head.ip("nexthop replace id 1 encap mpls 16004 via 10.1.3.2 dev south");
    eventually("the member is followed", || lab.leaves(TAIL).0 == "south");
    lab.head.ip("nexthop delete id 1");
    lab.pce.hear("gold", "down");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_restart_keeps_the_preferred_source_of_a_route_that_ours_hides() {
    let mut lab = Lab::new("[[steering.rule]]\nprefixes = [\"10.0.0.0/16\"]");
    lab.head.ip("address add 10.8.0.1/32 dev lo\nroute add 10.0.0.0/8 via 10.1.3.2 src 10.8.0.1");
    lab.pce.expect(Ask::initiate("gold", TAIL).path(NORTH), "active");
    lab.daemon.stop(Signal::SIGKILL);
    lab.daemon.run();
    lab.pce = lab.listener.session();
    assert_eq!([TAIL, "10.0.7.1"].map(|to| lab.arrival(&lab.head, to).1), ["10.8.0.1"; 2]);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_neighbour_that_the_kernel_manages_stays_so() {
    let mut lab = Lab::new("");
    lab.north.ip("address delete 10.1.1.2/24 dev head");
    lab.head.ip("neighbor replace 10.1.1.2 dev north managed");
    lab.pce.ask(Ask::initiate("gold", TAIL).path(NORTH));
    eventually("it is missed", || lab.reason("gold").contains("does not answer"));
    lab.north.ip("address add 10.1.1.2/24 dev head");
    eventually("it is back", || lab.daemon.lsp("gold")["state"] == "active");
    assert!(lab.head.ip("neighbor show 10.1.1.2").contains("managed"));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_change_of_another_link_does_not_move_a_path_whose_route_a_rule_hides() {
    let rule = |table, prefix| {
        format!("[[steering.rule]]\ncolor = 10\ntable = {table}\nprefixes = [\"{prefix}\"]\n")
    };
    let mut lab = Lab::new(&(rule(254, "10.8.0.0/15") + &rule(209, "10.9.0.0/16")));
    lab.head.ip("rule add priority 20000 lookup 209\nroute add 10.9.9.0/24 via 10.1.3.2");
    lab.pce.expect(candidate("cover", 10, TAIL, 100, NORTH), "active");
    let by_node = ero(&[label_with_nai(16004, 1, &[address("10.9.9.4")])]);
    lab.pce.expect(Ask::initiate("hidden", "10.0.0.5").with(by_node), "active");
    lab.head.ip("link set client mtu 1400");
    assert_eq!(lab.delivers("10.0.0.5").0, "south");
    lab.pce.expect(Ask::initiate("last", "10.0.0.6").path(SOUTH), "active");
    assert!(lab.pce.unasked.is_empty(), "{:?}", lab.pce.unasked);
}
