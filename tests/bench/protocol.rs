//! The protocol alone: neither PCC installs anything, and headend's state file is on.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::driver::{Driver, initiate};
use crate::figures::{Samples, Target, line, milliseconds, process_status, resident_megabytes};
use crate::support::daemon::Daemon;
use crate::support::frr::Frr;

const LSPS: usize = 10_000;
const WINDOW: usize = 500;

/// Each measure's value in each round.
#[derive(Default)]
struct Results(BTreeMap<String, Samples>);

impl Results {
    fn add(&mut self, who: &str, measure: &str, value: f64) {
        self.0.entry(format!("{who} {measure}")).or_default().push(value);
    }

    fn add_latencies(&mut self, who: &str, times: Vec<Duration>) {
        let times: Samples = times.into_iter().map(milliseconds).collect();
        self.add(who, "median", times.median());
        self.add(who, "p99", times.quantile(0.99));
    }

    fn get(&self, key: &str) -> &Samples {
        &self.0[key]
    }

    fn show(&self, key: &str, words: &str) {
        line(words, self.get(key), Target::None);
    }

    fn ratio(&self, above: &str, below: &str, words: &str, target: Target) {
        line(words, &self.get(above).over(self.get(below)), target);
    }
}

fn listen() -> (TcpListener, u16) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port)
}

fn circuits(count: usize) -> impl Iterator<Item = crate::support::bytes::Ask> {
    (0..count).map(|number| initiate(number, false, false))
}

/// With its process ID.
fn start_pathd() -> io::Result<(Frr, u32, Driver)> {
    let (listener, port) = listen();
    // It connects from port 4189, so each start needs a source address of its own.
    let [high, low] = port.to_be_bytes();
    let config = format!(
        "segment-routing\n traffic-eng\n  pcep\n   pce driver\n    address ip 127.0.0.1 port {port}\n    \
         source-address ip 127.1.{high}.{low}\n    pce-initiated\n   exit\n   pcc\n    peer driver\n"
    );
    let mut frr = Frr::new("ip router-id 10.0.0.1\nipv6 router-id 2001:db8::1\n");
    let pid = frr.start("pathd", &config, &["-M", "pathd_pcep"]);
    Ok((frr, pid, Driver::accept(&listener)?.0))
}

/// The number of outstanding requests with which pathd is fastest.
fn best_window_for_pathd() -> usize {
    let try_window = |window: usize| {
        let time =
            start_pathd().and_then(|(_frr, _, mut driver)| driver.create(circuits(LSPS), window));
        match &time {
            Ok(time) => println!("  {window} outstanding: {:.1} s", time.as_secs_f64()),
            Err(error) => {
                println!("  {window} outstanding: it stalled or closed the session ({error})")
            }
        }
        Some((time.ok()?, window))
    };
    [250, 500, 750, 1000]
        .into_iter()
        .filter_map(try_window)
        .min()
        .expect("pathd takes some window")
        .1
}

fn measure_pathd(window: usize, results: &mut Results) -> io::Result<()> {
    let (_frr, pid, mut driver) = start_pathd()?;
    let time = driver.create(circuits(LSPS), window)?;
    results.add("pathd", "create", milliseconds(time));
    results.add("pathd", "memory", resident_megabytes(pid));
    results.add_latencies("pathd", driver.latencies(20, false));
    Ok(())
}

fn measure_headend(who: &str, count: usize, results: &mut Results) {
    let (listener, port) = listen();
    let mut daemon =
        Daemon::start("none", &format!("[[pce]]\naddress = \"127.0.0.1\"\nport = {port}"));
    let longest_turn =
        |daemon: &Daemon| daemon.show(&["status"])["longest_turn_seconds"].as_f64().unwrap() * 1e3;
    let (mut driver, ..) = Driver::accept(&listener).unwrap();
    results.add(who, "empty", resident_megabytes(daemon.pid()));
    results.add(who, "create", milliseconds(driver.create(circuits(count), WINDOW).unwrap()));
    results.add(who, "memory", resident_megabytes(daemon.pid()));
    results.add_latencies(who, driver.latencies(10_000, false));

    // Enough changes for the state file to be replaced, and both listings.
    for _ in 0..2 {
        let ids = driver.plsp_ids.clone();
        for by_south in [false, true] {
            let update = |(number, id): (usize, &u32)| {
                crate::support::bytes::Ask::update(*id)
                    .path(&crate::driver::path(number, false, by_south))
            };
            driver.run(ids.iter().enumerate().map(update), WINDOW).unwrap();
        }
    }
    assert!(daemon.path("state/lsps.old").exists());
    results.add(who, "churned", resident_megabytes(daemon.pid()));
    daemon.command(&["show", "lsps", "--json"]);
    daemon.command(&["show", "policies", "--json"]);

    drop(driver);
    let (_driver, synchronized, time) = Driver::accept(&listener).unwrap();
    assert_eq!(synchronized, count);
    results.add(who, "resynchronize", milliseconds(time));
    let before_restart = longest_turn(&daemon);

    daemon.stop(Signal::SIGKILL);
    let start = Instant::now();
    let (_driver, synchronized, _) = std::thread::scope(|scope| {
        scope.spawn(|| daemon.run());
        let accepted = Driver::accept(&listener).unwrap();
        results.add(who, "restart", milliseconds(start.elapsed()));
        accepted
    });
    assert_eq!(synchronized, count);
    results.add(who, "memory after a restart", resident_megabytes(daemon.pid()));
    results.add(who, "turn", longest_turn(&daemon).max(before_restart));

    // Past the log's summary of the restart, and well within the keepalive period.
    std::thread::sleep(Duration::from_millis(1500));
    let wake_ups = || process_status(daemon.pid(), "voluntary_ctxt_switches");
    let before = wake_ups();
    std::thread::sleep(Duration::from_secs(2));
    results.add(who, "wake-ups", wake_ups() - before);
}

