//! A BGP table: what its coloured routes cost, and its others.

use std::net::Ipv4Addr;
use std::process::Command;
use std::time::{Duration, Instant};

use ipnet::IpNet;

use crate::figures::{Samples, Target, line, milliseconds, process_status};
use crate::network::{Lab, NORTH, Network, SOUTH, TAIL};
use crate::router::requests_during;
use crate::support::bgp::{Peering, Router, announce, announce_all};
use crate::support::bytes::{Ask, policy};

const ROUNDS: usize = 3;
const COLORED: u32 = 100_000;
const PLAIN: u32 = 1_000_000;
/// About as many as a route reflector packs.
const IN_AN_UPDATE: usize = 20;

fn prefixes(first: u32, count: u32) -> Vec<IpNet> {
    let prefix = |number| IpNet::new(Ipv4Addr::from(0x0B00_0000u32 + (number << 8)).into(), 24);
    (first..first + count).map(|number| prefix(number).unwrap()).collect()
}

fn updates(prefixes: &[IpNet], colors: &[u32]) -> Vec<u8> {
    prefixes.chunks(IN_AN_UPDATE).flat_map(|some| announce_all(some, TAIL, colors)).collect()
}

/// Kept to the end: taking a full table down would hold the kernel's lock through the next round.
struct Served {
    lab: &'static mut Lab,
    peering: Peering,
    markers: u8,
}

impl Served {
    /// A policy by north with a backup by south, and one route.
    fn new() -> Self {
        let (network, router) = (Network::new(), Router::new());
        network.head.sysctl("ipv4.nexthop_compat_mode=0");
        let lab = Box::leak(Box::new(Lab::on(network, &router.table())));
        for (name, preference, path, state) in
            [("north", 200, NORTH, "active"), ("south", 100, SOUTH, "up")]
        {
            let ask = Ask::initiate(name, TAIL).path(path);
            lab.pce.expect(ask.with(policy(10, TAIL, preference, preference)), state);
        }
        let mut served = Self { lab, peering: router.session(), markers: 0 };
        served.load(&[]);
        served
    }

    /// The time until the kernel has a route that is announced after these.
    fn load(&mut self, updates: &[u8]) -> f64 {
        self.markers += 1;
        let marker = Ipv4Addr::new(99, self.markers, 0, 0);
        let (start, socket) = (Instant::now(), std::net::UdpSocket::bind("0.0.0.0:0").unwrap());
        self.peering.send(updates);
        self.peering.send(&announce(&format!("{marker}/16"), TAIL, &[10]));
        while socket.connect((marker, 9)).is_err() {
            assert!(start.elapsed() < Duration::from_secs(300), "the routes never came");
            std::thread::sleep(Duration::from_millis(10));
        }
        milliseconds(start.elapsed())
    }

    fn kilobytes(&self) -> f64 {
        process_status(self.lab.daemon.pid(), "VmHWM")
    }

    fn longest_turn(&self) -> f64 {
        self.lab.daemon.show(&["status"])["longest_turn_seconds"].as_f64().unwrap() * 1e3
    }

    /// When the first label's route is withdrawn, so that it is the daemon that fails over.
    fn requests_to_fail_over(&mut self) -> f64 {
        requests_during(self.lab, |lab| {
            lab.head.mpls("route delete 16002");
            lab.pce.hear("south", "active");
        })
    }
}

fn ip_batch(prefixes: &[IpNet]) -> f64 {
    let network = Box::leak(Box::new(Network::new()));
    network.head.sysctl("ipv4.nexthop_compat_mode=0");
    network.head.ip("nexthop add id 1 encap mpls 16004 via 10.1.1.2 dev north
         nexthop add id 2 group 1 type resilient buckets 60 idle_timer 0");
    let add = |prefix| format!("route add {prefix} nhid 2 proto 209 metric 7\n");
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, prefixes.iter().map(add).collect::<String>()).unwrap();
    let start = Instant::now();
    assert!(Command::new("ip").arg("-batch").arg(file.path()).status().unwrap().success());
    milliseconds(start.elapsed())
}

pub fn run() {
    let colored = prefixes(0, COLORED);
    let (with, without) = (updates(&colored, &[10]), updates(&prefixes(COLORED, PLAIN), &[]));
    let [mut ip, mut time, mut each, mut plain, mut turn, mut turn_alone, mut one, mut many] =
        <[Samples; 8]>::default();
    for _ in 0..ROUNDS {
        ip.push(ip_batch(&colored));
        let mut alone = Served::new();
        one.push(alone.requests_to_fail_over());
        turn_alone.push(alone.longest_turn());

        let mut served = Served::new();
        let empty = served.kilobytes();
        served.load(&without);
        let after_plain = served.kilobytes();
        plain.push((after_plain - empty) * 1024.0 / 1e6);
        time.push(served.load(&with));
        each.push((served.kilobytes() - after_plain) * 1024.0 / f64::from(COLORED));
        many.push(served.requests_to_fail_over());
        turn.push(served.longest_turn());
    }
    println!("\nMedian of {ROUNDS} rounds (lowest to highest)\n\n100,000 coloured routes");
    line("ip -batch, ms", &ip, Target::None);
    line("from the first UPDATE to the last route, ms", &time, Target::None);
    line("  times ip -batch", &time.over(&ip), Target::AtMost(1.0));
    line("peak memory for each, bytes", &each, Target::AtMost(150.0));
    line("netlink requests to fail over", &many, Target::None);
    line("  times those with one route", &many.over(&one), Target::AtMost(1.0));
    line("longest turn, ms", &turn, Target::None);
    line("  times that with one route", &turn.over(&turn_alone), Target::AtMost(2.0));
    println!("\nA million routes without a colour");
    line("peak memory, MB", &plain, Target::AtMost(1.0));
}
