//! Beside FRR, whose OSPF supplies the labels. docs/frr.md shows this set-up.

use crate::network::*;
use crate::packets::labels;
use crate::steering::candidate;
use crate::support::bytes::*;
use crate::support::eventually;
use crate::support::frr::Frr;

/// The first fenced block of docs/frr.md that has this language.
fn documented(language: &str) -> &'static str {
    let (_, rest) =
        include_str!("../../docs/frr.md").split_once(&format!("```{language}\n")).unwrap();
    rest.split_once("```").unwrap().0
}

/// The documented configuration, for router `number` and its two links.
fn start_ospf(node: &Node, number: u8, links: [&str; 2]) -> Frr {
    node.ip(&format!("address add 10.0.0.{number}/32 dev lo"));
    node.sysctl("mpls.conf.lo.input=1");
    let config = documented("frr")
        .replace("10.0.0.1", &format!("10.0.0.{number}"))
        .replace("index 1", &format!("index {number}"))
        .replace("eth0", links[0])
        .replace("eth1", links[1]);
    node.enter(|| {
        let mut frr = Frr::new("");
        frr.start("ospfd", &config, &[]);
        frr
    })
}

/// Whether a router sends a label to this neighbour alone.
fn leads(node: &Node, label: u32, neighbor: &str) -> bool {
    let route = node.mpls(&format!("route show {label}"));
    route.matches(" dev ").count() == 1 && route.contains(&format!(" dev {neighbor}"))
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_path_forwards_on_frrs_labels_and_follows_an_igp_change() {
    let network = Network::bare();
    let routers = [
        (&network.head, 1, ["north", "south"]),
        (&network.north, 2, ["head", "tail"]),
        (&network.south, 3, ["head", "tail"]),
        (&network.tail, 4, ["north", "south"]),
    ];
    let [head_frr, _others @ ..] =
        routers.map(|(node, number, links)| start_ospf(node, number, links));
    let mut lab = Lab::on(network, documented("toml").split("[[pce]]").next().unwrap());
    // Only what has one right value: the rest of FRR's tables may still be settling.
    let frrs = |lab: &Lab| {
        let ways = |route: String| route.matches("via").count();
        let by_label =
            [16002, 16003, 16004].map(|label| lab.head.mpls(&format!("route show {label}")));
        (by_label.map(ways), ways(lab.head.ip(&format!("route show {TAIL} proto ospf"))))
    };
    let converged = ([1, 1, 2], 2);
    eventually("OSPF has converged", || {
        frrs(&lab) == converged
            && leads(&lab.head, 16002, "north")
            && [&lab.north, &lab.south].iter().all(|node| leads(node, 16004, "tail"))
            && leads(&lab.tail, 16002, "north")
    });
    let node_sids =
        |lab: &Lab| lab.head.mpls("route show 16002\nroute show 16003\nroute show 16004");
    let label_routes = node_sids(&lab);

    // By way of north. Its label is popped here, since north is a neighbour.
    let id = lab.pce.expect(candidate("gold", 10, TAIL, 100, NORTH), "active");
    assert_eq!(lab.delivers(TAIL), ("north", labels(&[16004])));
    let ours = lab.head.ours();
    std::thread::sleep(std::time::Duration::from_secs(3));
    assert_eq!((frrs(&lab), lab.head.ours()), (converged, ours));
    assert_eq!(node_sids(&lab), label_routes);

    // Now north is reached the long way round.
    lab.north.ip("link set head down");
    eventually("the path follows OSPF", || {
        lab.head.our_routes_to(TAIL).contains("16002/16004 via 10.1.3.2")
    });
    eventually("the others have converged", || leads(&lab.south, 16002, "tail"));
    assert_eq!(lab.delivers(TAIL), ("south", labels(&[16002, 16004])));

    lab.pce.expect(Ask::delete(id), "removed");
    eventually("nothing of ours is left", || lab.head.ours().is_empty());
    assert!(lab.head.ip(&format!("route show {TAIL}")).contains("proto ospf"));

    // A new zebra sweeps away what it takes for its own.
    let adjacency = label_with_nai(500, 3, &[address("10.1.3.1"), address("10.1.3.2")]);
    lab.pce.expect(Ask::initiate("direct", TAIL).with(ero(&[adjacency, label(501)])), "active");
    let ours = lab.head.ours();
    drop(head_frr);
    let _zebra = Frr::sweeping();
    eventually("zebra has swept", || lab.head.ip("route show proto ospf").is_empty());
    assert_eq!(lab.head.ours(), ours);
}