/// A PCUpd's worth of bytes, sent back by another thread.
fn measure_echo(results: &mut Results) {
    let (listener, port) = listen();
    let mut near = TcpStream::connect(("127.0.0.1", port)).unwrap();
    let (mut far, _) = listener.accept().unwrap();
    [&near, &far].iter().for_each(|stream| stream.set_nodelay(true).unwrap());
    let mut bytes = [0; 60];
    std::thread::spawn(move || {
        while far.read_exact(&mut bytes).and_then(|()| far.write_all(&bytes)).is_ok() {}
    });
    let round_trip = |_| {
        let start = Instant::now();
        near.write_all(&bytes).and_then(|()| near.read_exact(&mut bytes)).unwrap();
        start.elapsed()
    };
    results.add_latencies("echo", (0..10_000).map(round_trip).collect());
}

pub fn beside_pathd() {
    const ROUNDS: usize = 3;
    println!("pathd's best window, for {LSPS} LSPs");
    let window = best_window_for_pathd();
    let mut results = Results::default();
    for _ in 0..ROUNDS {
        measure_pathd(window, &mut results).expect("pathd keeps its session");
        measure_headend("headend", LSPS, &mut results);
        measure_echo(&mut results);
    }
    println!(
        "\nMedian of {ROUNDS} rounds (lowest to highest); pathd has {window} requests outstanding, headend {WINDOW}"
    );
    println!("\nCreate 10,000 LSPs");
    results.show("pathd create", "pathd, ms");
    results.show("headend create", "headend, ms");
    results.ratio("pathd create", "headend create", "times faster", Target::AtLeast(50.0));

    println!("\nPCUpd to PCRpt, with 10,000 LSPs");
    for who in ["pathd", "headend", "echo"] {
        results.show(&format!("{who} median"), &format!("{who}, median, ms"));
        results.show(&format!("{who} p99"), &format!("{who}, p99, ms"));
    }
    results.ratio(
        "pathd median",
        "headend median",
        "times faster than pathd",
        Target::AtLeast(500.0),
    );
    results.ratio("headend median", "echo median", "times a bare TCP echo", Target::None);

    println!("\nResident memory");
    results.show("pathd memory", "pathd alone, 10,000 LSPs, MB");
    results.show("headend empty", "headend, no LSPs, MB");
    results.show("headend memory", "headend, 10,000 LSPs, MB");
    results.show("headend churned", "headend, after five changes of each, MB");
    results.ratio("headend memory", "pathd memory", "share of pathd's", Target::AtMost(0.4));
}

pub fn scale() {
    const ROUNDS: usize = 7;
    let mut results = Results::default();
    for _ in 0..ROUNDS {
        measure_headend("headend", LSPS, &mut results);
        measure_headend("large", 10 * LSPS, &mut results);
    }
    println!("\nMedian of {ROUNDS} rounds (lowest to highest)");
    println!("\n100,000 LSPs");
    for (measure, unit) in [
        ("create", "ms"),
        ("resynchronize", "ms"),
        ("restart", "ms"),
        ("memory", "MB"),
        ("memory after a restart", "MB"),
    ] {
        let (large, small) = (format!("large {measure}"), format!("headend {measure}"));
        results.show(&large, &format!("{measure}, {unit}"));
        results.ratio(&large, &small, "  times that of 10,000", Target::AtMost(12.0));
    }
    results.ratio(
        "large median",
        "headend median",
        "one path change, times that with 10,000",
        Target::None,
    );

    println!("\nThe loop");
    line("longest turn with 10,000 LSPs, ms", results.get("headend turn"), Target::AtMost(10.0));
    line("longest turn with 100,000 LSPs, ms", results.get("large turn"), Target::AtMost(10.0));
    line("wake-ups in two idle seconds", results.get("large wake-ups"), Target::AtMost(0.0));
}
