//! A far router's colours, by way of each routing daemon. docs/frr.md shows this set-up.

use std::any::Any;

use crate::network::*;
use crate::packets::Outer;
use crate::steering::candidate;
use crate::support::bird::Bird;
use crate::support::bytes::*;
use crate::support::eventually;
use crate::support::frr::Frr;

const PREFIXES: [&str; 2] = ["10.0.7.0/24", "2001:db8:ffff:7::/64"];
const INSIDE: [&str; 2] = ["10.0.7.1", "2001:db8:ffff:7::1"];

/// Its End goes with the link.
const REPAIR: &str = "link set head up\nroute add fc00:2::1 encap seg6local action End dev head";

fn documented(language: &str) -> &'static str {
    let (_, section) = include_str!("../../docs/frr.md").split_once("## Colours").unwrap();
    section.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0
}

fn frr_on_the_head_end(mut frr: Frr) -> Box<dyn Any> {
    let customer =
        "router bgp 65000\n no bgp ebgp-requires-policy\n neighbor 10.1.5.1 remote-as 65001\n";
    frr.start("bgpd", &(documented("frr").to_owned() + customer), &[]);
    Box::new(frr)
}

fn bird_on_the_head_end() -> Box<dyn Any> {
    let rest = "router id 10.0.0.1; protocol device {}
        protocol kernel { learn; ipv4 { import all; export all; }; }
        protocol kernel { learn; ipv6 { import all; export all; }; }
        protocol bgp { local 10.1.5.2 as 65000; neighbor 10.1.5.1 as 65001; ipv4 { import none; export all; }; }";
    Box::new(Bird::new(&format!("{rest}\n{}", documented("bird"))))
}

/// The tail's configuration, with its prefixes in colours 10 and 20 or without them.
fn far_router(announces: bool) -> String {
    let colors = "bgp_ext_community.add((generic, 0x030b0000, 10)); bgp_ext_community.add((generic, 0x030b0000, 20));";
    let [four, six] =
        PREFIXES.map(|it| if announces { format!("route {it} blackhole;") } else { String::new() });
    format!(
        "router id {TAIL}; protocol device {{}}
         protocol static four {{ ipv4; {four} }}
         protocol static six {{ ipv6; {six} }}
         protocol bgp {{
             local {TAIL} as 65000; neighbor 10.0.0.1 as 65000; connect delay time 1; connect retry time 1;
             error wait time 1, 2;
             ipv4 {{ import none; export filter {{ {colors} accept; }}; }};
             ipv6 {{ import none; export filter {{ {colors} accept; }}; next hop address {TAIL6}; }};
         }}"
    )
}

