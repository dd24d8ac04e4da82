//! Customers in VRFs and other tables get their policies, and nothing else through us.

use std::net::UdpSocket;
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::continuity::without_loss;
use crate::network::*;
use crate::packets::{MAGIC, Outer, PORT, Tap, labels, receiver};
use crate::steering::candidate;
use crate::support::bytes::*;
use crate::support::daemon::{Daemon, HEADEND};
use crate::support::eventually;
use crate::support::pce::Pce;

/// Colour 10 is SR-MPLS by north. The others are SRv6 by south.
const STEERED: [(u32, &str, &str); 4] = [
    (10, "10.0.7.1", "10.0.7.0/24"),
    (10, "2001:db8:ffff:7::1", "2001:db8:ffff:7::/64"),
    (20, "10.0.8.1", "10.0.8.0/24"),
    (30, "2001:db8:ffff:8::1", "2001:db8:ffff:8::/64"),
];

fn rule(color: u32, table: u32, prefixes: &[&str]) -> String {
    format!("[[steering.rule]]\ncolor = {color}\ntable = {table}\nprefixes = {prefixes:?}\n")
}

/// The prefixes are steered both in the client's VRF and in the main table, whose customer it
/// returns.
fn two_customers(config: &str) -> (Lab, Node) {
    let network = Network::new().with_client_in_a_vrf();
    let other = network.attach("other", 6);
    let rules = STEERED.map(|(color, _, prefix)| [7, 254].map(|it| rule(color, it, &[prefix])));
    let mut lab = Lab::on(network, &(config.to_owned() + &rules.concat().concat()));
    for (color, path) in [(10, NORTH), (20, SOUTH6_FOR_4), (30, SOUTH6)] {
        lab.pce.expect(candidate(&color.to_string(), color, TAIL, 100, path), "active");
    }
    (lab, other)
}

