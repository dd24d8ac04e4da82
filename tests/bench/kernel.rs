//! From PCInitiate to the kernel's acknowledgement, and what one change costs in a full table.

use std::net::TcpListener;
use std::process::Command;
use std::time::Instant;

use crate::driver::{Driver, endpoint, initiate, path};
use crate::figures::{Samples, Target, line, milliseconds, processor_milliseconds};
use crate::network::{Network, OWN_TABLE};
use crate::support::daemon::Daemon;

const ROUNDS: usize = 3;
const LSPS: usize = 10_000;
const ACTIVE: u32 = 2;

/// Kept to the end: taking 10,000 nexthops down would hold the kernel's lock through the next round.
fn network() -> &'static Network {
    Box::leak(Box::new(Network::new()))
}

/// The nexthops, groups and routes that headend makes of [`initiate`]'s requests.
fn ip_batch(is_srv6: bool) -> f64 {
    network();
    let single = |number: usize| {
        let path = path(number, is_srv6, false);
        let nexthop = match is_srv6 {
            false => format!(
                "encap mpls {} via 10.1.1.2 dev north onlink",
                path["16002 ".len()..].replace(' ', "/")
            ),
            true => format!("encap seg6 mode encap segs {} dev north", path.replace(' ', ",")),
        };
        format!("nexthop add id {} {nexthop} proto 209\n", 2 * number + 1)
    };
    let group_and_route = |number: usize| {
        let (id, group) = (2 * number + 1, 2 * number + 2);
        format!(
            "nexthop add id {group} group {id},240 type resilient buckets 60 idle_timer 0 proto 209
             route add {} nhid {group} table {OWN_TABLE} proto 209 metric 5\n",
            endpoint(number, is_srv6)
        )
    };
    // A single nexthop needs a family, and a group must have none.
    let family = if is_srv6 { "-6" } else { "-4" };
    let batches: [(&[&str], String); 2] = [
        (&[family], (0..LSPS).map(single).collect()),
        (&[], (0..LSPS).map(group_and_route).collect()),
    ];
    let batches = batches.map(|(options, commands)| {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, commands).unwrap();
        (options, file)
    });
    let start = Instant::now();
    for (options, file) in &batches {
        let status = Command::new("ip").args(*options).arg("-batch").arg(file.path()).status();
        assert!(status.unwrap().success());
    }
    milliseconds(start.elapsed())
}

struct Loaded {
    driver: Driver,
    daemon: Daemon,
    network: &'static Network,
    time: f64,
}

fn load(count: usize, is_srv6: bool) -> Loaded {
    let network = network();
    let listener = TcpListener::bind("127.0.0.1:4189").unwrap();
    let daemon = Daemon::start("kernel", "[[pce]]\naddress = \"127.0.0.1\"");
    let (mut driver, ..) = Driver::accept(&listener).unwrap();
    let (time, answers) =
        driver.run((0..count).map(|number| initiate(number, is_srv6, false)), 500).unwrap();
    assert!(answers.iter().all(|answer| answer.state == ACTIVE));
    driver.plsp_ids = answers.iter().map(|answer| answer.plsp_id).collect();
    Loaded { driver, daemon, network, time: milliseconds(time) }
}

/// The median times of one path change, and of the reports of a link that 20 LSPs use coming back.
fn small_changes(loaded: &mut Loaded) -> [f64; 2] {
    const MOVED: usize = 20;
    let Loaded { driver, network, .. } = loaded;
    let change: Samples = driver.latencies(MOVED, false).into_iter().map(milliseconds).collect();
    let mut flap = |state| {
        network.head.ip(&format!("link set south {state}"));
        let start = Instant::now();
        for _ in 0..MOVED {
            driver.report().unwrap();
        }
        milliseconds(start.elapsed())
    };
    let link: Samples = (0..9).map(|_| flap("down") + flap("up")).collect();
    [change.median(), link.median()]
}

pub fn run() {
    println!("\nMedian of {ROUNDS} rounds (lowest to highest)");
    let mut changes = [(); 2].map(|()| [Samples::default(), Samples::default()]);
    for (is_srv6, kind) in [(false, "SR-MPLS"), (true, "SRv6")] {
        let [mut ip, mut headend, mut own, mut kernels] = <[Samples; 4]>::default();
        for _ in 0..ROUNDS {
            ip.push(ip_batch(is_srv6));
            let mut loaded = load(LSPS, is_srv6);
            headend.push(loaded.time);
            let [user, system] = processor_milliseconds(loaded.daemon.pid());
            own.push(user);
            kernels.push(system);

            if !is_srv6 {
                let large = small_changes(&mut loaded);
                drop(loaded);
                let small = small_changes(&mut load(LSPS / 10, false));
                for (samples, (large, small)) in
                    changes.iter_mut().zip(large.into_iter().zip(small))
                {
                    samples[0].push(large);
                    samples[1].push(small);
                }
            }
        }
        println!("\nPCInitiate to acknowledged route, 10,000 {kind} LSPs");
        line("ip -batch, ms", &ip, Target::None);
        line("headend, ms", &headend, Target::None);
        line("  its own code, ms", &own, Target::None);
        line("  its system calls, ms", &kernels, Target::None);
        line("times ip -batch", &headend.over(&ip), Target::AtMost(0.9));
    }
    println!("\nSmall changes in a table of 10,000 LSPs");
    for ([large, small], what) in
        changes.iter().zip(["one path change", "a link with 20 LSPs going down and up"])
    {
        line(&format!("{what}, ms"), large, Target::None);
        line("  times that in a table of 1,000", &large.over(small), Target::None);
    }
}
