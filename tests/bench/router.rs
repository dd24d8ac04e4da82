//! On a busy router: what others' routes cost, and what a change of path and a cut link do.

use std::io::Write;
use std::net::{Ipv4Addr, UdpSocket};
use std::os::fd::AsRawFd;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::sys::socket::sockopt::RcvBufForce;
use nix::sys::socket::{LinkAddr, recvfrom, setsockopt};
use socket2::{Domain, Protocol, Socket, Type};

use crate::figures::{Samples, Target, line, milliseconds, process_status};
use crate::network::{Lab, NORTH, Network, SOUTH, TAIL};
use crate::support::bytes::{Ask, policy};
use crate::support::eventually;

const ROUNDS: usize = 5;
const FOREIGN_ROUTES: u32 = 200_000;
/// How many policies fail over beside those.
const POLICIES: u32 = 20;

fn endpoint(number: u32) -> Ipv4Addr {
    Ipv4Addr::from(0x0A00_4000 + number)
}

/// Policies with a path by north and a backup by south, no two of which share a nexthop.
fn add_policies(lab: &mut Lab, count: u32) {
    for number in 0..count {
        let (endpoint, own) = (endpoint(number).to_string(), 20_000 + number);
        for (name, preference, path, state) in
            [("north", 200, NORTH, "active"), ("south", 100, SOUTH, "up")]
        {
            let ask = Ask::initiate(&format!("{name} {number}"), &endpoint);
            let ask = ask.path(&format!("{path} {own}"));
            lab.pce.expect(ask.with(policy(10, &endpoint, preference, preference)), state);
        }
    }
}

fn network(policies: u32) -> Network {
    let network = Network::new();
    let pop = |number| format!("route add {} dev lo\n", 20_000 + number);
    network.tail.mpls(&(0..policies).map(pop).collect::<String>());
    network
}

/// Sets the far end of the northern link, and waits until every policy has moved.
fn set_north(lab: &mut Lab, state: &str, policies: u32) -> Duration {
    let winner = if state == "up" { "north" } else { "south" };
    // The kernel acts on a carrier at once only if it has not done so within the last second.
    std::thread::sleep(Duration::from_millis(1200));
    let start = Instant::now();
    lab.north.ip(&format!("link set head {state}"));
    for _ in 0..policies {
        lab.pce.wait_for(|heard| heard.name().starts_with(winner) && heard.outcome() == "active");
    }
    lab.pce.unasked.clear();
    start.elapsed()
}

fn foreign_route(verb: &str, number: u32) -> String {
    format!("route {verb} {}/24 via 10.1.3.2\n", Ipv4Addr::from(0x0B00_0000 + (number << 8)))
}

/// Runs `work` while a route is deleted and added again 250 times a second, for two minutes at most.
fn under_churn<T>(work: impl FnOnce() -> T) -> T {
    let mut ip = Command::new("ip").args(["-batch", "-"]).stdin(Stdio::piped()).spawn().unwrap();
    let (mut commands, is_over) = (ip.stdin.take().unwrap(), &AtomicBool::new(false));
    let result = std::thread::scope(|scope| {
        scope.spawn(move || {
            let start = Instant::now();
            for number in (0..30_000).take_while(|_| !is_over.load(Ordering::Relaxed)) {
                let change = foreign_route("delete", number) + &foreign_route("add", number);
                commands.write_all(change.as_bytes()).unwrap();
                let due = Duration::from_millis(4) * (number + 1);
                std::thread::sleep(due.saturating_sub(start.elapsed()));
            }
        });
        let result = work();
        is_over.store(true, Ordering::Relaxed);
        result
    });
    assert!(ip.wait().unwrap().success());
    result
}

/// Peak memory, the longest turn, the time to fail over and the time to start, of one daemon.
fn one_life(network: Network) -> (Network, [f64; 4]) {
    network.head.join();
    let start = Instant::now();
    let mut lab = Lab::on(network, "");
    let starting = start.elapsed();
    add_policies(&mut lab, POLICIES);
    lab.head.ip("address add 10.8.0.1/32 dev lo\naddress delete 10.8.0.1/32 dev lo");
    let failover = set_north(&mut lab, "down", POLICIES);
    set_north(&mut lab, "up", POLICIES);
    let turn = lab.daemon.show(&["status"])["longest_turn_seconds"].as_f64().unwrap() * 1e3;
    let memory = process_status(lab.daemon.pid(), "VmHWM") / 1024.0;
    lab.pce.expect(Ask::delete(0), "removed");
    eventually("nothing of ours is left", || lab.head.ip("nexthop show").is_empty());
    (lab.network, [memory, turn, milliseconds(failover), milliseconds(starting)])
}

fn beside_foreign_routes() {
    let (mut bare, mut crowded) = (network(POLICIES), network(POLICIES));
    let routes: String = (0..FOREIGN_ROUTES).map(|number| foreign_route("add", number)).collect();
    crowded.head.ip(&routes);
    let mut samples = <[[Samples; 2]; 4]>::default();
    for _ in 0..ROUNDS {
        let (without, with);
        (bare, without) = one_life(bare);
        crowded.head.join();
        (crowded, with) = under_churn(|| one_life(crowded));
        for (index, [bare, crowded]) in samples.iter_mut().enumerate() {
            bare.push(without[index]);
            crowded.push(with[index]);
        }
    }
    println!("\n{POLICIES} policies beside 200,000 foreign routes and 500 changes a second");
    let measures = [
        ("peak memory, MB", Target::AtMost(1.2)),
        ("longest turn, ms", Target::AtMost(2.0)),
        ("from a cut link to the last report, ms", Target::AtMost(2.0)),
        ("from the start to a synchronized session, ms", Target::None),
    ];
    for ([bare, crowded], (measure, target)) in samples.iter().zip(measures) {
        line(measure, crowded, Target::None);
        line("  times that with none", &crowded.over(bare), target);
    }
}

