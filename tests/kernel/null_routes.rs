//! An operator has the router reject a prefix that BGP has coloured.

use std::thread::sleep;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::continuity::{Monitor, without_loss};
use crate::faults::in_an_overrun;
use crate::network::*;
use crate::services::{FOUR, INSIDE, SIX, await_route, served};
use crate::steering::candidate;
use crate::support::bgp::{Peering, Router, announce};
use crate::support::eventually;
use crate::support::frr::Frr;

/// The prefixes that no null route names.
const OTHERS: [&str; 2] = ["10.0.6.0/24", "2001:db8:ffff:6::/64"];

const OVER_OBJECTS: &str = "route add 10.0.7.0/24 nhid 4 proto 196 metric 20
    route add 2001:db8:ffff:7::/64 nhid 6 proto 196 metric 20";

/// Null routes as FRR's staticd has them installed.
fn null_routes(verb: &str, kind: &str) -> String {
    [FOUR, SIX].map(|it| format!("route {verb} {kind} {it} proto 196 metric 20\n")).concat()
}

/// A lookup of any of the four prefixes is rejected, whether or not it has a null route.
fn aggregated() -> Network {
    let network = Network::new();
    network.head.ip("route add blackhole 10.0.6.0/23 proto 196 metric 20
         route add unreachable 2001:db8:ffff:6::/63 proto 196 metric 20");
    network
}

fn coloured(network: Network) -> (Lab, Router, Peering) {
    let (mut lab, router, mut peering) = served(network, "");
    lab.pce.expect(candidate("gold", 10, TAIL, 100, NORTH), "up");
    let prefixes = [FOUR, SIX, OTHERS[0], OTHERS[1]];
    peering.send(&prefixes.map(|it| announce(it, "::ffff:10.0.0.4", &[10])).concat());
    OTHERS.iter().for_each(|prefix| await_route(&lab, prefix, "nhid"));
    (lab, router, peering)
}

fn lengthen_tables(network: &Network, count: u32) {
    let four = (0..count).map(|n| format!("route add blackhole 9.{}.{}.0/24\n", n / 256, n % 256));
    let six = (0..count).map(|n| format!("route add blackhole 2001:db8:bbbb:{n:x}::/64\n"));
    network.head.ip(&four.chain(six).collect::<String>());
}

/// All four prefixes enter their policy. A change of a nexthop object announces no route.
fn steered() -> (Lab, Router, Peering) {
    let network = aggregated();
    network.head.sysctl("ipv4.nexthop_compat_mode=0");
    let (lab, router, peering) = coloured(network);
    await_steered(&lab);
    (lab, router, peering)
}

fn objects_reject(lab: &Lab) {
    lab.head.ip("nexthop replace id 4 blackhole");
    lab.head.ip6("nexthop replace id 6 blackhole");
}

fn objects_forward(lab: &Lab) {
    lab.head.ip("nexthop replace id 4 via 10.1.3.2 dev south");
    lab.head.ip6("nexthop replace id 6 via 2001:db8:3::2 dev south");
}

/// Any news of a link has the routes that stand back judged again.
fn judge_again(lab: &Lab) {
    lab.head.ip("link set south mtu 1400");
    sleep(Duration::from_secs(1));
}

#[track_caller]
fn await_outranked(lab: &Lab) {
    for prefix in [FOUR, SIX] {
        eventually(&format!("{prefix} stands back"), || {
            let shown = lab.daemon.command(&["show", "routes", prefix]);
            shown.contains("the router prefers its own route to it, of protocol 196")
        });
    }
}

#[track_caller]
fn await_rejected(lab: &Lab) {
    await_outranked(lab);
    assert!(INSIDE.iter().all(|to| lab.drops(to)));
    assert_eq!(["10.0.6.1", "2001:db8:ffff:6::1"].map(|to| lab.delivers(to).0), ["north"; 2]);
}

#[track_caller]
fn await_steered(lab: &Lab) {
    [FOUR, SIX].iter().for_each(|prefix| await_route(lab, prefix, "nhid"));
    assert_eq!(INSIDE.map(|to| lab.delivers(to).0), ["north"; 2]);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_service_route_stands_back_while_its_prefix_has_a_null_route() {
    let (lab, _router, _peering) = coloured(aggregated());
    for kind in ["blackhole", "unreachable", "prohibit"] {
        await_steered(&lab);
        lab.head.ip(&null_routes("add", kind));
        await_rejected(&lab);
        lab.head.ip(&null_routes("delete", kind));
    }
    lab.head.ip(&null_routes("add", "blackhole"));
    await_rejected(&lab);
    // BGP's own aggregate takes their place, and is no reason to stand back.
    lab.head.ip(&null_routes("replace", "blackhole").replace("196", "bgp"));
    await_steered(&lab);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn null_routes_count_that_come_and_go_unannounced() {
    let (mut lab, _router, _peering) = coloured(aggregated());
    in_an_overrun(&lab, || lab.head.ip(&null_routes("add", "blackhole")));
    await_rejected(&lab);
    in_an_overrun(&lab, || lab.head.ip(&null_routes("delete", "blackhole")));
    await_steered(&lab);

    lab.daemon.stop(Signal::SIGKILL);
    lab.head.ip(&null_routes("add", "blackhole"));
    lab.daemon.run();
    await_rejected(&lab);
}

/// zebra 10 would withdraw its null route for ours, were that there for a moment.
#[test]
#[ignore = "needs MPLS and SRv6"]
fn no_service_route_is_written_before_a_long_table_has_been_searched_for_null_routes() {
    let network = aggregated();
    lengthen_tables(&network, 2000);
    network.head.ip(&null_routes("add", "blackhole"));
    let monitor = Monitor::new();
    let (lab, _router, _peering) = coloured(network);
    await_rejected(&lab);
    assert!(!monitor.changes().contains(&libc::RTM_DELROUTE));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn the_null_routes_of_frrs_staticd_stay() {
    let network = Network::new();
    let mut frr = Frr::new("");
    frr.start("staticd", &format!("ip route {FOUR} blackhole\nipv6 route {SIX} reject\n"), &[]);
    eventually("zebra has installed them", || {
        network.head.ip("route show proto 196").contains(FOUR)
            && network.head.ip6("route show proto 196").contains(SIX)
    });
    let (lab, _router, _peering) = coloured(network);
    await_rejected(&lab);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn show_says_that_a_null_route_wins_by_its_metric() {
    let (lab, _router, _peering) = steered();
    for (prefix, inside) in [FOUR, SIX].into_iter().zip(INSIDE) {
        let is_said =
            || lab.daemon.command(&["show", "routes", prefix]).contains("rejects its packets");
        assert!(!is_said());
        lab.head.ip(&format!("route add blackhole {prefix} metric 1"));
        assert!(lab.drops(inside) && is_said());
    }
}

/// A quarter of each prefix has no longer route, and is the null route's to drop.
#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_null_route_stays_that_has_longer_routes_in_it() {
    let (mut lab, _router, _peering) = steered();
    lab.head.ip("route add 10.0.7.0/25 via 10.1.3.2 proto bgp metric 20
         route add 10.0.7.192/26 via 10.1.3.2 proto bgp metric 20
         route add 2001:db8:ffff:7::/65 via 2001:db8:3::2 proto bgp metric 20
         route add 2001:db8:ffff:7:c000::/66 via 2001:db8:3::2 proto bgp metric 20");
    let await_dropped = |lab: &Lab| {
        await_outranked(lab);
        assert!(["10.0.7.129", "2001:db8:ffff:7:8000::1"].iter().all(|to| lab.drops(to)));
    };
    lab.head.ip(&null_routes("add", "blackhole"));
    await_dropped(&lab);

    lab.head.ip(&null_routes("delete", "blackhole"));
    [FOUR, SIX].iter().for_each(|prefix| await_route(&lab, prefix, "nhid"));
    lab.daemon.stop(Signal::SIGKILL);
    lab.head.ip(&null_routes("add", "blackhole"));
    lab.daemon.run();
    await_dropped(&lab);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_null_route_stays_when_another_is_appended_at_its_metric() {
    let (lab, _router, _peering) = steered();
    lab.head.ip(&null_routes("add", "blackhole"));
    await_rejected(&lab);
    lab.head.ip("route append 10.0.7.0/24 via 10.1.3.2 proto bgp metric 20
         route append 2001:db8:ffff:7::/64 via 2001:db8:3::2 proto bgp metric 20");
    judge_again(&lab);
    await_rejected(&lab);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_static_route_stays_whose_object_becomes_a_blackhole() {
    let (lab, _router, _peering) = steered();
    objects_forward(&lab);
    lab.head.ip(OVER_OBJECTS);
    await_outranked(&lab);
    objects_reject(&lab);
    judge_again(&lab);
    await_rejected(&lab);
    lab.head.ip("nexthop delete id 4\nnexthop delete id 6");
    await_steered(&lab);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_deleted_route_is_forgotten_whose_object_once_was_a_blackhole() {
    let (lab, _router, _peering) = steered();
    objects_reject(&lab);
    lab.head.ip(OVER_OBJECTS);
    await_rejected(&lab);
    objects_forward(&lab);
    lab.head.ip(&OVER_OBJECTS.replace("add", "delete"));
    await_steered(&lab);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_null_route_is_forgotten_whose_object_went_before_it_was_heard_of() {
    let (lab, _router, _peering) = steered();
    lab.daemon.signal(Signal::SIGSTOP);
    objects_reject(&lab);
    lab.head.ip(OVER_OBJECTS);
    lab.head.ip("nexthop delete id 4\nnexthop delete id 6");
    lab.daemon.signal(Signal::SIGCONT);
    sleep(Duration::from_secs(1));
    await_steered(&lab);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_restart_under_a_blackhole_aggregate_loses_no_packet() {
    let (mut lab, _router, _peering) = steered();
    without_loss(&lab.network, &INSIDE, || {
        lab.daemon.stop(Signal::SIGKILL);
        lab.daemon.run();
        sleep(Duration::from_secs(2));
    });
}

/// The aggregate would drop its packets meanwhile.
#[test]
#[ignore = "needs MPLS and SRv6"]
fn no_service_route_waits_for_the_search_that_follows_an_overrun() {
    let (lab, _router, _peering) = steered();
    in_an_overrun(&lab, || lengthen_tables(&lab, 10_000));
    lab.daemon.wait_for_log("notifications were lost");
    lab.head.ip("route add 10.0.7.0/24 via 10.1.3.2 proto ospf metric 20
         route delete 10.0.7.0/24 proto ospf");
    for _ in 0..5 {
        let shown = lab.daemon.command(&["show", "routes", FOUR]);
        assert!(!shown.contains("being searched"), "{shown}");
    }
    await_steered(&lab);
}
