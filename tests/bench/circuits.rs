//! The gap in traffic at a silent fault, and what probes cost.

use std::fs;
use std::io::Write;
use std::net::{IpAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use headend::Label;
use headend::liveness::frame::Frame;
use nix::sys::socket::sockopt::RcvBufForce;
use nix::sys::socket::{bind, setsockopt};
use socket2::{Domain, Socket, Type};

use crate::figures::{Samples, Target, line, milliseconds, process_status, processor_milliseconds};
use crate::network::*;
use crate::support::bytes::hex;
use crate::support::daemon::Daemon;
use crate::support::eventually;

const ROUNDS: usize = 9;
const SOAK: Duration = Duration::from_secs(300);

fn liveness(interval: &str) -> String {
    format!(
        "addresses = ['{HEAD6}']\n[liveness]\nmode = 'loopback'\ninterval = '{interval}'
         wait-to-restore = 0\n"
    )
}

fn lsp(name: &str, endpoint: &str, path: &str, reverse: &str) -> String {
    format!(
        "[[lsp]]\nname = '{name}'\nendpoint = '{endpoint}'\npath = '{path}'
         reverse-path = '{reverse}'\n"
    )
}

/// The longest time for which nothing that the client sends arrives, of one packet a millisecond.
fn gap(network: &Network, to: IpAddr, trouble: impl FnOnce()) -> f64 {
    let receiver = network.tail.enter(|| UdpSocket::bind("[::]:7777")).unwrap();
    setsockopt(&receiver, RcvBufForce, &(64 << 20)).unwrap();
    receiver.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    let sender = network.client.enter(|| UdpSocket::bind("[::]:0")).unwrap();
    let to = if let IpAddr::V4(to) = to { to.to_ipv6_mapped().into() } else { to };
    let is_over = AtomicBool::new(false);
    let stream = || {
        let numbers = (0..60_000u32).take_while(|_| !is_over.load(Ordering::Relaxed));
        let send = |number: u32| {
            sleep(Duration::from_millis(1));
            sender.send_to(&number.to_be_bytes(), (to, 7777)).unwrap();
            Instant::now()
        };
        numbers.map(send).collect::<Vec<_>>()
    };
    let sent = std::thread::scope(|scope| {
        let stream = scope.spawn(stream);
        trouble();
        is_over.store(true, Ordering::Relaxed);
        stream.join().unwrap()
    });
    let mut number = [0; 4];
    let next = || receiver.recv(&mut number).ok().map(|_| u32::from_be_bytes(number) as usize);
    let arrived: Vec<_> = std::iter::from_fn(next).collect();
    assert_eq!(arrived.last(), Some(&(sent.len() - 1)), "the stream did not come back");
    let holes = arrived.array_windows().filter(|[before, after]| *after > before + 1);
    let gaps = holes.map(|[before, after]| milliseconds(sent[*after] - sent[*before]));
    gaps.reduce(f64::max).expect("the fault cost no packet")
}

/// `fault` has the commands with which north loses its route to the tail, and gets it back.
fn gaps(endpoint: &str, paths: [[&str; 2]; 2], fault: [&str; 2]) -> Samples {
    let network = Network::both_ways();
    let mut config = liveness("10ms");
    for ([path, reverse], preference) in paths.into_iter().zip([200, 100]) {
        config += &lsp(&preference.to_string(), endpoint, path, reverse);
        config += &format!("color = 10\npreference = {preference}\n");
    }
    let daemon = Daemon::start("kernel", &config);
    let round = |_| {
        eventually("both paths work", || daemon.show(&["status"])["lsps"]["up"] == 1);
        // Started beforehand, since that keeps an emulated processor busy for longer than the gap.
        let (mut ip, family) = (Command::new("ip"), if endpoint == TAIL { "-M" } else { "-6" });
        let mut ip = network
            .north
            .enter(|| ip.args([family, "-batch", "-"]).stdin(Stdio::piped()).spawn())
            .unwrap();
        let gap = gap(&network, endpoint.parse().unwrap(), || {
            sleep(Duration::from_millis(700));
            writeln!(ip.stdin.as_ref().unwrap(), "{}", fault[0]).unwrap();
            sleep(Duration::from_millis(700));
        });
        writeln!(ip.stdin.take().unwrap(), "{}", fault[1]).unwrap();
        assert!(ip.wait().unwrap().success());
        gap
    };
    (0..ROUNDS).map(round).collect()
}

/// Microseconds on a processor.
fn running_time(task: &str) -> f64 {
    let figures = fs::read_to_string(format!("/proc/{task}/schedstat")).unwrap();
    figures.split(' ').next().unwrap().parse::<f64>().unwrap() / 1e3
}

fn packets_to_north() -> f64 {
    let links = fs::read_to_string("/proc/thread-self/net/dev").unwrap();
    let counts = links.lines().find_map(|line| line.trim().strip_prefix("north:")).unwrap();
    counts.split_whitespace().nth(9).unwrap().parse().unwrap()
}

/// Microseconds for each probe. The other routers forward it within the sender's system call.
fn cost(task: &str, work: impl FnOnce()) -> f64 {
    let before = (running_time(task), packets_to_north());
    work();
    (running_time(task) - before.0) / (packets_to_north() - before.1)
}

/// Sends the daemon's packet and receives it, as fast as it can.
fn bare_loop(network: &Network) -> f64 {
    let receiver = UdpSocket::bind((HEAD6, 0)).unwrap();
    receiver.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
    let own = receiver.local_addr().unwrap();
    let mut frame = Frame::udp(own, own).unwrap();
    frame.push_labels(&[16004, 16002, 16001].map(|label| Label::new(label).unwrap()));
    let link = network.north.ip("link show head");
    let mac = &link.split_once("link/ether ").unwrap().1[..17];
    let header = hex(&format!("{} 020000000001 8847", mac.replace(':', "")));
    let frame = [&header, frame.around(&[0; 44])].concat();

    let sender = Socket::new(Domain::PACKET, Type::RAW, None).unwrap();
    let north = nix::ifaddrs::getifaddrs().unwrap().filter(|it| it.interface_name == "north");
    let north = north.filter_map(|it| it.address?.as_link_addr().copied()).next().unwrap();
    bind(sender.as_raw_fd(), &north).unwrap();
    cost("thread-self", || {
        for _ in 0..5000 {
            sender.send(&frame).unwrap();
            receiver.recv(&mut [0; 64]).unwrap();
        }
    })
}

fn probing(paths: usize, interval: &str) -> Daemon {
    let one = |number: usize| {
        lsp(&number.to_string(), &format!("2001:db8:ffff::1:{number:x}"), NORTH, "16002 16001")
    };
    let daemon =
        Daemon::start("kernel", &(liveness(interval) + &(0..paths).map(one).collect::<String>()));
    eventually("every path carries", || daemon.show(&["status"])["lsps"]["active"] == paths);
    daemon
}

/// The most paths, from `paths` down by halves, that get nine in ten of their probes and no alarm.
fn soak(mut paths: usize) -> usize {
    while paths > 0 {
        let daemon = probing(paths, "10ms");
        let (known, before, start) = (daemon.log().len(), packets_to_north(), Instant::now());
        let is_quiet = || !daemon.log()[known..].contains("lsp-changed");
        while start.elapsed() < SOAK && is_quiet() {
            sleep(Duration::from_secs(2));
        }
        let share =
            (packets_to_north() - before) / (paths as f64 * milliseconds(start.elapsed()) / 10.0);
        let outcome = if is_quiet() { "no false alarm" } else { "a false alarm" };
        println!("  {paths} paths: {outcome}, {:.0}% of the probes sent", 100.0 * share);
        if is_quiet() && share >= 0.9 {
            break;
        }
        paths /= 2;
    }
    paths
}

pub fn run() {
    println!("\nThe gap in traffic at a silent fault, at 10 ms times 3; {ROUNDS} rounds");
    let fault = ["route delete 16004", "route add 16004 as 16004 via inet 10.1.2.2 dev tail"];
    let mpls = gaps(TAIL, [[NORTH, "16002 16001"], [SOUTH, "16003 16001"]], fault);
    line("SR-MPLS, ms", &mpls, Target::AtMost(40.0));
    let fault =
        ["route replace blackhole fc00:4::/48", "route replace fc00:4::/48 via 2001:db8:2::2"];
    let srv6 =
        gaps(TAIL6, [[NORTH6, "fc00:2::1 fc00:1::6"], [SOUTH6, "fc00:3::1 fc00:1::6"]], fault);
    line("SRv6, ms", &srv6, Target::AtMost(40.0));

    println!("\nProcessor time for each probe, at one a second on each path; 3 rounds");
    let network = Network::both_ways();
    let [mut bare, mut few, mut many, mut own] = <[Samples; 4]>::default();
    for (paths, samples) in [(200, &mut few), (2000, &mut many)] {
        let daemon = probing(paths, "1s");
        for _ in 0..3 {
            let before = processor_milliseconds(daemon.pid());
            samples.push(cost(&daemon.pid().to_string(), || sleep(Duration::from_secs(5))));
            let after = processor_milliseconds(daemon.pid());
            if paths == 2000 {
                let [user, system] = [0, 1].map(|part| after[part] - before[part]);
                own.push(100.0 * user / (user + system));
            }
        }
    }
    (0..3).for_each(|_| bare.push(bare_loop(&network)));
    line("a bare loop, µs", &bare, Target::None);
    line("with 200 paths, µs", &few, Target::None);
    line("with 2,000 paths, µs", &many, Target::None);
    line("  of which its own code, %", &own, Target::None);
    line("  times the bare loop", &many.over(&bare), Target::AtMost(1.5));
    line("  times that with 200", &many.over(&few), Target::AtMost(1.2));

    println!("\nFive minutes at 10 ms times 3, from as many paths as take half a processor");
    let paths = soak((5000.0 / many.median()) as usize);
    line("paths with no false alarm", &Samples::from_iter([paths as f64]), Target::None);

    println!("\nAfter a reload has switched liveness off");
    let daemon = probing(1, "10ms");
    daemon
        .configure(&fs::read_to_string(daemon.path("config")).unwrap().replace("loopback", "off"));
    daemon.command(&["reload"]);
    sleep(Duration::from_secs(2));
    let wake_ups = |_| {
        let before = process_status(daemon.pid(), "voluntary_ctxt_switches");
        sleep(Duration::from_secs(2));
        process_status(daemon.pid(), "voluntary_ctxt_switches") - before
    };
    line("wake-ups in two idle seconds", &(0..3).map(wake_ups).collect(), Target::AtMost(0.0));
}