/// Static routes stand for the IGP, whose way is by south.
fn routed() -> Network {
    let network = Network::new();
    network.head.ip(&format!(
        "address add 10.0.0.1/32 dev lo
         address add 2001:db8:aaaa::1/128 dev lo nodad
         route add {TAIL} via 10.1.3.2 metric 20
         route add {TAIL6} via 2001:db8:3::2"
    ));
    network.south.ip("route add 10.0.0.1 via 10.1.3.1
         route add 10.0.0.0/16 via 10.1.4.2
         route add 2001:db8:ffff::/48 via 2001:db8:4::2");
    network.tail.ip(&format!(
        "route delete local 10.0.0.0/16 dev lo
         address add {TAIL}/32 dev lo
         route add local 10.0.7.0/24 dev lo
         route add 10.0.0.1 via 10.1.4.1"
    ));
    network
}

/// Waits until both prefixes are delivered in these ways: a link, and `mpls`, `srv6` or `ip`.
#[track_caller]
fn await_ways(lab: &Lab, wanted: [(&str, &str); 2]) {
    for (to, (link, kind)) in INSIDE.into_iter().zip(wanted) {
        let mark = format!("encap {}", if kind == "srv6" { "seg6" } else { kind });
        eventually(&format!("{to} goes {link} by {kind}"), || {
            let route =
                lab.head.try_ip(&format!("route get {to}")).unwrap_or_default().replace("  ", " ");
            route.contains(link)
                && if kind == "ip" { !route.contains("encap") } else { route.contains(&mark) }
        });
        let (taken, outer) = lab.delivers(to);
        let seen = match outer {
            Outer::None => "ip",
            Outer::Labels(_) => "mpls",
            Outer::Srv6 { .. } => "srv6",
        };
        assert_eq!((taken, seen), (link, kind));
    }
}

fn colours_of_a_far_router(compat_mode: u8, start_routing_daemon: fn() -> Box<dyn Any>) {
    let network = routed();
    network.head.sysctl(&format!("ipv4.nexthop_compat_mode={compat_mode}"));
    let _daemon = start_routing_daemon();
    let far = network.tail.enter(|| Bird::new(&far_router(true)));
    let _customer = network.client.enter(|| {
        Bird::new(
            "router id 10.1.5.1; protocol device {} protocol kernel { ipv4 { export all; }; }
             protocol bgp { local 10.1.5.1 as 65001; neighbor 10.1.5.2 as 65000; connect delay time 1;
                 connect retry time 1; ipv4 { import all; export none; }; }",
        )
    });
    let mut lab = Lab::on(network, documented("toml"));
    let is_advertised = |lab: &Lab| !lab.client.ip("route show exact 10.0.7.0/24").is_empty();
    await_ways(&lab, [("south", "ip"); 2]);
    eventually("the customer has the prefix", || is_advertised(&lab));

    let mut create = |color, preference, paths: [&str; 2]| {
        [(TAIL, paths[0]), (TAIL6, paths[1])].map(|(endpoint, path)| {
            let name = format!("{color} {endpoint} {preference}");
            lab.pce.ask(candidate(&name, color, endpoint, preference, path)).plsp_id()
        })
    };
    let second = create(10, 100, [SOUTH6_FOR_4, SOUTH]);
    create(20, 200, [NORTH, NORTH6]);
    let backups = create(20, 100, [SOUTH, SOUTH6]);
    let first_choice = [("north", "mpls"), ("north", "srv6")];
    await_ways(&lab, first_choice);

    lab.north.ip("link set head down");
    await_ways(&lab, [("south", "mpls"), ("south", "srv6")]);
    backups.into_iter().for_each(|id| _ = lab.pce.expect(Ask::delete(id), "removed"));
    await_ways(&lab, [("south", "srv6"), ("south", "mpls")]);
    lab.north.ip(REPAIR);
    await_ways(&lab, first_choice);
    assert!(is_advertised(&lab));

    // The kernel takes our routes without a word, and the routing daemon must still bring its own.
    second.into_iter().for_each(|id| _ = lab.pce.expect(Ask::delete(id), "removed"));
    lab.north.ip("link set head down");
    await_ways(&lab, [("south", "ip"); 2]);
    lab.north.ip(REPAIR);
    await_ways(&lab, first_choice);
    let bgp = lab.daemon.show(&["bgp"]);
    assert!(is_advertised(&lab) && bgp["sessions_established"] == 1, "{bgp}");
    assert_eq!(bgp["end_of_rib"].as_array().unwrap().len(), 2, "{bgp}");

    far.reconfigure(&far_router(false));
    eventually("both have left", || {
        PREFIXES.iter().all(|it| lab.head.our_routes_to(it).is_empty())
    });
    eventually("the customer has lost it", || !is_advertised(&lab));
    assert!(INSIDE.iter().all(|to| lab.drops(to)));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn by_way_of_frr_8() {
    colours_of_a_far_router(1, || frr_on_the_head_end(Frr::new("")));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn by_way_of_frr_10() {
    colours_of_a_far_router(1, || frr_on_the_head_end(Frr::ten()));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn by_way_of_frr_10_when_routes_do_not_show_their_next_hops() {
    colours_of_a_far_router(0, || frr_on_the_head_end(Frr::ten()));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn by_way_of_bird_2() {
    colours_of_a_far_router(1, bird_on_the_head_end);
}
