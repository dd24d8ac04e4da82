//! The kernel fails over by itself, and counts each path's packets.

use std::sync::atomic::{AtomicBool, Ordering};

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::continuity::Monitor;
use crate::network::*;
use crate::packets::{PORT, receiver, send};
use crate::steering::{candidate, northern_share, weighted};
use crate::support::bytes::*;
use crate::support::eventually;

fn cut_north(lab: &Lab) {
    lab.north.ip("link set head down");
    eventually("the kernel has acted", || !lab.head.ip("nexthop show").contains("dev north"));
}

fn mend_north(lab: &Lab) {
    lab.north.ip("link set head up\nroute replace fc00:2::1 encap seg6local action End dev head");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn traffic_goes_on_over_the_backup_while_the_daemon_is_stopped() {
    let network = Network::new().with_client_in_a_vrf();
    let other = network.attach("other", 6);
    let rules = "[policy]\ndrop-upon-invalid = true
        [[steering.rule]]\ncolor = 10\ntable = 7\nprefixes = [\"10.0.7.0/24\", \"2001:db8:ffff:7::/64\"]
        [[steering.rule]]\ncolor = 20\ntable = 7\nprefixes = [\"2001:db8:ffff:8::/64\"]
        [[steering.rule]]\ncolor = 30\ntable = 7\nprefixes = [\"10.0.9.0/24\"]";
    let mut lab = Lab::on(network, rules);
    let policies = [
        (10, TAIL, NORTH, SOUTH),
        (20, TAIL6, NORTH6, SOUTH6),
        (30, "10.0.0.5", NORTH, SOUTH6_FOR_4),
    ];
    for (color, endpoint, north, south) in policies {
        lab.pce.expect(candidate(&format!("best {color}"), color, endpoint, 300, north), "active");
        // The next best would fail with it, and is passed over.
        lab.pce.expect(candidate(&format!("twin {color}"), color, endpoint, 200, north), "up");
        lab.pce.expect(candidate(&format!("spare {color}"), color, endpoint, 100, south), "up");
    }
    let all_leave_by = |lab: &Lab, link| {
        for to in ["10.0.7.1", "2001:db8:ffff:7::1", "2001:db8:ffff:8::1", "10.0.9.1"] {
            assert_eq!(lab.delivers(to).0, link, "{to}");
        }
        for (from, to) in [&other, &lab.head].into_iter().flat_map(|it| [(it, TAIL), (it, TAIL6)]) {
            assert_eq!(lab.delivers_from(from, to).0, link, "{to}");
        }
        assert_eq!(lab.spread((1..=200).map(|it| format!("10.0.7.{it}"))), [(link, 200)].into());
    };
    for _ in 0..2 {
        all_leave_by(&lab, "north");
        lab.daemon.signal(Signal::SIGSTOP);
        cut_north(&lab);
        all_leave_by(&lab, "south");

        lab.daemon.signal(Signal::SIGCONT);
        policies.iter().for_each(|it| drop(lab.pce.hear(&format!("spare {}", it.0), "active")));
        all_leave_by(&lab, "south");
        mend_north(&lab);
        policies.iter().for_each(|it| drop(lab.pce.hear(&format!("best {}", it.0), "active")));
        lab.pce.unasked.clear();
    }
}

/// The kernel takes a group and its routes with the old link, just as we give it the new members.
#[test]
#[ignore = "needs MPLS and SRv6"]
fn paths_that_are_leaving_a_link_when_it_fails_keep_their_routes() {
    let mut lab = Lab::new("");
    let endpoints: Vec<_> = (1..=100).map(|host| format!("10.0.1.{host}")).collect();
    for endpoint in &endpoints {
        lab.pce.expect(Ask::initiate(endpoint, endpoint).path(NORTH), "active");
    }
    for _ in 0..3 {
        lab.head.mpls("route replace 16002 via inet 10.1.3.2 dev south");
        eventually("the first has moved", || lab.head.ours().contains("dev south"));
        lab.head.ip("link set north down");
        lab.await_deliveries(&lab.client, endpoints.iter().map(|to| (to.clone(), vec!["south"])));

        lab.head.mpls("link set north up\nroute replace 16002 via inet 10.1.1.2 dev north");
        lab.await_deliveries(&lab.client, endpoints.iter().map(|to| (to.clone(), vec!["north"])));
    }
    assert!(!lab.daemon.log().contains("without create"));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn an_srv6_binding_sid_fails_over_in_the_kernel() {
    let mut lab = Lab::new("");
    for (name, preference, path, state) in
        [("best", 200, NORTH6, "active"), ("spare", 100, SOUTH6, "up")]
    {
        lab.pce
            .expect(candidate(name, 10, TAIL6, preference, path).tlv(binding("fc00:1::b")), state);
    }
    lab.client.ip(
        "route add 2001:db8:ffff:9::/64 encap seg6 mode encap segs fc00:1::b,fc00:4::6 dev head",
    );
    assert_eq!(lab.leaves("2001:db8:ffff:9::1").0, "north");
    lab.daemon.signal(Signal::SIGSTOP);
    cut_north(&lab);
    assert_eq!(lab.leaves("2001:db8:ffff:9::1").0, "south");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn weighted_lists_keep_their_shares_beside_a_backup_that_carries_nothing() {
    let network = Network::new();
    let _third = network.attach("third", 6);
    network.head.mpls("route add 16006 via inet 10.1.6.1 dev third");
    let mut lab = Lab::on(network, "[[steering.rule]]\ncolor = 10\nprefixes = [\"10.0.32.0/19\"]");
    let split = weighted(Ask::initiate("split", TAIL), NORTH, SOUTH);
    lab.pce.expect(split.with(policy(10, TAIL, 200, 200)), "active");
    lab.pce.expect(candidate("spare", 10, TAIL, 100, "16006 16004"), "up");
    assert!(lab.head.our_routes_to(TAIL).contains("dev third"));
    // Every packet has to leave by north or south for this to return.
    let share = northern_share(&lab);
    assert!((0.68..0.82).contains(&share), "{share} of the flows went north");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn no_change_of_path_rewrites_a_route_and_nor_does_a_restart() {
    let network = Network::new();
    // Or the kernel itself announces each route of a group that changes.
    network.head.sysctl("ipv4.nexthop_compat_mode=0");
    let prefixes: Vec<_> =
        (0..1000).map(|it| format!("10.0.{}.{}/30", 32 + it / 64, it % 64 * 4)).collect();
    let mut lab =
        Lab::on(network, &format!("[[steering.rule]]\ncolor = 10\nprefixes = {prefixes:?}"));
    let best = lab.pce.expect(candidate("best", 10, TAIL, 200, NORTH), "active");
    let routes = |lab: &Lab| lab.head.ip("route show table all proto 209");
    let installed = routes(&lab);
    assert_eq!(installed.lines().count(), 1001);
    let monitor = Monitor::new();
    let last_leaves_by = |lab: &Lab| lab.delivers("10.0.47.157").0;

    lab.pce.expect(Ask::update(best).path(SOUTH6_FOR_4), "active");
    assert_eq!(last_leaves_by(&lab), "south");
    lab.pce.expect(Ask::update(best).path(NORTH), "active");
    lab.pce.expect(candidate("spare", 10, TAIL, 100, SOUTH), "up");
    lab.head.mpls("route delete 16002");
    lab.pce.hear("spare", "active");
    assert_eq!(last_leaves_by(&lab), "south");
    lab.head.mpls("route add 16002 via inet 10.1.1.2 dev north");
    lab.pce.hear("best", "active");
    assert_eq!(last_leaves_by(&lab), "north");

    lab.daemon.stop(Signal::SIGKILL);
    cut_north(&lab);
    lab.daemon.run();
    lab.pce = lab.listener.session();
    assert_eq!(last_leaves_by(&lab), "south");
    mend_north(&lab);
    lab.pce.hear("best", "active");
    assert_eq!(last_leaves_by(&lab), "north");
    assert_eq!(routes(&lab), installed);
    assert_eq!(monitor.ip_route_changes(), 0);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn an_ipv4_policy_needs_no_ipv6_on_its_link() {
    let network = Network::new();
    network.head.sysctl("ipv6.conf.north.disable_ipv6=1");
    let mut lab = Lab::on(network, "");
    lab.pce.expect(Ask::initiate("gold", TAIL).path(NORTH), "active");
    assert_eq!(lab.delivers(TAIL).0, "north");
}

fn kernel_counts() -> bool {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let mut numbers = release.split(['.', '-']).map(|number| number.parse::<u32>().unwrap_or(0));
    (numbers.next(), numbers.next()) >= (Some(6), Some(9))
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn each_path_has_its_packet_count_where_the_kernel_keeps_one() {
    let mut lab = Lab::new("[[steering.rule]]\ncolor = 10\nprefixes = [\"2001:db8:ffff:7::/64\"]");
    let best = lab.pce.expect(candidate("best", 10, TAIL, 200, NORTH), "active");
    let deliver = |lab: &Lab, count, to: &str| {
        let receiver = receiver(&lab.tail, PORT);
        send(&lab.client, 0, std::iter::repeat_n(to.into(), count));
        (0..count).for_each(|_| assert!(receiver.recv(&mut [0; 64]).is_ok()));
    };
    let counts = |lab: &Lab| ["best", "spare"].map(|name| lab.daemon.lsp(name)["packets"].take());
    deliver(&lab, 10, TAIL);
    deliver(&lab, 5, "2001:db8:ffff:7::1");
    lab.pce.expect(candidate("spare", 10, TAIL, 100, SOUTH), "up");
    if !kernel_counts() {
        assert_eq!(counts(&lab), [Value::Null, Value::Null]);
        return assert!(!lab.daemon.command(&["metrics"]).contains("lsp_packets_total{"));
    }
    assert_eq!(counts(&lab), [15, 0]);

    // The kernel starts from zero at each change of the group, and we do not.
    deliver(&lab, 3, TAIL);
    lab.pce.expect(Ask::update(best).path("16002 16004 0"), "active");
    deliver(&lab, 2, TAIL);
    assert_eq!(counts(&lab), [20, 0]);
    cut_north(&lab);
    lab.pce.hear("spare", "active");
    deliver(&lab, 7, TAIL);
    assert_eq!(counts(&lab), [20, 7]);

    let shown = lab.daemon.command(&["show", "lsps", "spare"]);
    assert!(shown.lines().any(|line| line.split_whitespace().eq(["packets", "7"])), "{shown}");
    let metrics = lab.daemon.command(&["metrics"]);
    assert!(metrics.contains("headend_lsp_packets_total{name=\"best\"} 20\n"), "{metrics}");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_path_fails_over_and_back_beside_many_routes_that_keep_changing() {
    let network = Network::new();
    let route = |verb: &str, number: u32| {
        format!("route {verb} 11.{}.{}.0/24 via 10.1.3.2\n", number >> 8, number & 0xFF)
    };
    network.head.ip(&(0..20_000).map(|number| route("add", number)).collect::<String>());
    network.head.ip("address add 10.8.0.1/32 dev lo");
    let mut lab = Lab::on(network, "");
    lab.pce.expect(candidate("best", 10, TAIL, 200, NORTH).tlv(binding("50001")), "active");
    lab.pce.expect(candidate("spare", 10, TAIL, 100, SOUTH), "up");
    // A label route fails over only if the daemon acts.
    lab.client.ip("route add 10.0.9.0/24 encap mpls 50001 via 10.1.5.2");

    let churn: String = (0..2000).map(|it| route("delete", it) + &route("add", it)).collect();
    let (Lab { pce, network, .. }, is_over) = (&mut lab, AtomicBool::new(false));
    std::thread::scope(|scope| {
        let rounds = (0..200).take_while(|_| !is_over.load(Ordering::Relaxed));
        let churner = scope.spawn(|| rounds.for_each(|_| drop(network.head.ip(&churn))));
        network.head.ip("address delete 10.8.0.1/32 dev lo");
        for (state, name, link) in [("down", "spare", "south"), ("up", "best", "north")] {
            network.north.ip(&format!("link set head {state}"));
            pce.hear(name, "active");
            assert_eq!(network.delivers("10.0.9.1").0, link);
        }
        assert!(!churner.is_finished(), "the daemon waited for the churn to end");
        is_over.store(true, Ordering::Relaxed);
    });
}
