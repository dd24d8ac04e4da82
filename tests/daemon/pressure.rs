//! Floods, bursts and PCEs that do not read, with the daemon's address space capped.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::process::Command;
use std::thread;

use nix::fcntl::{FcntlArg, fcntl};

use crate::common::*;

/// A flood that is still going after this much has met no back-pressure.
const MOST_BYTES: usize = 200 << 20;

/// A daemon, its sessions with a troublesome PCE and with one that is owed a Keepalive each
/// second, and the troublesome PCE.
fn capped(megabytes: u64) -> (Daemon, [Session; 2], Pce) {
    let (trouble, bystander) = (Pce::new(), Pce::new());
    let mut daemon = Daemon::new("none", &(trouble.table() + &bystander.table() + "keepalive = 1"));
    let cap = format!("--as={}", megabytes << 20);
    daemon.run_as(Command::new("prlimit").args([&cap, HEADEND]).args(daemon.arguments()));
    (daemon, [trouble.session(), bystander.session()], trouble)
}

/// The next message's type and, if it begins with an SRP, its SRP-ID. It spares the decoding.
fn skim(session: &mut Session) -> (u8, u32) {
    let mut header = [0; 4];
    session.stream.read_exact(&mut header).unwrap();
    let mut body = vec![0; usize::from(u16::from_be_bytes([header[2], header[3]])) - 4];
    session.stream.read_exact(&mut body).unwrap();
    (header[1], body.get(8..12).map_or(0, |id| u32::from_be_bytes(id.try_into().unwrap())))
}

fn answers(session: &mut Session) -> impl Iterator<Item = (u8, u32)> {
    std::iter::repeat_with(|| skim(session)).filter(|(_, srp_id)| *srp_id != 0)
}

/// Sends all the requests at once, and checks that each gets its report.
pub fn create_many(session: &mut Session, count: u32) {
    let create = |id: u32| {
        let endpoint = std::net::Ipv4Addr::from(0x0A00_0000 + id).to_string();
        Ask::initiate(&format!("lsp-{id}"), &endpoint).path("16002 16004").message(id)
    };
    let mut writer = session.stream.get_ref().try_clone().unwrap();
    let sender =
        thread::spawn(move || writer.write_all(&(1..=count).flat_map(create).collect::<Bytes>()));
    let mut answers: Vec<_> = answers(session).take(count as usize).collect();
    answers.sort();
    assert!(answers.into_iter().eq((1..=count).map(|id| (PCRPT, id))));
    sender.join().unwrap().unwrap();
}

fn assert_served(bystander: &mut Session) {
    bystander.expect(Ask::initiate("bystander", "10.9.9.9").path("16009"), "up");
    for _ in 0..2 {
        while bystander.receive_any().unwrap().kind != KEEPALIVE {}
    }
}

#[test]
fn a_burst_of_100_000_is_served_while_another_pce_reads_none_of_it() {
    let (daemon, [mut session, _deaf], _) = capped(512);
    create_many(&mut session, 100_000);
    assert_fields(&daemon.show(&["status"]), json!({ "refused_requests": 0, "policies": 100_000 }));
    assert_eq!(daemon.show(&["status"])["lsps"]["up"], 100_000);
    let deaf = &daemon.show(&["sessions"])[1];
    assert!(deaf["state"] == "up" && deaf["queued_bytes"].as_u64() < Some(1 << 20), "{deaf}");

    daemon.wait_for_log("more lsp-created events");
    assert!(daemon.log().lines().count() < 20_000);
}

#[test]
fn a_pce_that_never_reads_is_held_back_and_loses_no_answer() {
    let (daemon, [mut session, mut bystander], _) = capped(64);
    let id = session.expect(circuit(&"n".repeat(255)), "up");
    let request = Ask::update(id).path(&"16002 ".repeat(25)).message(7);
    let batch = request.repeat(100);
    let mut socket = session.stream.get_ref();
    socket.set_nonblocking(true).unwrap();
    let mut sent = 0;
    eventually("both directions are full", || {
        loop {
            assert!(sent < MOST_BYTES, "the daemon takes whatever comes");
            match socket.write(&batch[sent % batch.len()..]) {
                Ok(count) => sent += count,
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    return daemon.session()["queued_bytes"].as_u64() >= Some(128 << 10);
                }
                Err(error) => panic!("{error}"),
            }
        }
    });
    socket.set_nonblocking(false).unwrap();

    assert_served(&mut bystander);
    assert!(daemon.session()["queued_bytes"].as_u64() < Some(1 << 20));
    assert!(answers(&mut session).take(sent / request.len()).all(|answer| answer == (PCRPT, 7)));
}

#[test]
fn a_flood_against_a_lock_starves_nobody_and_is_summarised() {
    let (daemon, [mut session, mut bystander], pce) = capped(64);
    let batch = detour(session.expect(circuit("gold").lock(F), "up")).message(7).repeat(1000);
    let mut writer = session.stream.get_ref().try_clone().unwrap();
    let flood = move || (0..MOST_BYTES / batch.len()).try_for_each(|_| writer.write_all(&batch));
    thread::spawn(flood);
    thread::spawn(move || std::io::copy(&mut session.stream, &mut std::io::sink()));
    daemon.wait_for_log("more modification-blocked events");
    assert_served(&mut bystander);
    assert_fields(&daemon.session(), json!({ "state": "up", "sessions_established": 1 }));

    // What the flood has yet to deliver must not reach the next session.
    daemon.command(&["reset", &pce.address().to_string()]);
    let _next = pce.session();
    assert_fields(&daemon.session(), json!({ "sessions_established": 2, "failed_attempts": 0 }));

    let gold = daemon.lsp("gold");
    assert_eq!(gold["path"][0]["hops"], json!(["16002", "16004"]));
    assert!(
        (daemon.log().lines().count() as u64) < gold["blocked_modifications"].as_u64().unwrap() / 2
    );
}

#[test]
fn a_log_that_nobody_reads_holds_up_no_request_and_its_losses_are_told() {
    let (reader, writer) = std::io::pipe().unwrap();
    fcntl(&writer, FcntlArg::F_SETPIPE_SZ(4096)).unwrap();
    let pce = Pce::new();
    let mut daemon = Daemon::new("none", &pce.table());
    daemon.run_logging_to(Command::new(HEADEND).args(daemon.arguments()), writer.into());
    let mut session = pce.session();
    let id = session.expect(circuit("gold"), "up");
    create_many(&mut session, 50);
    session.expect(detour(id), "up");

    let mut lines = BufReader::new(reader).lines().map_while(Result::ok);
    let listener = thread::spawn(move || lines.any(|line| line.contains("lines were dropped")));
    eventually("the losses are told", || {
        daemon.command(&["reload"]);
        listener.is_finished()
    });
    assert!(listener.join().unwrap());
}