/// How many netlink requests a PCUpd costs that moves a policy of this many prefixes.
fn requests_to_move(prefixes: u32) -> f64 {
    let prefix = |number: u32| format!("{}/30", Ipv4Addr::from(0x0C00_0000 + 4 * number));
    let prefixes: Vec<_> = (0..prefixes).map(prefix).collect();
    let mut lab = Lab::new(&format!("[[steering.rule]]\nprefixes = {prefixes:?}"));
    // Both neighbours are known from here on.
    lab.pce.expect(
        Ask::initiate("other", "10.0.0.5").path(SOUTH).with(policy(1, "10.0.0.5", 1, 1)),
        "active",
    );
    let id = lab.pce.expect(Ask::initiate("gold", TAIL).path(NORTH), "active");
    requests_during(&mut lab, |lab| {
        _ = lab.pce.expect(Ask::update(id).path("16003 16004 0"), "active")
    })
}

/// How many netlink requests are made on the head end.
pub fn requests_during(lab: &mut Lab, work: impl FnOnce(&mut Lab)) -> f64 {
    const ETH_P_ALL: u16 = 3;
    const ARPHRD_NETLINK: u16 = 824;
    lab.head.ip("link add monitor type nlmon\nlink set monitor up");
    std::thread::sleep(Duration::from_secs(2));

    let protocol = Protocol::from(i32::from(ETH_P_ALL.to_be()));
    let tap = Socket::new(Domain::PACKET, Type::RAW, Some(protocol)).unwrap();
    tap.set_read_timeout(Some(Duration::from_millis(500))).unwrap();
    setsockopt(&tap, RcvBufForce, &(256 << 20)).unwrap();
    work(lab);
    let (mut datagram, mut requests) = (vec![0; 64 << 10], 0);
    while let Ok((length, Some(from))) = recvfrom::<LinkAddr>(tap.as_raw_fd(), &mut datagram) {
        let mut rest = &datagram[..if from.hatype() == ARPHRD_NETLINK { length } else { 0 }];
        while let Some(header) = rest.first_chunk::<16>() {
            requests += u32::from(header[6] & libc::NLM_F_REQUEST as u8 != 0);
            let length = u32::from_ne_bytes(*header.first_chunk().unwrap()) as usize;
            rest = rest.get(length.max(16).next_multiple_of(4)..).unwrap_or_default();
        }
    }
    assert!(requests > 0, "the monitor saw nothing");
    requests.into()
}

/// How many of 1,000 packets a second, sent to each policy in turn, each cut of the link loses.
fn losses(policies: u32) -> Samples {
    let mut lab = Lab::on(network(policies), "");
    add_policies(&mut lab, policies);
    let receiver = lab.tail.enter(|| UdpSocket::bind("0.0.0.0:7777")).unwrap();
    setsockopt(&receiver, RcvBufForce, &(64 << 20)).unwrap();
    receiver.set_read_timeout(Some(Duration::from_millis(500))).unwrap();
    let sender = lab.client.enter(|| UdpSocket::bind("0.0.0.0:0")).unwrap();
    let mut cut = || {
        let is_over = AtomicBool::new(false);
        let stream = || {
            let start = Instant::now();
            let numbers = (0..50_000).take_while(|_| !is_over.load(Ordering::Relaxed));
            let send = |number: &u32| {
                sender.send_to(b"stream", (endpoint(number % policies), 7777)).unwrap();
                let due = Duration::from_millis(1) * *number;
                std::thread::sleep(due.saturating_sub(start.elapsed()));
            };
            numbers.inspect(send).count()
        };
        let sent = std::thread::scope(|scope| {
            let stream = scope.spawn(stream);
            set_north(&mut lab, "down", policies);
            is_over.store(true, Ordering::Relaxed);
            stream.join().unwrap()
        });
        let arrived = std::iter::from_fn(|| receiver.recv(&mut [0; 16]).ok()).count();
        assert!(arrived > 0, "the stream never arrived");
        set_north(&mut lab, "up", policies);
        (sent - arrived) as f64
    };
    (0..ROUNDS).map(|_| cut()).collect()
}

pub fn run() {
    println!("\nMedian of {ROUNDS} rounds (lowest to highest)");
    beside_foreign_routes();

    println!("\nNetlink requests to move a policy");
    let [small, large] = [1, 10_000].map(|count| Samples::from_iter([requests_to_move(count)]));
    line("of 10,000 prefixes", &large, Target::None);
    line("  times those for one prefix", &large.over(&small), Target::AtMost(1.0));

    println!("\nPackets lost at carrier loss, of 1,000 a second");
    let [one, thousand] = [1, 1000].map(losses);
    line("with one policy", &one, Target::None);
    line("with 1,000 policies", &thousand, Target::None);
    // A round in which the one policy lost nothing counts as one packet.
    let ratio = thousand.over(&one.at_least(1.0));
    line("  times that with one", &ratio, Target::AtMost(2.0));
}
