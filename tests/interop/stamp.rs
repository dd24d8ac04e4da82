//! stamp-suite's reflector answers our probes, and Scapy reads them.

use std::io::{Read, Write};
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use socket2::{Domain, Protocol, Socket, Type};

use crate::Peer;
use crate::network::*;
use crate::support::daemon::Daemon;
use crate::support::{PATIENCE, eventually};

const PATHS: [(&str, &str, &str); 4] = [
    ("mpls4", TAIL, NORTH),
    ("mpls6", TAIL6, NORTH),
    ("srv4", TAIL, NORTH6_FOR_4),
    ("srv6", TAIL6, NORTH6),
];

fn start(mode: &str, paths: &[(&str, &str, &str)], more: &str) -> Daemon {
    let lsp = |(name, endpoint, path): &(&str, &str, &str)| {
        format!("[[lsp]]\nname = '{name}'\nendpoint = '{endpoint}'\npath = '{path}'\n{more}\n")
    };
    let head = format!("addresses = ['{HEAD}', '{HEAD6}']\n[liveness]\nmode = '{mode}'\n");
    Daemon::start("kernel", &(head + &paths.iter().map(lsp).collect::<String>()))
}

fn await_liveness(daemon: &Daemon, state: &str) {
    for (name, ..) in PATHS {
        eventually(&format!("{name} is {state}"), || {
            let lsps = daemon.show(&["lsps"]);
            let mut lsps = lsps.as_array().unwrap().iter();
            lsps.any(|lsp| lsp["name"] == name && lsp["liveness"]["state"] == state)
        });
    }
}

#[test]
#[ignore = "needs stamp-suite, MPLS and SRv6"]
fn stamp_suite_reflects_our_probes() {
    let network = Network::both_ways();
    network.tail.ip(&format!(
        "address add {TAIL}/32 dev lo\naddress add {TAIL6}/128 dev lo
         route add {HEAD} via 10.1.4.1\nroute add {HEAD6} via 2001:db8:4::1"
    ));
    // An emulated reflector can be slow to answer.
    let daemon = start("stamp", &PATHS, "liveness = { multiplier = 30 }");
    await_liveness(&daemon, "failed");

    let program = std::env::var("HEADEND_STAMP_SUITE").unwrap();
    let reflectors = [TAIL, TAIL6].map(|address| {
        let mut reflector = Command::new(&program);
        reflector.args(["--is-reflector", "--local-addr", address]).stdout(Stdio::null());
        Peer(network.tail.enter(|| reflector.spawn()).unwrap())
    });
    await_liveness(&daemon, "alive");
    for (name, endpoint, _) in PATHS {
        assert_eq!(network.delivers(endpoint).0, "north");
        let printed = daemon.command(&["ping", name, "--count", "2"]);
        assert!(printed.contains(", stamp\n") && printed.contains("2 received"), "{printed}");
        println!("{printed}");
    }
    drop(reflectors);
    await_liveness(&daemon, "failed");
}

#[test]
#[ignore = "needs Scapy, MPLS and SRv6"]
fn scapy_reads_our_probes() {
    let network = Network::new();
    network.head.ip(&format!("address add {HEAD}/32 dev lo\naddress add {HEAD6}/128 dev lo"));
    // North drops them, and so rewrites none in the buffer that the capture reads.
    network.set_north_silent(true);
    network.north.ip("route replace blackhole fc00:2::1");
    let srh = |last: &str| json!([last, "fc00:2::1"]);
    let cases = [
        ("stamp", 0, "", json!([16004]), json!([])),
        ("stamp", 2, "", json!([]), json!([srh("fc00:4::4")])),
        ("loopback", 1, "16002 16001", json!([16004, 16002, 16001]), json!([])),
        (
            "loopback",
            3,
            "fc00:2::1 fc00:1::6",
            json!([]),
            json!([srh("fc00:4::6"), srh("fc00:1::6")]),
        ),
    ];
    let mut frames = String::new();
    for (mode, path, reverse, ..) in &cases {
        let every = Protocol::from(i32::from((libc::ETH_P_ALL as u16).to_be()));
        let mut tap = Socket::new(Domain::PACKET, Type::RAW, Some(every)).unwrap();
        tap.set_read_timeout(Some(PATIENCE)).unwrap();
        let _daemon = start(mode, &PATHS[*path..=*path], &format!("reverse-path = '{reverse}'"));
        let mut buffer = [0; 2048];
        let captured = std::iter::repeat_with(|| {
            let length = tap.read(&mut buffer).unwrap();
            buffer[..length].to_vec()
        });
        let is_probe = |frame: &Vec<u8>| frame.len() > 80 && frame.ends_with(&[0; 28]);
        for frame in captured.take(1000).filter(is_probe).take(2) {
            frames.extend(frame.iter().map(|byte| format!("{byte:02x}")).chain(["\n".into()]));
        }
    }

    let mut scapy = Command::new(std::env::var("HEADEND_PYTHON").unwrap())
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/interop/read_probes.py"))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    scapy.stdin.take().unwrap().write_all(frames.as_bytes()).unwrap();
    let read: Vec<Value> =
        serde_json::from_slice(&scapy.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(read.len(), 2 * cases.len());
    for (index, probe) in read.iter().enumerate() {
        println!("{probe}");
        let (mode, _, _, labels, segments) = &cases[index / 2];
        assert_eq!((&probe["labels"], &probe["segments"]), (labels, segments));
        assert_eq!(probe["port"] == 862, *mode == "stamp");
        assert_eq!(probe["has_right_checksum"], true);
        let fields = ["sequence", "ssid", "must_be_zero", "multiplier"].map(|key| &probe[key]);
        assert_eq!(fields, [index % 2, 1, 0, 1]);
        assert!((0.0..900.0).contains(&probe["age"].as_f64().unwrap()));
    }
}
