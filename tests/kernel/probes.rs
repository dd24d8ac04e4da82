//! What can go wrong with the probes themselves.

use std::net::UdpSocket;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::continuity::{Monitor, without_loss};
use crate::network::*;
use crate::support::daemon::Daemon;
use crate::support::eventually;

const RTM_DELNEXTHOP: u16 = 105;

fn lsp(name: &str, endpoint: &str, preference: u32, path: &str) -> String {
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
fn probes_come_back_to_the_first_links_new_address() {
    let network = Network::new();
    network.tail.ip("route add 2001:db8:1::/64 via 2001:db8:2::1");
    let config = "[liveness]\nmode = 'loopback'\n".to_string() + &lsp("gold", TAIL6, 100, NORTH);
    let daemon = Daemon::start("kernel", &config);
    await_alive(&daemon, "gold", 1);
    network.head.ip("address add 2001:db8:1::7/64 dev north nodad");
    without_loss(&network, &[TAIL6], || {
        network.head.ip("address delete 2001:db8:1::1/64 dev north");
        std::thread::sleep(Duration::from_secs(1));
    });
    assert!(!daemon.log().contains("probes lost"), "{}", daemon.log());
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
