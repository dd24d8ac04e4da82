//! A steady stream loses no packet, whatever happens to paths, PCEs and the daemon.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::network::*;
use crate::packets::{receiver, socket_for};
use crate::steering::{candidate, weighted};
use crate::support::bytes::*;
use crate::support::daemon::{Daemon, HEADEND};
use crate::support::eventually;
use crate::support::pce::Pce;

const STREAM_PORT: u16 = 7778;
const RTM_NEWNEXTHOP: u16 = 104;

/// Runs `trouble` while the client sends numbered packets to each destination in turn, and
/// requires that every one arrives. Each is sent when the one before has arrived, so a slow
/// machine makes the stream slower and no queue overflows.
pub fn without_loss(network: &Network, destinations: &[&str], trouble: impl FnOnce()) {
    without_loss_between([&network.client, &network.tail], destinations, trouble);
}

pub fn without_loss_between([from, to]: [&Node; 2], destinations: &[&str], trouble: impl FnOnce()) {
    let receiver = receiver(to, STREAM_PORT);
    let destinations = destinations.iter().map(|text| text.parse::<IpAddr>().unwrap());
    let senders: Vec<_> =
        destinations.map(|to| (socket_for(from, to), SocketAddr::new(to, STREAM_PORT))).collect();
    let is_over = AtomicBool::new(false);
    let stream = || {
        let mut sent = 0u64;
        for (socket, to) in
            senders.iter().cycle().take(10_000_000).take_while(|_| !is_over.load(Ordering::Relaxed))
        {
            socket.send_to(&sent.to_be_bytes(), to).unwrap();
            let mut number = [0; 8];
            receiver
                .recv(&mut number)
                .unwrap_or_else(|_| panic!("packet {sent}, to {to}, was lost"));
            assert_eq!(u64::from_be_bytes(number), sent);
            sent += 1;
            std::thread::sleep(Duration::from_micros(200));
        }
        sent
    };
    std::thread::scope(|scope| {
        let stream = scope.spawn(stream);
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(trouble));
        is_over.store(true, Ordering::Relaxed);
        let sent = stream.join().unwrap();
        outcome.unwrap();
        assert!(sent >= 20, "the stream was only {sent} packets long");
        println!("{sent} packets, none lost");
    });
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_thousand_path_changes_lose_no_packet_and_leave_no_nexthop_behind() {
    let Lab { mut pce, network, daemon: _daemon, .. } = Lab::new("");
    let mpls = pce.expect(Ask::initiate("mpls", TAIL).tlv(binding("50001")).path(NORTH), "active");
    let srv6 = pce.expect(Ask::initiate("srv6", TAIL6).path(NORTH6), "active");
    network.client.ip("route add 10.0.9.0/24 encap mpls 50001 via 10.1.5.2");
    without_loss(&network, &[TAIL, TAIL6, "10.0.9.1"], || {
        for change in 0..500 {
            for (id, north, south) in [(mpls, NORTH, SOUTH), (srv6, NORTH6, SOUTH6)] {
                let ask = match change % 3 {
                    0 => Ask::update(id).path(south),
                    1 => weighted(Ask::update(id), north, south),
                    _ => Ask::update(id).path(north),
                };
                pce.expect(ask, "active");
            }
        }
    });
    // Two groups of two, and the original of the SRv6 member that the last change kept.
    eventually("only the nexthops in use are left", || {
        network.head.ip("nexthop show").lines().count() == 7
    });
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_change_of_pce_loses_no_packet_and_the_lock_holds_against_the_new_one() {
    let network = Network::new();
    let (first, second) = (Pce::new(), Pce::new());
    let _daemon = Daemon::start(
        "kernel",
        &format!("[timers]\nredelegation = 1\n{}{}", first.table(), second.table()),
    );
    let (mut primary, mut backup) = (first.session(), second.session());
    let locked = primary.expect(Ask::initiate("locked", TAIL).path(NORTH).lock(F), "active");
    let free = primary.expect(Ask::initiate("free", TAIL6).path(NORTH6), "active");
    backup.expect(Ask::update(free).path(SOUTH6), "19/1");

    without_loss(&network, &[TAIL, TAIL6], || {
        drop((first, primary));
        for id in [locked, free] {
            backup.wait_for(|report| report.plsp_id() == id && report.is_delegated());
        }
        backup.expect(Ask::update(locked).path(SOUTH), "19/35");
        backup.expect(Ask::update(free).path(SOUTH6), "active");
    });
    assert_eq!([TAIL, TAIL6].map(|to| network.delivers(to).0), ["north", "south"]);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn twenty_kills_at_random_moments_lose_no_packet_and_the_lock_holds_after_each() {
    let Lab { mut pce, mut daemon, listener, network } =
        Lab::new("[timers]\nreconnect = \"200ms\"");
    let locked = pce
        .expect(candidate("locked", 10, TAIL, 200, NORTH).tlv(binding("50001")).lock(F), "active");
    // Were this one steered into on the way up, the stream would end there.
    pce.expect(candidate("black hole", 10, TAIL, 100, "16003 999"), "up");
    pce.expect(Ask::initiate("stitched", "10.0.0.5").path("50001"), "active");
    let moving = pce.expect(Ask::initiate("moving", TAIL6).path(NORTH6), "active");
    let locked_route = network.head.our_routes_to(TAIL);

    let mut random = fastrand::Rng::with_seed(9);
    without_loss(&network, &[TAIL, TAIL6, "10.0.0.5"], || {
        for restart in 0..20 {
            for change in 0..random.usize(..30) {
                pce.post(&Ask::update(moving).path([SOUTH6, NORTH6][change % 2]));
            }
            std::thread::sleep(Duration::from_millis(random.u64(..150)));
            daemon.stop(Signal::SIGKILL);
            if restart % 4 == 3 {
                // Also while it is starting.
                daemon.run();
                std::thread::sleep(Duration::from_millis(random.u64(..100)));
                daemon.stop(Signal::SIGKILL);
            }
            daemon.run();
            pce = listener.session();
            let states: Vec<_> = pce.synchronized.iter().map(|report| report.outcome()).collect();
            assert_eq!(states, ["active", "up", "active", "active"]);
            pce.expect(Ask::update(locked).path(SOUTH), "19/35");
        }
    });
    assert_eq!(network.head.our_routes_to(TAIL), locked_route);
    assert_eq!(daemon.lsp("locked")["blocked_modifications"], 20);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_restart_adopts_the_kernels_routes_and_removes_only_our_own_stale_ones() {
    let config = "[srv6]\nencapsulation = \"reduced\"\n[[steering.rule]]\nfwmark = 7\ntable = 7";
    let Lab { mut pce, mut daemon, listener, network } = Lab::new(config);
    let head = &network.head;
    pce.expect(
        weighted(Ask::initiate("mpls", TAIL).tlv(binding("50001")), NORTH, SOUTH)
            .drop_upon_invalid(),
        "active",
    );
    pce.expect(Ask::initiate("srv6", TAIL6).tlv(binding("fc00:1::b")).path(NORTH6), "active");
    let (ours, everything) =
        (head.ours(), head.ip("route show table all\nnexthop show\nrule show"));

    assert!(daemon.stop(Signal::SIGTERM).success());
    assert_eq!(head.ours(), ours);
    assert_eq!(network.delivers(TAIL6).0, "north");
    let monitor = Monitor::new();
    daemon.run();
    listener.session();
    assert_eq!(monitor.changes(), BTreeSet::new());

    daemon.stop(Signal::SIGKILL);
    head.ip("nexthop add id 9 via 10.1.3.2 dev south proto 209\nroute add 10.6.0.0/16 nhid 9 proto 209\nrule add fwmark 9 lookup 9 protocol 209");
    head.mpls("route add 50009 via inet 10.1.3.2 dev south proto 209");
    daemon.run();
    eventually("the stale ones are gone", || {
        head.ip("route show table all\nnexthop show\nrule show") == everything
    });

    daemon.stop(Signal::SIGTERM);
    assert!(Command::new(HEADEND).arg("flush").status().unwrap().success());
    assert_eq!(head.ours(), "");
    assert_eq!(head.mpls("route show").lines().count(), 2);
}

/// Hears of the changes to routes, rules and nexthops that a headend makes.
pub struct Monitor(netlink_sys::Socket);

impl Monitor {
    pub fn new() -> Self {
        use libc::*;
        let mut socket = netlink_sys::Socket::new(NETLINK_ROUTE as isize).unwrap();
        socket.bind_auto().unwrap();
        socket.set_non_blocking(true).unwrap();
        for group in [
            RTNLGRP_IPV4_ROUTE,
            RTNLGRP_IPV6_ROUTE,
            RTNLGRP_MPLS_ROUTE,
            RTNLGRP_IPV4_RULE,
            RTNLGRP_IPV6_RULE,
            RTNLGRP_NEXTHOP,
        ] {
            socket.add_membership(group).unwrap();
        }
        Self(socket)
    }

    /// Each change so far that a process, and not the kernel, made.
    fn messages(&self) -> impl Iterator<Item = Vec<u8>> {
        let next = || match self.0.recv_from_full() {
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => None,
            received => Some(received.expect("no notification is lost").0),
        };
        std::iter::from_fn(next).filter(|bytes| bytes[12..16] != [0; 4])
    }

    /// The type and family of each.
    fn heard(&self) -> impl Iterator<Item = (u16, i32)> {
        self.messages().map(|bytes| (u16::from_ne_bytes([bytes[4], bytes[5]]), bytes[16].into()))
    }

    /// The IDs of the nexthops made or replaced, in order.
    pub fn nexthops_written(&self) -> Vec<u32> {
        let written = self.messages().filter(|bytes| bytes[4..6] == RTM_NEWNEXTHOP.to_ne_bytes());
        written.map(|bytes| u32::from_ne_bytes(bytes[28..32].try_into().unwrap())).collect()
    }

    pub fn changes(&self) -> BTreeSet<u16> {
        self.heard().map(|(kind, _)| kind).collect()
    }

    pub fn ip_route_changes(&self) -> usize {
        let is_route = |kind| [libc::RTM_NEWROUTE, libc::RTM_DELROUTE].contains(&kind);
        self.heard().filter(|(kind, family)| is_route(*kind) && *family != libc::AF_MPLS).count()
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_full_disk_is_reported_and_forwarding_goes_on() {
    let network = Network::new();
    // The mount ends with this thread.
    nix::sched::unshare(nix::sched::CloneFlags::CLONE_NEWNS).unwrap();
    let listener = Pce::new();
    let mut daemon = Daemon::new("kernel", &listener.table());
    let (state, mount) = (daemon.path("state"), |arguments: &[&str]| {
        assert!(Command::new("mount").args(arguments).status().unwrap().success())
    });
    std::fs::create_dir(&state).unwrap();
    mount(&["--make-rprivate", "/"]);
    mount(&["-t", "tmpfs", "-o", "size=64k", "small", state.to_str().unwrap()]);
    daemon.run();
    let mut pce = listener.session();
    std::fs::write(state.join("filler"), [1; 64 << 10]).unwrap_err();

    let endpoints: Vec<_> = (1..=60).map(|host| format!("10.0.1.{host}")).collect();
    for endpoint in &endpoints {
        pce.expect(Ask::initiate(endpoint, endpoint).path(NORTH).lock(F), "active");
    }
    daemon.wait_for_log("No space left on device");
    assert_eq!(daemon.show(&["status"])["state_write_failing"], true);
    assert_eq!(network.delivers("10.0.1.60").0, "north");

    std::fs::remove_file(state.join("filler")).unwrap();
    daemon.wait_for_log("is being written again");
    daemon.stop(Signal::SIGKILL);
    daemon.run();
    assert_eq!(listener.session().synchronized.len(), endpoints.len());
    assert!(
        !daemon.log().contains("damaged") && !daemon.log().contains("torn"),
        "{}",
        daemon.log()
    );
    daemon.stop(Signal::SIGKILL);
    assert!(Command::new("umount").arg(&state).status().unwrap().success());
}
