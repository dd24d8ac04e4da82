//! Service routes in the kernel, from a scripted BGP peer.

use std::process::Command;

use nix::sys::signal::Signal;

use crate::continuity::without_loss;
use crate::network::*;
use crate::packets::{Outer, labels};
use crate::steering::candidate;
use crate::support::bgp::{Peering, Router, announce, ends_of_rib, withdraw};
use crate::support::bytes::*;
use crate::support::daemon::{Daemon, HEADEND};
use crate::support::eventually;
use crate::support::pce::Pce;

pub const FOUR: &str = "10.0.7.0/24";
pub const SIX: &str = "2001:db8:ffff:7::/64";
pub const INSIDE: [&str; 2] = ["10.0.7.1", "2001:db8:ffff:7::1"];

/// Only service routes enter its policies.
pub fn served(network: Network, config: &str) -> (Lab, Router, Peering) {
    let router = Router::new();
    let lab =
        Lab::on(network, &format!("{config}\n[steering]\nendpoints = false\n{}", router.table()));
    let peering = router.session();
    (lab, router, peering)
}

#[track_caller]
pub fn await_route(lab: &Lab, prefix: &str, part: &str) {
    eventually(&format!("{prefix} has {part:?}"), || match lab.head.our_routes_to(prefix) {
        routes if part.is_empty() => routes.is_empty(),
        routes => routes.contains(part),
    });
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn longest_match_holds_and_a_failover_needs_no_daemon() {
    let network = Network::new();
    network.head.ip("route add 10.0.7.0/24 via 10.1.3.2 metric 20\nroute add 10.0.7.128/25 via 10.1.3.2 metric 20");
    let (mut lab, _router, mut peering) = served(network, "");
    lab.pce.expect(candidate("north", 10, TAIL, 200, NORTH), "up");
    lab.pce.expect(candidate("south", 10, TAIL, 100, SOUTH), "up");
    peering.send(&[announce(FOUR, TAIL, &[10]), announce(SIX, "::ffff:10.0.0.4", &[10])].concat());
    lab.pce.hear("north", "active");
    await_route(&lab, SIX, "north");
    assert_eq!(INSIDE.map(|to| lab.delivers(to).1), [labels(&[16004]), labels(&[16004, 2])]);
    assert_eq!(lab.leaves("10.0.7.129"), ("south", Outer::None));
    let [inside, beside] = [INSIDE[0], "10.0.7.129"].map(|it| lab.daemon.show(&["routes", it]));
    assert!(inside[0]["policy"].is_string() && beside[0]["policy"].is_null(), "{inside} {beside}");
    assert!(beside.to_string().contains("10.0.7.128/25"), "{beside}");

    let group = |lab: &Lab| lab.head.our_routes_to(FOUR).split(' ').nth(2).unwrap().to_owned();
    let before = group(&lab);
    lab.daemon.signal(Signal::SIGSTOP);
    lab.north.ip("link set head down");
    eventually("the kernel has acted", || !lab.head.ip("nexthop show").contains("north"));
    assert_eq!(INSIDE.map(|to| lab.delivers(to).0), ["south"; 2]);
    lab.daemon.signal(Signal::SIGCONT);
    lab.north.ip("link set head up");
    await_route(&lab, FOUR, "north");
    assert_eq!((lab.delivers(INSIDE[0]).0, group(&lab)), ("north", before));

    lab.head.ip("route add 10.0.7.0/24 via 10.1.3.2");
    assert!(lab.daemon.command(&["show", "routes", FOUR]).contains("has metric 0, and wins"));
    lab.head.ip("route delete 10.0.7.0/24 metric 0 proto boot\nroute delete 10.0.7.0/24 proto 209");
    await_route(&lab, FOUR, "north");
    // Somebody else's route in the very place of ours is left alone.
    lab.head.ip("route replace 10.0.7.0/24 via 10.1.3.2 metric 7");
    eventually("it is noticed", || lab.reason("north").contains("is somebody else's route"));
    lab.head.ip("route delete 10.0.7.0/24 metric 7");
    await_route(&lab, FOUR, "north");

    peering.send(&[withdraw(FOUR), withdraw(SIX)].concat());
    eventually("nothing enters it", || lab.daemon.lsp("north")["state"] == "up");
    assert_eq!(lab.leaves(INSIDE[0]), ("south", Outer::None));
    lab.pce.expect(Ask::delete(0), "removed");
    eventually("nothing of ours is left", || lab.head.ours().is_empty());
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_route_drops_with_its_policy_and_comes_back_with_it() {
    let network = Network::new();
    network.head.ip("route add default via 10.1.3.2\nroute add ::/0 via 2001:db8:3::2");
    let (mut lab, _router, mut peering) = served(network, "");
    lab.pce.expect(candidate("other", 10, TAIL, 100, SOUTH), "up");
    let id = lab.pce.expect(candidate("strict", 20, TAIL, 100, NORTH).drop_upon_invalid(), "up");
    peering.send(&[FOUR, SIX].map(|it| announce(it, "::ffff:10.0.0.4", &[10, 20])).concat());
    await_route(&lab, SIX, "blackhole");

    lab.daemon.signal(Signal::SIGSTOP);
    lab.north.ip("link set head down");
    eventually("the kernel has acted", || !lab.head.ip("nexthop show").contains("north"));
    assert!(INSIDE.iter().all(|to| lab.drops(to)));
    lab.daemon.signal(Signal::SIGCONT);
    eventually("it drops", || lab.daemon.lsp("strict")["state"] == "dropping");
    assert!(INSIDE.iter().all(|to| lab.drops(to)));

    lab.north.ip("link set head up");
    await_route(&lab, SIX, "north");
    assert_eq!(INSIDE.map(|to| lab.delivers(to).0), ["north"; 2]);
    without_loss(&lab.network, &INSIDE, || {
        lab.pce.expect(Ask::delete(id), "removed");
        eventually("they have the next colour", || {
            let ours = lab.network.head.ours();
            !ours.contains("north") && !ours.contains("blackhole")
        });
        std::thread::sleep(std::time::Duration::from_millis(500));
    });
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn routes_outlast_the_session_and_the_daemon_until_end_of_rib() {
    let config = "[[on-demand]]\ncolor = 40\nsetup-type = 'srv6'";
    let (mut lab, router, mut peering) = served(Network::new(), config);
    lab.pce.expect(candidate("mpls", 10, TAIL, 100, NORTH), "up");
    let routes = [announce(FOUR, TAIL, &[10]), announce(SIX, TAIL6, &[40])].concat();
    peering.send(&[routes.clone(), announce("10.0.8.0/24", TAIL, &[10])].concat());
    let asked = lab.pce.wait_for(|heard| heard.name().starts_with("on-demand-40-"));
    lab.pce.ask(Ask::update(asked.plsp_id()).path(SOUTH6));
    await_route(&lab, SIX, "south");

    let Lab { network, daemon, .. } = &mut lab;
    without_loss(network, &INSIDE, || {
        drop(peering);
        eventually("they are stale", || daemon.show(&["routes"])[0]["stale"] == true);
        daemon.stop(Signal::SIGKILL);
        daemon.run();
        let mut peering = router.session();
        peering.send(&routes);
        eventually("two are back", || {
            daemon.show(&["routes"]).to_string().matches(r#""stale":false"#).count() == 2
        });
        assert_eq!(network.delivers("10.0.8.1").0, "north");
        peering.send(&ends_of_rib().concat());
        eventually("the third has gone", || network.head.our_routes_to("10.0.8.0/24").is_empty());
    });

    // `flush` takes them, and without End-of-RIB so does the stale time.
    daemon.stop(Signal::SIGKILL);
    assert!(Command::new(HEADEND).arg("flush").status().unwrap().success());
    assert_eq!(network.head.ours(), "");
    daemon.configure(&format!("{}[timers]\nstale-routes = 1", router.table()));
    daemon.run();
    let mut peering = router.session();
    peering.send(&routes);
    await_route(&lab, FOUR, "north");
    lab.daemon.stop(Signal::SIGKILL);
    lab.daemon.run();
    await_route(&lab, FOUR, "");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_coloured_default_captures_neither_the_pce_nor_a_first_sid() {
    let network = Network::new();
    network.tail.ip("route add 10.1.0.0/16 via 10.1.4.1");
    network.head.ip("route add default encap mpls 16004 via 10.1.3.2 metric 20");
    let (listener, router) = (network.tail.enter(|| Pce::at("10.0.9.9:0")), Router::new());
    let daemon = Daemon::start("kernel", &(listener.table() + &router.table()));
    let (mut pce, mut peering) = (listener.session(), router.session());
    pce.expect(candidate("mpls", 10, TAIL, 100, NORTH), "active");
    pce.expect(candidate("srv6", 20, TAIL6, 100, SOUTH6), "active");
    peering.send(&announce("0.0.0.0/0", TAIL, &[10]));
    peering.send(&announce("fc00:3::1/128", TAIL6, &[20]));
    eventually("both are in", || network.head.our_routes_to("fc00:3::1/128").contains("metric 7"));
    assert_eq!(network.delivers(INSIDE[0]).0, "north");
    assert_eq!(network.delivers(TAIL6).0, "south");
    assert_eq!(network.leaves_from(&network.head, "10.0.9.9").0, "south");

    // zebra 10 would withdraw this route for ours, so ours stands back.
    network.head.ip("route add fc00:3::/64 via 2001:db8:3::2 proto bgp");
    peering.send(&announce("fc00:3::/64", TAIL6, &[20]));
    eventually("it says so", || {
        let shown = daemon.try_command(&["show", "routes", "fc00:3::/64"]).stdout;
        String::from_utf8(shown).unwrap().contains("it is the route to fc00:3::1")
    });
    assert_eq!(network.head.our_routes_to("fc00:3::/64"), "");
    network.head.ip("route add fc00:3::/96 via 2001:db8:3::2");
    eventually("it no longer is", || !network.head.our_routes_to("fc00:3::/64").is_empty());

    peering.send(
        &[withdraw("0.0.0.0/0"), withdraw("fc00:3::1/128"), withdraw("fc00:3::/64")].concat(),
    );
    pce.expect(Ask::delete(0), "removed");
    eventually("nothing of ours is left", || network.head.ours().is_empty());
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_route_stands_back_for_a_connected_subnet_and_for_the_igp() {
    let network = Network::new();
    network.head.ip("route add 10.0.7.0/24 via 10.1.3.2 proto ospf metric 20");
    let (mut lab, _router, mut peering) = served(network, "");
    lab.pce.expect(candidate("gold", 10, TAIL, 100, NORTH), "up");
    let prefixes = [FOUR, "2001:db8:3::/64", SIX];
    peering.send(&prefixes.map(|it| announce(it, "::ffff:10.0.0.4", &[10])).concat());
    await_route(&lab, SIX, "north");
    assert_eq!([INSIDE[0], "2001:db8:3::2"].map(|to| lab.leaves(to).0), ["south"; 2]);
    let route = &lab.daemon.show(&["routes", FOUR])[0];
    assert!(route["policy"].is_null() && route.to_string().contains("protocol 188"), "{route}");

    lab.head.ip("address add 2001:db8:ffff:7::9/64 dev south");
    await_route(&lab, SIX, "");
    // The IGP's route goes unannounced.
    lab.head.ip("link set south down");
    prefixes.iter().for_each(|prefix| await_route(&lab, prefix, "north"));
    assert_eq!(lab.delivers(INSIDE[0]).0, "north");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_stale_route_keeps_its_exit_sid_when_its_lsp_is_forgotten() {
    let network = Network::new();
    network.head.ip("link add red type vrf table 7");
    let (mut lab, router, mut peering) = served(network, "");
    lab.pce.expect(candidate("gold", 10, TAIL6, 100, NORTH6), "up");
    peering.send(&announce(SIX, TAIL6, &[10]));
    lab.pce.hear("gold", "active");
    lab.daemon.stop(Signal::SIGKILL);
    std::fs::remove_dir_all(lab.daemon.path("state")).unwrap();
    lab.daemon.run();
    lab.pce = lab.listener.session();
    lab.pce.expect(candidate("later", 20, TAIL, 100, SOUTH), "up");
    assert_eq!(lab.delivers(INSIDE[1]).0, "north");

    let mut peering = router.session();
    peering.send(&ends_of_rib().concat());
    lab.pce.expect(Ask::delete(0), "removed");
    eventually("nothing of ours is left", || lab.head.ours().is_empty());
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn after_a_restart_routes_follow_their_own_policies_before_bgp_is_back() {
    let (mut lab, _router, mut peering) = served(Network::new(), "");
    // One path for both, so their nexthops do not tell them apart.
    let [ten, twenty] = [("ten", 10), ("twenty", 20)]
        .map(|(name, color)| lab.pce.expect(candidate(name, color, TAIL, 100, NORTH), "up"));
    lab.pce.expect(candidate("backup", 20, TAIL, 50, SOUTH), "up");
    peering.send(&[announce(FOUR, TAIL, &[10]), announce(SIX, "::ffff:10.0.0.4", &[20])].concat());
    [FOUR, SIX].iter().for_each(|prefix| await_route(&lab, prefix, "north"));

    let Lab { network, daemon, listener, pce } = &mut lab;
    without_loss(network, &INSIDE, || {
        daemon.stop(Signal::SIGKILL);
        daemon.run();
        *pce = listener.session();
        pce.ask(Ask::update(ten).path(SOUTH));
        eventually("it has the new path", || !network.head.our_routes_to(FOUR).contains("north"));
    });
    assert_eq!(INSIDE.map(|to| lab.delivers(to).0), ["south", "north"]);
    let route = &lab.daemon.show(&["routes", SIX])[0];
    assert!(route["stale"] == true && route["policy"] == "color-20-to-10.0.0.4", "{route}");

    // The link stays up, so the kernel does nothing by itself.
    lab.head.mpls("route delete 16002");
    lab.pce.hear("backup", "active");
    assert_eq!(lab.delivers(INSIDE[1]).0, "south");
    lab.pce.expect(Ask::delete(twenty), "removed");
    lab.pce.expect(Ask::delete(ten), "removed");
    await_route(&lab, FOUR, "");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_route_that_stood_back_enters_when_the_other_is_replaced_or_loses_its_address() {
    let network = Network::new();
    network.head.ip("address add 10.9.0.1/24 dev south
         route add 10.0.7.0/24 via 10.1.3.2 proto ospf metric 20
         route add 10.0.8.0/24 via 10.9.0.2 src 10.9.0.1 proto ospf metric 20");
    let (mut lab, _router, mut peering) = served(network, "");
    lab.pce.expect(candidate("gold", 10, TAIL, 100, NORTH), "up");
    let prefixes = [FOUR, "10.0.8.0/24", SIX];
    peering.send(&prefixes.map(|it| announce(it, "::ffff:10.0.0.4", &[10])).concat());
    await_route(&lab, SIX, "north");
    // As zebra does it: the IGP's route is never deleted.
    lab.head.ip("route replace 10.0.7.0/24 via 10.1.3.2 proto bgp metric 20");
    await_route(&lab, FOUR, "north");
    assert_eq!(lab.head.our_routes_to(prefixes[1]), "");
    lab.head.ip("address delete 10.9.0.1/24 dev south");
    await_route(&lab, prefixes[1], "north");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_route_that_stood_back_does_not_capture_the_pce_when_it_enters() {
    let network = Network::new();
    network.tail.ip("route add 10.1.0.0/16 via 10.1.4.1");
    network.head.ip("route add default encap mpls 16004 via 10.1.3.2 metric 20
         route add 10.0.9.0/24 encap mpls 16004 via 10.1.3.2 proto ospf metric 20");
    let (listener, router) = (network.tail.enter(|| Pce::at("10.0.9.9:0")), Router::new());
    let _daemon = Daemon::start("kernel", &(listener.table() + &router.table()));
    let (mut pce, mut peering) = (listener.session(), router.session());
    pce.expect(candidate("gold", 10, TAIL, 100, NORTH), "active");
    peering.send(&["10.0.9.0/24", SIX].map(|it| announce(it, "::ffff:10.0.0.4", &[10])).concat());
    eventually("they have come", || !network.head.our_routes_to(SIX).is_empty());
    network.head.ip("route delete 10.0.9.0/24 proto ospf");
    eventually("it is in", || !network.head.our_routes_to("10.0.9.0/24").is_empty());
    assert_eq!(["10.0.9.1", "10.0.9.9"].map(|to| network.leaves(to).0), ["north", "south"]);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_route_changes_its_colour_and_next_hop_without_loss_and_is_put_back_with_its_nexthops() {
    let (mut lab, _router, mut peering) = served(Network::new(), "");
    lab.pce.expect(candidate("strict", 10, TAIL, 100, NORTH).drop_upon_invalid(), "up");
    lab.pce.expect(candidate("other", 20, TAIL6, 100, SOUTH), "up");
    let mut give = |next_hop, color, link| {
        peering.send(&[FOUR, SIX].map(|it| announce(it, next_hop, &[color])).concat());
        [FOUR, SIX].iter().for_each(|prefix| await_route(&lab, prefix, link));
    };
    give("::ffff:10.0.0.4", 10, "north");
    without_loss(&lab.network, &INSIDE, || {
        give(TAIL6, 20, "south");
        eventually("they no longer drop", || !lab.head.ours().contains("blackhole"));
        give("::ffff:10.0.0.4", 10, "north");
        std::thread::sleep(std::time::Duration::from_millis(500));
    });
    let deletion = format!("route delete {FOUR} metric 8\nroute delete {SIX} metric 7");
    for vandal in ["nexthop flush protocol 209", &deletion] {
        lab.head.ip(vandal);
        for part in ["north", "blackhole"] {
            [FOUR, SIX].iter().for_each(|prefix| await_route(&lab, prefix, part));
        }
        assert_eq!(INSIDE.map(|to| lab.delivers(to).0), ["north"; 2]);
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn probes_move_a_route_and_one_that_a_restart_has_left() {
    let (network, router) = (Network::both_ways(), Router::new());
    let lsp = |name, preference, via| {
        crate::probes::lsp(name, TAIL, preference, &format!("{via} 16004"))
            + &format!("reverse-path = '{via} 16001'\n")
    };
    let config =
        "[steering]\nendpoints = false\n[liveness]\nmode = 'loopback'\nwait-to-restore = 1\n";
    let config = [config, &lsp("north", 200, 16002), &lsp("south", 100, 16003), &router.table()];
    let mut daemon = Daemon::start("kernel", &config.concat());
    let mut peering = router.session();
    peering.send(&announce(FOUR, TAIL, &[10]));
    let await_link = |link| {
        eventually(&format!("it goes {link}"), || {
            network.head.try_ip("route get 10.0.7.1").is_ok_and(|route| route.contains(link))
        });
        assert_eq!(network.delivers(INSIDE[0]).0, link);
    };
    await_link("north");
    network.set_north_silent(true);
    await_link("south");
    daemon.stop(Signal::SIGKILL);
    daemon.run();
    network.set_north_silent(false);
    await_link("north");
}
