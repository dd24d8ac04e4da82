//! The control socket.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::Command;

use crate::common::*;
use crate::pressure::create_many;

fn say(daemon: &Daemon, words: &[u8]) -> UnixStream {
    let mut stream = UnixStream::connect(daemon.path("socket")).unwrap();
    stream.write_all(words).unwrap();
    stream
}

#[test]
fn it_is_closed_to_other_users_whatever_the_umask() {
    let mut daemon = Daemon::new("none", "");
    let shell = ["-c", r#"umask 0; exec "$@""#, "sh", HEADEND];
    daemon.run_as(Command::new("sh").args(shell).args(daemon.arguments()));
    assert_eq!(fs::metadata(daemon.path("socket")).unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn stuck_clients_hold_up_nobody() {
    let (daemon, _pce, mut session) = connected("");
    let mut events = daemon.events(&["--json"]);
    create_many(&mut session, 10_000);
    while !events.line().contains("events-lost") {}
    drop(events);

    let requests = [&b""[..], b"{\"lsps\"", b"{\"lsps\":{\"name\":null}}\n", b"\"events\"\n"];
    let _stuck: Vec<_> =
        requests.iter().cycle().take(100).map(|words| say(&daemon, words)).collect();
    session.expect(Ask::initiate("gold", "10.9.9.9").path("16009"), "up");
    assert_eq!(daemon.lsp("gold")["state"], "up");
}

#[test]
fn nonsense_gets_an_error() {
    let daemon = start("");
    let mut answer = String::new();
    say(&daemon, b"\xff show me\n").read_to_string(&mut answer).unwrap();
    assert_has(&answer, &["does not know this request"]);
}

#[test]
fn a_live_socket_or_another_file_is_left_alone_and_a_dead_socket_is_taken_over() {
    let run = |daemon: &Daemon| {
        failed(daemon.try_command(&["run", "--dataplane", "none", "--pce", "127.0.0.1:1"]))
    };
    let mut daemon = start("");
    assert_has(&run(&daemon), &["another headend is listening there"]);
    daemon.stop(Signal::SIGKILL);
    assert_has(&failed(daemon.try_command(&["show", "lsps"])), &["no daemon answers at"]);
    daemon.run();

    let other = Daemon::new("none", "");
    fs::write(other.path("socket"), "precious").unwrap();
    assert_has(&run(&other), &["something else than a socket"]);
    assert_eq!(fs::read(other.path("socket")).unwrap(), b"precious");
}

#[test]
fn whoever_connects_while_descriptors_are_used_up_is_served_afterwards() {
    let daemon = start("[metrics]\nlisten = '127.0.0.1:0'");
    let address = daemon.show(&["status"])["metrics_address"].as_str().unwrap().to_owned();
    let allow = |files: u32| {
        let arguments = [format!("--pid={}", daemon.pid()), format!("--nofile={files}:")];
        succeeded(Command::new("prlimit").args(arguments).output().unwrap())
    };
    // Once it has answered after they came, it has tried to accept them.
    let mut witness = say(&daemon, b"");
    daemon.show(&["status"]);
    allow(0);
    let mut client = say(&daemon, b"\"status\"\n");
    let mut scraper = std::net::TcpStream::connect(address).unwrap();
    scraper.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    witness.write_all(b"\"status\"\n").unwrap();
    witness.read_to_end(&mut Vec::new()).unwrap();
    allow(1024);

    client.set_read_timeout(Some(crate::support::PATIENCE)).unwrap();
    scraper.set_read_timeout(Some(crate::support::PATIENCE)).unwrap();
    let mut answers = String::new();
    client.read_to_string(&mut answers).unwrap();
    scraper.read_to_string(&mut answers).unwrap();
    assert_has(&answers, &["\"dataplane\"", "200 OK"]);
}
