//! Somebody else's route to a prefix of ours begins or ceases to count, and nothing announces it.

use nix::sys::signal::Signal;

use crate::continuity::without_loss;
use crate::faults::in_an_overrun;
use crate::network::*;
use crate::services::{FOUR, INSIDE, SIX, await_route, served};
use crate::steering::candidate;
use crate::support::bgp::announce;
use crate::support::bytes::*;
use crate::support::eventually;

const IGP_ROUTES: &str = "route add 10.0.7.0/24 via 10.1.3.2 proto ospf metric 20
    route add 2001:db8:ffff:7::/64 via 2001:db8:3::2 proto ospf metric 20";

fn set_ignoring(network: &Network, value: u8) {
    for family in ["ipv4", "ipv6"] {
        network.head.sysctl(&format!("{family}.conf.all.ignore_routes_with_linkdown={value}"));
    }
}

/// Lookups pass over the routes of a link without a carrier.
fn ignoring() -> Network {
    let network = Network::new();
    set_ignoring(&network, 1);
    network
}

fn steering(prefixes: &[&str], table: u32) -> String {
    format!(
        "[steering]\nendpoints = false\n[[steering.rule]]\nprefixes = {prefixes:?}\ntable = {table}"
    )
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_better_route_counts_only_while_it_has_a_carrier_or_needs_none() {
    // No lookup shows the second table, so that is scanned.
    for table in [254, 30] {
        let network = ignoring();
        network.head.ip(&format!(
            "route add {FOUR} via 10.1.3.2 table {table}\nrule add iif client lookup 30"
        ));
        let mut lab = Lab::on(network, &steering(&[FOUR], table));
        lab.pce.expect(Ask::initiate("gold", TAIL).path(NORTH), "up");
        lab.south.ip("link set head down");
        lab.pce.hear("gold", "active");
        assert_eq!(lab.delivers(INSIDE[0]).0, "north");

        set_ignoring(&lab, 0);
        lab.pce.hear("gold", "up");
        assert!(lab.drops(INSIDE[0]));
        set_ignoring(&lab, 1);
        lab.pce.hear("gold", "active");

        lab.south.ip("link set head up");
        lab.pce.hear("gold", "up");
        assert!(lab.reason("gold").contains("has metric 0, and wins"), "{}", lab.reason("gold"));
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_first_sid_behind_a_steered_prefix_takes_the_route_that_has_a_carrier() {
    let network = ignoring();
    network.head.ip("route add fc00:4::/48 via 2001:db8:1::2 metric 20
         route add fc00:4::/48 via 2001:db8:3::2 metric 30");
    let mut lab = Lab::on(network, &steering(&["fc00:4::/64", SIX], 254));
    lab.pce.expect(Ask::initiate("gold", TAIL6).path("fc00:4::6").drop_upon_invalid(), "active");
    assert_eq!(lab.delivers(INSIDE[1]).0, "north");
    for (state, link) in [("down", "south"), ("up", "north")] {
        lab.north.ip(&format!("link set head {state}"));
        await_route(&lab, "fc00:4::6/128", link);
        await_route(&lab, SIX, link);
        assert_eq!(lab.delivers(INSIDE[1]).0, link);
    }
}

/// Two service routes enter a policy, and have to stand back after `change`.
fn stand_back_after(network: Network, change: impl FnOnce(&mut Lab)) {
    let (mut lab, _router, mut peering) = served(network, "");
    lab.pce.expect(candidate("gold", 10, TAIL, 100, NORTH), "up");
    let prefixes = [FOUR, SIX, "10.0.8.0/24"];
    peering.send(&prefixes.map(|it| announce(it, "::ffff:10.0.0.4", &[10])).concat());
    prefixes.iter().for_each(|prefix| await_route(&lab, prefix, "north"));
    change(&mut lab);
    [FOUR, SIX].iter().for_each(|prefix| await_route(&lab, prefix, ""));
    assert_eq!(INSIDE.map(|to| lab.leaves(to).0), ["south"; 2]);
    assert_eq!(lab.delivers("10.0.8.1").0, "north");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_service_route_stands_back_when_the_igps_has_its_carrier_again() {
    let network = ignoring();
    network.head.ip(IGP_ROUTES);
    network.south.ip("link set head down");
    eventually("both are dead", || {
        (network.head.ip("route show proto ospf") + &network.head.ip6("route show proto ospf"))
            .matches("dead")
            .count()
            == 2
    });
    stand_back_after(network, |lab| _ = lab.south.ip("link set head up"));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_service_route_stands_back_for_one_that_came_while_the_daemon_was_stopped() {
    stand_back_after(Network::new(), |lab| {
        lab.daemon.stop(Signal::SIGKILL);
        lab.head.ip(IGP_ROUTES);
        lab.daemon.run();
    });
}

fn add_igp_routes_in_an_overrun(lab: &mut Lab) {
    in_an_overrun(lab, || lab.head.ip(IGP_ROUTES));
    lab.daemon.wait_for_log("notifications were lost");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_service_route_stands_back_for_one_whose_announcement_was_lost() {
    stand_back_after(Network::new(), add_igp_routes_in_an_overrun);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_service_route_that_drops_stands_back_too() {
    let (mut lab, _router, mut peering) = served(Network::new(), "");
    lab.pce.expect(candidate("gold", 10, TAIL, 100, NORTH).drop_upon_invalid(), "up");
    let prefixes = [FOUR, SIX, "10.0.8.0/24"];
    peering.send(&prefixes.map(|it| announce(it, "::ffff:10.0.0.4", &[10])).concat());
    prefixes.iter().for_each(|prefix| await_route(&lab, prefix, "north"));
    lab.head.mpls("route delete 16002");
    eventually("only blackholes are left", || !lab.head.ours().contains("north"));

    add_igp_routes_in_an_overrun(&mut lab);
    eventually("both have gone", || {
        [FOUR, SIX].iter().all(|prefix| lab.head.our_routes_to(prefix).is_empty())
    });
    assert!(lab.head.our_routes_to("10.0.8.0/24").contains("blackhole"));
    lab.head.mpls("route add 16002 via inet 10.1.1.2 dev north");
    await_route(&lab, "10.0.8.0/24", "north");
    assert_eq!(INSIDE.map(|to| lab.leaves(to).0), ["south"; 2]);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn the_search_for_such_routes_moves_no_service_route_that_is_to_stay() {
    let network = ignoring();
    network.head.ip("route add blackhole 10.0.6.0/23 proto 196 metric 20
         route add blackhole 10.0.7.0/24 proto bgp metric 20
         route add 10.0.8.0/24 via 10.1.3.2 proto bgp metric 20
         route add 10.0.8.0/24 via 10.1.3.2 proto ospf metric 30
         route add 2001:db8:ffff:7::/64 via 2001:db8:3::2 proto bgp metric 20
         route add 2001:db8:ffff:7::/64 via 2001:db8:3::2 proto ospf metric 30");
    let (mut lab, _router, mut peering) = served(network, "");
    lab.pce.expect(candidate("gold", 10, TAIL, 100, NORTH), "up");
    let prefixes = [FOUR, SIX, "10.0.8.0/24"];
    peering.send(&prefixes.map(|it| announce(it, "::ffff:10.0.0.4", &[10])).concat());
    prefixes.iter().for_each(|prefix| await_route(&lab, prefix, "north"));
    without_loss(&lab.network, &[INSIDE[0], INSIDE[1], "10.0.8.1"], || {
        for mtu in 1400..1440 {
            lab.head.ip(&format!("link set south mtu {mtu}"));
        }
    });
}