/// The VRF's packets go first: the kernel keeps the route of an SRv6 path's first packet.
#[track_caller]
fn both_are_carried(lab: &Lab, other: &Node) {
    for customer in [&lab.client, other] {
        for (color, address, _) in STEERED {
            let (link, outer) = lab.delivers_from(customer, address);
            match color {
                10 => assert!(link == "north" && matches!(outer, Outer::Labels(_)), "{outer:?}"),
                20 => assert_eq!((link, &*outer.segment_list()), ("south", "fc00:4::4 fc00:3::1")),
                _ => assert_eq!((link, &*outer.segment_list()), ("south", "fc00:4::6 fc00:3::1")),
            }
        }
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_vrfs_traffic_is_carried_whatever_its_default_route() {
    let (mut lab, other) = two_customers("");
    both_are_carried(&lab, &other);
    lab.head.ip("route add unreachable default table 7\nroute add unreachable ::/0 table 7");
    both_are_carried(&lab, &other);
    lab.head.ip("route replace default via 10.1.5.1 table 7
         route replace ::/0 via 2001:db8:5::1 table 7");
    both_are_carried(&lab, &other);

    // As the kernel's own guide to VRFs advises.
    let demote = "rule add priority 32765 lookup local\nrule delete priority 0";
    lab.head.ip(demote);
    lab.head.ip6(demote);
    eventually("a rule leads to the exit SIDs", || lab.head.ours().contains("\n1:"));
    both_are_carried(&lab, &other);

    lab.pce.expect(Ask::delete(0), "removed");
    eventually("nothing of ours is left", || lab.head.ours().is_empty());
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_vrfs_traffic_is_carried_when_reduced_encapsulation_is_asked_for() {
    let (lab, other) = two_customers("[srv6]\nencapsulation = \"reduced\"\n");
    lab.head.ip("route add ::/0 via 2001:db8:5::1 table 7");
    both_are_carried(&lab, &other);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_repair_of_the_route_to_the_first_sid_keeps_customers_apart() {
    let (mut lab, other) = two_customers("");
    lab.head.ip("route add ::/0 via 2001:db8:5::1 table 7");
    lab.tail.ip("route add fc00:4::7 encap seg6local action End.DT6 table main dev north
         route add fc00:3::/48 via 2001:db8:4::1");
    lab.south.ip("route replace fc00:3::1 encap seg6local action End dev tail");
    let repair = |mode| {
        format!(
            "route replace fc00:3::/48 encap seg6 mode {mode} segs fc00:2::1,fc00:4::7 dev south"
        )
    };
    lab.head.ip(&repair("encap"));
    eventually("the repair is followed", || lab.head.ours().contains("fc00:4::7"));
    for customer in [&lab.client, &other] {
        let (link, outer) = lab.delivers_from(customer, "10.0.8.1");
        assert_eq!((link, &*outer.segment_list()), ("north", "fc00:4::7 fc00:2::1"));
    }

    // The path depends on the link that the repair takes, and not on the one that its route names.
    lab.north.ip("link set head down");
    lab.pce.hear("20", "down");
    lab.north.ip("link set head up");
    lab.pce.hear("20", "active");

    // No exit SID can go before an SRH that is inserted.
    lab.head.ip(&repair("inline"));
    lab.pce.hear("20", "down");
    assert!(lab.reason("20").contains("each customer's own table"), "{}", lab.reason("20"));
    lab.pce.expect(Ask::delete(0), "removed");
    eventually("nothing of ours is left", || lab.head.ours().is_empty());
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_vrf_that_comes_later_and_falls_through_to_the_main_table_takes_nothing_of_its() {
    let network = Network::new();
    let other = network.attach("other", 6);
    let mut lab = Lab::on(network, &rule(20, 254, &["10.0.8.0/24"]));
    lab.pce.expect(candidate("srv6", 20, TAIL, 100, SOUTH6_FOR_4), "active");
    lab.network = lab.network.with_client_in_a_vrf();
    lab.head.ip("route add ::/0 via 2001:db8:5::1 table 7");
    eventually("the VRF is noticed", || {
        let ours = lab.head.ours();
        ours.contains("l3mdev") && !ours.contains("mode encap segs")
    });

    // The VRF has no IPv4 default, so the kernel goes on to the main table. Ours it passes over.
    assert!(lab.drops(TAIL));
    assert_eq!(lab.delivers("10.0.8.1").0, "south");
    assert_eq!([TAIL, "10.0.8.1"].map(|to| lab.delivers_from(&other, to).0), ["south"; 2]);
    lab.head.ip("rule add priority 2000 to 10.0.0.0/8 lookup main");
    eventually("it has a twin", || lab.head.ours().contains("to 10.0.0.0/8"));
    assert!(lab.drops(TAIL));
    assert_eq!(lab.delivers_from(&other, TAIL).0, "south");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn an_operators_rule_for_one_customer_takes_nothing_of_anothers() {
    for config in ["", "[srv6]\nencapsulation = \"reduced\"\n"] {
        let network = Network::new();
        let other = network.attach("other", 6);
        network
            .head
            .ip6("rule add iif client lookup 100\nroute add ::/0 via 2001:db8:5::1 table 100");
        let mut lab = Lab::on(network, config);
        lab.pce.expect(candidate("srv6", 20, TAIL, 100, SOUTH6_FOR_4), "active");
        assert_eq!([&lab.client, &other].map(|it| lab.delivers_from(it, TAIL).0), ["south"; 2]);
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn an_early_rule_to_the_main_table_takes_no_endpoint_from_its_policy() {
    let mut lab = Lab::new("");
    lab.head.ip(&format!("route replace {TAIL} via 10.1.3.2 metric 20"));
    lab.pce.expect(Ask::initiate("gold", TAIL).path(NORTH).lock(F), "active");
    lab.head.ip("rule add priority 300 lookup main suppress_prefixlength 0");
    eventually("ours comes first", || lab.head.ours().contains("299:"));
    assert_eq!(lab.delivers(TAIL).0, "north");

    lab.head.ip("rule delete priority 300");
    eventually("ours has gone with it", || !lab.head.ours().contains("299:"));
    assert_eq!(lab.delivers(TAIL).0, "north");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_rule_that_leads_some_packets_to_the_main_table_takes_none_from_their_policy() {
    let network = Network::new();
    network.head.ip(&format!(
        "route add {TAIL} via 10.1.3.2 metric 20\nroute add {TAIL6} via 2001:db8:3::2
         rule add priority 100 to 10.0.0.0/8 lookup main"
    ));
    network.head.ip6("rule add priority 100 iif client goto 32766");
    let mut lab = Lab::on(network, "[policy]\ndrop-upon-invalid = true");
    // Our own lookups still pass over our table.
    let by_node = ero(&[label_with_nai(16004, 1, &[address(TAIL)])]);
    let gold = lab.pce.expect(Ask::initiate("gold", TAIL).with(by_node), "active");
    let blue = lab.pce.expect(Ask::initiate("blue", TAIL6).path(NORTH6), "active");
    let are_steered = |lab: &Lab| {
        assert_eq!(lab.delivers(TAIL), ("south", labels(&[16004])));
        assert_eq!(lab.delivers(TAIL6).0, "north");
    };
    are_steered(&lab);

    let installed = lab.head.ours();
    lab.head.ip("rule delete priority 99");
    eventually("it is back in its place", || lab.head.ours() == installed);
    without_loss(&lab.network, &[TAIL, TAIL6], || {
        lab.daemon.stop(Signal::SIGKILL);
        lab.daemon.run();
        lab.pce = lab.listener.session();
        std::thread::sleep(Duration::from_millis(200));
    });
    assert_eq!(lab.head.ours(), installed);
    lab.head.ip(
        "rule add priority 100 not iif north lookup main\nrule delete to 10.0.0.0/8 lookup main",
    );
    eventually("ours follow", || !lab.head.ours().contains("10.0.0.0/8"));
    are_steered(&lab);

    // A rule that comes before it keeps its packets, even at the same priority.
    let other = lab.attach("other", 6);
    lab.head.ip("route add default via 10.1.1.2 table 30
         rule add priority 50 iif other lookup 30
         rule add priority 50 lookup main suppress_prefixlength 0");
    eventually("ours follow", || lab.head.ours().contains("49:"));
    assert_eq!(lab.leaves_from(&other, TAIL), ("north", Outer::None));
    are_steered(&lab);

    [gold, blue].into_iter().for_each(|id| _ = lab.pce.expect(Ask::update(id).path(""), "up"));
    assert!(lab.drops(TAIL) && lab.drops(TAIL6));
    lab.pce.expect(Ask::delete(0), "removed");
    eventually("nothing of ours is left", || lab.head.ours().is_empty());
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_rule_that_leads_a_session_to_the_main_table_does_not_lead_it_into_a_policy() {
    let network = Network::new();
    network.head.ip("rule add priority 100 iif lo lookup main\nroute add 10.2.0.0/15 via 10.1.3.2");
    network.south.ip("address add 10.2.0.5/32 dev lo");
    let listener = network.south.enter(|| Pce::at("10.2.0.5:0"));
    let _daemon = Daemon::start("kernel", &(listener.table() + &rule(10, 254, &["10.2.0.0/16"])));
    listener.session().expect(candidate("gold", 10, TAIL, 100, NORTH), "active");
    assert_eq!(network.leaves_from(&network.head, "10.2.0.5"), ("south", Outer::None));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_rule_whose_mask_matches_the_mark_of_our_lookups_does_not_choose_the_first_hop() {
    let network = Network::new();
    network.head.ip("route add 10.9.9.4 via 10.1.3.2\nroute add 10.9.0.0/16 via 10.1.1.2 table 30
         rule add priority 100 fwmark 0x1000000/0x1000000 lookup 30
         rule add priority 101 not fwmark 0/0xff000000 lookup 30");
    let mut lab = Lab::on(network, "");
    let by_node = ero(&[label_with_nai(16004, 1, &[address("10.9.9.4")])]);
    lab.pce.expect(Ask::initiate("gold", TAIL).with(by_node), "active");
    assert_eq!(lab.delivers(TAIL).0, "south");
    lab.daemon.stop(Signal::SIGKILL);
    assert!(Command::new(HEADEND).arg("flush").status().unwrap().success());
    assert_eq!(lab.head.ours(), "");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_customers_early_rule_takes_no_outer_packet_when_the_local_table_comes_late() {
    let network = Network::new();
    let other = network.attach("other", 6);
    network.head.ip6(
        "rule add priority 32765 lookup local\nrule delete priority 0
         rule add priority 200 iif client lookup 100
         route add ::/0 via 2001:db8:5::1 table 100",
    );
    let mut lab = Lab::on(network, "");
    lab.pce.expect(candidate("srv6", 20, TAIL, 100, SOUTH6_FOR_4), "active");
    assert_eq!([&lab.client, &other].map(|it| lab.delivers_from(it, TAIL).0), ["south"; 2]);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_rule_that_keeps_a_customer_from_the_sids_does_not_keep_it_from_its_policy() {
    let network = Network::new();
    network.head.ip6("rule add priority 200 iif client to fc00::/16 prohibit");
    let mut lab = Lab::on(network, "");
    lab.pce.expect(candidate("srv6", 20, TAIL, 100, SOUTH6_FOR_4), "active");
    assert_eq!(lab.delivers(TAIL).0, "south");
    assert!(lab.drops("fc00:3::1"));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_better_blackhole_is_noticed_under_a_vrfs_unreachable_default() {
    let network = Network::new().with_client_in_a_vrf();
    network.head.ip("route add unreachable default table 7");
    let config = "[steering]\nendpoints = false\n".to_owned() + &rule(10, 7, &["10.0.7.0/24"]);
    let mut lab = Lab::on(network, &config);
    lab.pce.expect(candidate("gold", 10, TAIL, 100, NORTH), "active");
    lab.head.ip("route add blackhole 10.0.7.0/24 table 7");
    lab.pce.hear("gold", "up");
    assert!(lab.reason("gold").contains("has metric 0, and wins"), "{}", lab.reason("gold"));
}

/// Everything in the client's table is steered north. The PCE and a first SID are to the south.
fn nothing_leads_to_the_pce_or_a_sid(network: Network, table: u32) {
    network.head.ip("address add 2001:db8:aaaa::1/128 dev lo nodad");
    let listener = network.south.enter(|| Pce::at("10.1.3.2:0"));
    let config = "addresses = [\"2001:db8:aaaa::1\"]\n".to_owned()
        + &listener.table()
        + &rule(10, table, &["0.0.0.0/0", "::/0"])
        + &rule(20, table, &["10.0.8.0/24"]);
    let _daemon = Daemon::start("kernel", &config);
    let mut pce = listener.session();
    let mpls = pce.expect(candidate("mpls", 10, TAIL, 100, NORTH).drop_upon_invalid(), "active");
    pce.expect(candidate("srv6", 20, TAIL, 100, SOUTH6_FOR_4), "active");
    assert_eq!(network.delivers("10.0.8.1").0, "south");

    assert_eq!(network.leaves("10.1.3.2"), ("north", labels(&[16004])));
    assert_eq!(network.leaves("fc00:3::1"), ("north", labels(&[16004, 2])));
    // Nor for a customer who sends from the address of our outer packets.
    network.client.ip("address add 2001:db8:aaaa::1/128 dev lo nodad");
    let forger = network.client.enter(|| UdpSocket::bind("[2001:db8:aaaa::1]:0")).unwrap();
    let mut tap = Tap::new(&network);
    forger.send_to(MAGIC, ("fc00:3::1", PORT)).unwrap();
    assert_eq!(tap.next(), ("north", labels(&[16004, 2])));

    pce.expect(Ask::update(mpls).path(""), "up");
    assert!(network.drops("10.1.3.2") && network.drops("fc00:3::1"));
    assert_eq!(network.delivers("10.0.8.1").0, "south");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn nothing_of_ours_leads_from_a_vrf_to_the_pce_or_a_sid() {
    nothing_leads_to_the_pce_or_a_sid(Network::new().with_client_in_a_vrf(), 7);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn nothing_of_ours_leads_from_an_operators_table_to_the_pce_or_a_sid() {
    let network = Network::new();
    network.head.ip("rule add iif client lookup 30");
    network.head.ip6("rule add iif client lookup 30");
    nothing_leads_to_the_pce_or_a_sid(network, 30);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_session_goes_round_a_policy_in_a_table_that_its_packets_are_looked_up_in() {
    ["all", "10.1.0.0/16"].into_iter().for_each(a_session_goes_round_a_rule_from);
}

fn a_session_goes_round_a_rule_from(source: &str) {
    let network = Network::new();
    network.head.ip(&format!("rule add priority 20000 from {source} lookup 209"));
    let listener = network.south.enter(|| Pce::at("10.1.3.2:0"));
    let _daemon = Daemon::start("kernel", &(listener.table() + &rule(10, 209, &["10.0.0.0/8"])));
    let mut pce = listener.session();
    pce.expect(candidate("gold", 10, TAIL, 100, NORTH), "active");
    assert_eq!(network.delivers("10.0.7.1").0, "north");
    assert_eq!(network.leaves_from(&network.head, "10.1.3.2"), ("south", Outer::None));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_session_inside_a_steered_vrf_keeps_that_vrfs_route() {
    let network = Network::new().with_client_in_a_vrf();
    network.client.ip("address add 10.2.0.5/32 dev lo");
    network.head.ip("route add default via 10.1.5.1 table 7 metric 20");
    let listener = network.client.enter(|| Pce::at("10.2.0.5:0"));
    let config = listener.table() + "device = \"red\"\n" + &rule(10, 7, &["0.0.0.0/0"]);
    let _daemon = Daemon::start("kernel", &config);
    let mut pce = listener.session();
    let id = pce.expect(candidate("gold", 10, TAIL, 100, NORTH), "active");
    assert_eq!(network.delivers("10.0.7.1").0, "north");
    pce.expect(Ask::update(id).path(SOUTH), "active");

    let at_pce = receiver(&network.client, PORT);
    let own = network.head.enter(|| UdpSocket::bind("0.0.0.0:0")).unwrap();
    socket2::SockRef::from(&own).bind_device(Some(b"red")).unwrap();
    own.send_to(MAGIC, ("10.2.0.5", PORT)).unwrap();
    assert_eq!(at_pce.recv(&mut [0; 64]).unwrap(), MAGIC.len());
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_better_route_of_somebody_elses_is_noticed_in_any_table() {
    let network = Network::new().with_client_in_a_vrf();
    let places = [(10, 254, "10.0.7.0/24"), (20, 7, "0.0.0.0/0"), (30, 30, "10.0.9.0/24")];
    let theirs = places.map(|(_, table, prefix)| format!("unreachable {prefix} table {table}"));
    theirs.iter().for_each(|route| drop(network.head.ip(&format!("route add {route}"))));
    let rules = places.map(|(color, table, prefix)| rule(color, table, &[prefix])).concat();
    let mut lab = Lab::on(network, &format!("[steering]\nendpoints = false\n{rules}"));
    for ((color, ..), route) in places.into_iter().zip(theirs) {
        let name = color.to_string();
        lab.pce.expect(candidate(&name, color, TAIL, 100, NORTH), "up");
        assert!(lab.reason(&name).contains("has metric 0, and wins"), "{}", lab.reason(&name));
        lab.head.ip(&format!("route delete {route} metric 0 proto boot"));
        lab.pce.hear(&name, "active");
        lab.head.ip(&format!("route add {route} metric 3"));
        lab.pce.hear(&name, "up");
    }
}
