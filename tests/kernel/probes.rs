//! What can go wrong with the probes themselves.

use std::net::UdpSocket;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::continuity::{Monitor, without_loss};
use crate::network::*;
use crate::support::daemon::Daemon;
use crate::support::eventually;

const RTM_DELNEXTHOP: u16 = 105;

pub fn lsp(name: &str, endpoint: &str, preference: u32, path: &str) -> String {
    format!(
        "[[lsp]]\nname = '{name}'\nendpoint = '{endpoint}'\ncolor = 10\npreference = {preference}
         path = '{path}'\n"
    )
}

fn await_alive(daemon: &Daemon, name: &str, ways: usize) {
    eventually("it has started", || daemon.show(&["status"])["started"] == true);
    eventually("its probes return", || {
        let liveness = daemon.lsp(name)["liveness"].take();
        (0..ways).all(|way| liveness["ways"][way]["state"] == "alive")
    });
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_probe_that_the_first_link_drops_is_lost() {
    let network = Network::both_ways();
    network.tail.ip(&format!("route add {HEAD} via 10.1.4.1"));
    let config = format!("addresses = ['{HEAD}']\n[liveness]\nmode = 'loopback'\n")
        + &lsp("north", TAIL, 200, NORTH)
        + &lsp("south", TAIL, 100, SOUTH);
    let daemon = Daemon::start("kernel", &config);
    ["north", "south"].into_iter().for_each(|name| await_alive(&daemon, name, 1));
    // ARP still fits.
    network.north.ip("link set head mtu 68");
    eventually("it has switched", || daemon.lsp("south")["state"] == "active");
    assert_eq!(network.delivers(TAIL).0, "south");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn probes_come_back_to_the_first_links_new_address_only_once_the_old_one_has_gone() {
    let network = Network::new();
    network.tail.ip("route add 2001:db8:1::/64 via 2001:db8:2::1");
    let config = "[liveness]\nmode = 'loopback'\n".to_string() + &lsp("gold", TAIL6, 100, NORTH);
    let daemon = Daemon::start("kernel", &config);
    await_alive(&daemon, "gold", 1);
    without_loss(&network, &[TAIL6], || {
        // The first has no route to it, and the second takes no packet until it is known to be unique.
        network.head.sysctl("ipv6.conf.north.accept_dad=1");
        network.head.ip("address add fd00::1/64 dev north nodad
            address add 2001:db8:1::7/64 dev north");
        eventually("it is unique", || network.head.ip("address show north tentative").is_empty());
        network.head.ip("address delete 2001:db8:1::1/64 dev north");
        std::thread::sleep(Duration::from_secs(1));
    });
    assert!(!daemon.log().contains("probes lost"), "{}", daemon.log());
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn probes_take_the_static_neighbour_and_the_explicit_null_that_traffic_takes() {
    let network = Network::both_ways();
    let shown = network.north.ip("link show head");
    let address = &shown.split_once("link/ether ").unwrap().1[..17];
    network.head.ip(&format!(
        "link set north arp off\nneighbor replace 10.1.1.2 lladdr {address} dev north"
    ));
    network.north.mpls("route replace 16004 via inet 10.1.2.2 dev tail");
    network.tail.ip(&format!("route add {HEAD} via 10.1.4.1"));
    let config = format!("addresses = ['{HEAD}']\n[liveness]\nmode = 'loopback'\n")
        + &lsp("gold", TAIL, 100, NORTH);
    let daemon = Daemon::start("kernel", &(config + "explicit-null = 'ipv4'"));
    await_alive(&daemon, "gold", 1);
    assert_eq!(network.delivers(TAIL).0, "north");
    // The null is the only label that is left on this link.
    network.tail.sysctl("mpls.conf.north.input=0");
    eventually("its probes are lost", || daemon.lsp("gold")["state"] == "down");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn traffic_leaves_the_equal_cost_link_whose_probes_are_lost_even_with_a_reduced_header() {
    let network = Network::both_ways();
    network.head.ip("route add fc00:4::/48 nexthop via 2001:db8:1::2 nexthop via 2001:db8:3::2");
    network.south.ip("address add 2001:db8:3::3/64 dev head");
    network.tail.ip(&format!("route add {HEAD6} via 2001:db8:4::1"));
    let config = format!(
        "addresses = ['{HEAD6}']\n[srv6]\nencapsulation = 'reduced'\n[liveness]\nmode = 'loopback'
         [[steering.rule]]\ncolor = 10\nprefixes = ['2001:db8:ffff::1:0/112']\n"
    );
    let daemon = Daemon::start("kernel", &(config + &lsp("gold", TAIL6, 100, "fc00:4::6")));
    await_alive(&daemon, "gold", 2);
    let leaves_only_by = |link: &str, dead: &str| {
        eventually("the other has failed", || {
            let ways = daemon.lsp("gold")["liveness"]["ways"].take();
            let is_dead = |way: &Value| way["first_hop"].as_str().unwrap().ends_with(dead);
            let state = |way| if is_dead(way) { "failed" } else { "alive" };
            ways.as_array().unwrap().iter().all(|way| way["state"] == state(way))
        });
        let flows = || (1..=20).map(|host| format!("2001:db8:ffff::1:{host}"));
        eventually("it has one first hop", || {
            !daemon.command(&["show", "policies", TAIL6]).contains(&format!("dev {dead}"))
        });
        assert_eq!(network.spread(flows()), [(link, 20)].into());
        // Without an exit SID, the kernel would choose either link again.
        assert_eq!(network.delivers(TAIL6).1.segment_list(), "fc00:4::6");
    };
    network.south.ip("route replace blackhole fc00:4::/48");
    leaves_only_by("north", "south");
    network.south.ip("route replace fc00:4::/48 via 2001:db8:4::2");
    await_alive(&daemon, "gold", 2);
    network.set_north_silent(true);
    leaves_only_by("south", "north");

    // A new first hop does not inherit the failure of one that carried nothing.
    network.head.ip("route replace fc00:4::/48 via 2001:db8:3::3");
    await_alive(&daemon, "gold", 1);
    assert!(!daemon.log().contains("probes lost"), "{}", daemon.log());
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_restart_keeps_the_traffic_on_the_old_path_until_the_new_ones_probes_return() {
    let network = Network::both_ways();
    network.tail.ip(&format!("route add {HEAD} via 10.1.4.1\nroute add {HEAD6} via 2001:db8:4::1"));
    network.set_north_silent(true);
    let config = |mpls, srv6| {
        format!("addresses = ['{HEAD}', '{HEAD6}']\n[liveness]\nmode = 'loopback'\n")
            + &lsp("gold", TAIL, 100, mpls)
            + &lsp("blue", TAIL6, 100, srv6)
    };
    let mut daemon = Daemon::start("kernel", &config(SOUTH, SOUTH6));
    let await_stall = |daemon: &Daemon, name| {
        eventually("the change stalls", || daemon.lsp(name)["state"] == "down");
        let reason = "3 probes lost; traffic stays on the path before this one";
        assert_eq!(daemon.lsp(name)["reason"], reason);
    };
    ["gold", "blue"].into_iter().for_each(|name| await_alive(&daemon, name, 1));
    without_loss(&network, &[TAIL, TAIL6], || {
        daemon.configure(&config(NORTH, SOUTH6));
        daemon.command(&["reload"]);
        await_stall(&daemon, "gold");
        // One change is unfinished, and the other is made while the daemon is away.
        daemon.stop(Signal::SIGKILL);
        daemon.configure(&config(NORTH, NORTH6));
        daemon.run();
        eventually("it has started", || daemon.show(&["status"])["started"] == true);
        ["gold", "blue"].into_iter().for_each(|name| await_stall(&daemon, name));
        network.set_north_silent(false);
        for name in ["gold", "blue"] {
            eventually("it has moved", || daemon.lsp(name)["state"] == "active");
        }
    });
    assert_eq!([TAIL, TAIL6].map(|to| network.delivers(to).0), ["north"; 2]);
}

/// A stateless reflector (RFC 8762 4.3.1), to which the first session's probes take longer.
fn reflect(socket: UdpSocket) {
    socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    let mut probe = [0; 44];
    while let Ok((_, from)) = socket.recv_from(&mut probe) {
        let answer = [&probe[..16], &probe[4..12], &probe[..14], &[0, 0, 255, 0, 0, 0]].concat();
        let (socket, is_slow) = (socket.try_clone().unwrap(), probe[14..16] == [0, 1]);
        std::thread::spawn(move || {
            std::thread::sleep(Duration::from_millis(if is_slow { 300 } else { 0 }));
            socket.send_to(&answer, from)
        });
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_slower_list_keeps_its_share_when_probes_begin_and_at_a_restart() {
    let network = Network::both_ways();
    network.tail.ip(&format!("route add {HEAD} via 10.1.4.1"));
    let socket = network.tail.enter(|| UdpSocket::bind((TAIL, 862))).unwrap();
    std::thread::spawn(|| reflect(socket));
    let plain = format!("addresses = ['{HEAD}']\n")
        + &lsp("gold", TAIL, 100, &format!("{NORTH} | {SOUTH}"));
    let mut daemon = Daemon::start("kernel", &plain);
    eventually("it has started", || daemon.show(&["status"])["started"] == true);

    let monitor = Monitor::new();
    daemon.configure(&(plain + "liveness = { mode = 'stamp', multiplier = 10 }"));
    daemon.command(&["reload"]);
    await_alive(&daemon, "gold", 2);
    daemon.stop(Signal::SIGKILL);
    daemon.run();
    await_alive(&daemon, "gold", 2);
    assert!(!monitor.changes().contains(&RTM_DELNEXTHOP), "{}", daemon.log());
    assert!(!daemon.log().contains("lists down"), "{}", daemon.log());
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_reflector_is_heard_through_rp_filter_while_its_policy_drops() {
    let network = Network::both_ways();
    network.head.sysctl("ipv4.conf.all.rp_filter=2");
    network.tail.ip(&format!("route add {HEAD} via 10.1.4.1"));
    let socket = network.tail.enter(|| UdpSocket::bind((TAIL, 862))).unwrap();
    std::thread::spawn(|| reflect(socket));
    let config = format!("addresses = ['{HEAD}']\n[liveness]\nmode = 'stamp'\nmultiplier = 10\n")
        + &lsp("gold", TAIL, 100, NORTH);
    let daemon = Daemon::start("kernel", &(config + "drop-upon-invalid = true"));
    await_alive(&daemon, "gold", 1);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_vrfs_traffic_and_a_binding_sids_leave_a_path_that_flaps_and_stay_away() {
    let network = Network::both_ways().with_client_in_a_vrf();
    let mut config = format!(
        "addresses = ['{HEAD}', '{HEAD6}']\n[liveness]\nmode = 'loopback'
         [[steering.rule]]\ncolor = 10\ntable = 7\n"
    );
    for (role, preference, via) in [("working", 200, 2), ("protecting", 100, 3)] {
        config += &lsp(&format!("{role}4"), TAIL, preference, &format!("1600{via} 16004"));
        config += &format!("reverse-path = '1600{via} 16001'\nbinding-sid = 50001\n");
        config += &lsp(&format!("{role}6"), TAIL6, preference, &format!("fc00:{via}::1 fc00:4::6"));
        config += &format!("reverse-path = 'fc00:{via}::1 fc00:1::6'\n");
    }
    // The head's own SID was on the client's link.
    network.head.ip("route replace fc00:1::6 encap seg6local action End.DT6 table 0 dev south");
    network.client.ip("route add 10.0.9.0/24 encap mpls 50001 via 10.1.5.2");
    let daemon = Daemon::start("kernel", &config);
    let await_state = |role: &str, state: &str| {
        for name in [4, 6].map(|family| format!("{role}{family}")) {
            eventually(state, || daemon.lsp(&name)["state"] == state);
        }
    };
    let links = || [TAIL, TAIL6, "10.0.9.1"].map(|to| network.delivers(to).0);
    await_alive(&daemon, "working6", 1);
    await_state("working", "active");
    assert_eq!(links(), ["north"; 3]);
    for _ in 0..2 {
        network.set_north_silent(true);
        await_state("working", "down");
        network.set_north_silent(false);
        await_state("working", "up");
    }
    assert_eq!(links(), ["south"; 3]);
    assert_eq!(daemon.lsp("working4")["reason"], "it waits to restore");
}
