//! A provider edge: a VRF, OSPF, iBGP and drop-upon-invalid, beside each routing daemon.

use std::any::Any;

use crate::network::*;
use crate::packets::{Outer, labels};
use crate::steering::candidate;
use crate::support::bird::Bird;
use crate::support::bytes::*;
use crate::support::eventually;
use crate::support::frr::Frr;

const HEAD: &str = "10.0.0.1";

/// The tail announces 10.0.N.0/24 for each N of these that it has an address in.
const ANNOUNCED: std::ops::Range<u8> = 90..95;

fn ospf(number: u8, links: [&str; 2]) -> String {
    let link = |name| {
        format!(
            "interface {name}\n ip ospf area 0\n ip ospf network point-to-point
             ip ospf hello-interval 1\n ip ospf dead-interval 120\n"
        )
    };
    links.map(link).concat()
        + &format!("interface lo\n ip ospf area 0\nrouter ospf\n ospf router-id 10.0.0.{number}\n")
}

fn bgp(own: &str, peer: &str) -> String {
    format!(
        "router bgp 65000\n bgp router-id {own}\n neighbor {peer} remote-as 65000
         neighbor {peer} update-source {own}\n neighbor {peer} timers connect 1\n"
    )
}

fn frr_on_the_head_end(mut frr: Frr) -> Box<dyn Any> {
    frr.start("ospfd", &ospf(1, ["north", "south"]), &[]);
    frr.start("bgpd", &bgp(HEAD, TAIL), &[]);
    Box::new(frr)
}

/// It learns the kernel's other routes, so it would see ours if they were in the main table.
fn bird_on_the_head_end() -> Box<dyn Any> {
    let config = format!(
        "router id {HEAD};
         protocol device {{}}
         protocol kernel {{ learn; merge paths; ipv4 {{ preference 250; import all; export all; }}; }}
         protocol ospf v2 {{ area 0 {{
             interface \"north\", \"south\" {{ type ptp; hello 1; dead 120; }};
             interface \"lo\" {{ stub; }};
         }}; }}
         protocol bgp {{
             local {HEAD} as 65000; neighbor {TAIL} as 65000; connect delay time 1; connect retry time 1;
             ipv4 {{ import all; export none; }};
         }}"
    );
    Box::new(Bird::new(&config))
}

/// The other three routers run FRR 8. Their labels and SIDs are static.
fn start_the_others(network: &Network) -> [Frr; 3] {
    network.head.ip(&format!("address add {HEAD}/32 dev lo"));
    // The tail keeps only the addresses that the client is to reach.
    network.tail.ip(&format!(
        "route delete local 10.0.0.0/16 dev lo
         address add {TAIL}/32 dev lo
         route add local 10.0.7.0/24 dev lo
         route add local 10.0.8.0/24 dev lo
         link add lan type dummy
         link set lan up"
    ));
    // They run no BGP.
    network.north.ip("route add 10.0.64.0/18 via 10.1.2.2");
    network.south.ip("route add 10.0.64.0/18 via 10.1.4.2");
    let networks = ANNOUNCED.map(|number| format!(" network 10.0.{number}.0/24\n"));
    let announcing =
        bgp(TAIL, HEAD) + " address-family ipv4 unicast\n" + &networks.collect::<String>();
    let routers = [
        (&network.north, 2, ["head", "tail"]),
        (&network.south, 3, ["head", "tail"]),
        (&network.tail, 4, ["north", "south"]),
    ];
    routers.map(|(node, number, links)| {
        node.enter(|| {
            let mut frr = Frr::new("");
            frr.start("ospfd", &ospf(number, links), &[]);
            if number == 4 {
                frr.start("bgpd", &announcing, &[]);
            }
            frr
        })
    })
}

/// The routing daemon's routes to the endpoint and to the first prefix that it resolves over that.
fn theirs(network: &Network) -> String {
    network.head.ip(&format!("route show exact {TAIL}\nroute show exact 10.0.90.0/24"))
}

/// Has the tail announce one more prefix, and sends to it. The daemon resolves it after whatever it
/// has heard from the kernel, so when it arrives the daemon has had its say on our routes.
#[track_caller]
fn bgp_carries_a_new_prefix(network: &Network, customer: &Node, number: u8) {
    network.tail.ip(&format!("address add 10.0.{number}.1/24 dev lan"));
    let route = || network.head.ip(&format!("route show exact 10.0.{number}.0/24"));
    eventually("BGP has installed the prefix", || !route().is_empty());
    for number in [ANNOUNCED.start, number] {
        assert_eq!(network.delivers_from(customer, &format!("10.0.{number}.1")).1, Outer::None);
    }
}

fn provider_edge(start_routing_daemon: fn() -> Box<dyn Any>) {
    let network = Network::new().with_client_in_a_vrf();
    network.head.ip("route add unreachable default table 7 metric 4278198272
         route add ::/0 via 2001:db8:5::1 table 7");
    let customer = network.attach("other", 6);
    let _others = start_the_others(&network);
    let _daemon = start_routing_daemon();
    eventually("OSPF has converged", || theirs(&network).matches("via").count() == 2);
    let mut announced = ANNOUNCED;
    bgp_carries_a_new_prefix(&network, &customer, announced.next().unwrap());
    eventually("BGP has both ways", || theirs(&network).matches("via").count() == 4);
    let before = theirs(&network);
    let mut is_undisturbed = |lab: &Lab| {
        bgp_carries_a_new_prefix(lab, &customer, announced.next().unwrap());
        assert_eq!(theirs(lab), before);
    };

    let config = "[policy]\ndrop-upon-invalid = true
        [[steering.rule]]\ncolor = 10\ntable = 7\nprefixes = [\"10.0.7.0/24\", \"2001:db8:ffff:7::/64\"]
        [[steering.rule]]\ncolor = 20\ntable = 7\nprefixes = [\"10.0.8.0/24\"]";
    let mut lab = Lab::on(network, config);
    // There is no route for this label, so the path rests on the daemon's route to its endpoint.
    let by_node = ero(&[label_with_nai(16004, 1, &[address(TAIL)])]);
    let mpls = Ask::initiate("mpls", TAIL).with(by_node).with(policy(10, TAIL, 100, 1));
    let mpls = lab.pce.expect(mpls, "active");
    is_undisturbed(&lab);
    assert_eq!(lab.delivers_from(&customer, TAIL).1, labels(&[16004]));
    assert_eq!(lab.delivers("10.0.7.1").1, labels(&[16004]));
    assert_eq!(lab.delivers("2001:db8:ffff:7::1").1, labels(&[16004, 2]));
    assert!(lab.pce.unasked.is_empty(), "{:?}", lab.pce.unasked);

    // The iBGP session itself now goes by SRv6.
    let srv6 = lab.pce.expect(candidate("srv6", 20, TAIL, 200, NORTH6_FOR_4), "active");
    lab.pce.expect(candidate("spare", 20, TAIL, 100, SOUTH6_FOR_4), "up");
    lab.pce.expect(Ask::delete(mpls), "removed");
    is_undisturbed(&lab);
    for (sender, to) in [(&customer, TAIL), (&lab.head, TAIL), (&lab.client, "10.0.8.1")] {
        assert_eq!(lab.delivers_from(sender, to).1.segment_list(), "fc00:4::4 fc00:2::1");
    }

    lab.pce.expect(Ask::delete(srv6), "removed");
    is_undisturbed(&lab);
    assert_eq!(lab.delivers("10.0.8.1").0, "south");

    lab.pce.expect(Ask::delete(0), "removed");
    eventually("nothing of ours is left", || lab.head.ours().is_empty());
    is_undisturbed(&lab);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn beside_frr_8() {
    provider_edge(|| frr_on_the_head_end(Frr::new("")));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn beside_frr_10() {
    provider_edge(|| frr_on_the_head_end(Frr::ten()));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn beside_bird_2() {
    provider_edge(bird_on_the_head_end);
}
