//! Prometheus metrics, by command and over HTTP.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::common::*;

const LISTEN: &str = "[metrics]\nlisten = '127.0.0.1:0'";

fn connect(daemon: &Daemon) -> TcpStream {
    TcpStream::connect(daemon.show(&["status"])["metrics_address"].as_str().unwrap()).unwrap()
}

fn fetch(daemon: &Daemon, parts: &[&str]) -> String {
    let (mut stream, mut response) = (connect(daemon), String::new());
    stream.set_nodelay(true).unwrap();
    parts.iter().for_each(|part| stream.write_all(part.as_bytes()).unwrap());
    stream.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn they_count_what_happened_and_promtool_accepts_them() {
    let promtool = crate::support::unpacked("promtool").join("usr/bin/promtool");
    let (daemon, pce, mut session) = connected(LISTEN);
    let id = challenge_lock(&mut session, circuit_named(HOSTILE_NAME));
    session.expect(detour(id), "19/35");
    session.expect(detour(99), "19/3");

    let response = fetch(&daemon, &["GET /metr", "ics?x=1 HTTP/1.1\r\nHost: pcc\r\n", "\r\n"]);
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    assert_has(head, &["HTTP/1.1 200 OK", &format!("Content-Length: {}\r\n", body.len())]);
    for metrics in [body, &daemon.command(&["metrics"])] {
        succeeded(pipe(promtool.to_str().unwrap(), &["check", "metrics"], metrics.as_bytes()));
        let samples = [
            "headend_lsps{state=\"up\"} 1\n",
            "headend_blocked_modifications_total 2\n",
            "headend_refused_requests_total 1\n",
            r#"headend_lsp_blocked_modifications_total{name="a\"} 1\\\\\\x1b[2J\\x0ab\\xff"} 2"#,
            &format!("headend_session_up{{pce=\"{}\"}} 1\n", pce.address()),
            &format!("headend_messages_sent_total{{pce=\"{}\",type=\"PCErr\"}} 3\n", pce.address()),
        ];
        assert_has(metrics, &samples);
    }
}

#[test]
fn the_series_of_single_lsps_are_bounded() {
    let (daemon, _pce, mut session) = connected("");
    for index in 0..1010 {
        let endpoint = format!("2001:db8::{index}");
        challenge_lock(&mut session, Ask::initiate(&endpoint, &endpoint).path("16002"));
    }
    let metrics = daemon.command(&["metrics"]);
    assert_has(&metrics, &["headend_blocked_modifications_total 1010\n"]);
    assert_eq!(metrics.matches("{name=").count(), 1000);
}

#[test]
fn the_listener_is_off_by_default() {
    assert_eq!(start("").show(&["status"])["metrics_address"], Value::Null);
}

#[test]
fn idle_and_wrong_requests_do_not_keep_a_scraper_out() {
    let daemon = start(LISTEN);
    let address = connect(&daemon).peer_addr().unwrap();
    let _idle: Vec<_> = (0..50).map(|_| TcpStream::connect(address).unwrap()).collect();
    for (request, status) in [
        ("GET / HTTP/1.0\r\n\r\n", "404"),
        ("POST /metrics HTTP/1.1\r\n\r\n", "405"),
        ("\x16\x03\x01", "400"),
        (&format!("GET /{}", "a".repeat(8187)), "400"),
        ("GET /metrics HTTP/1.0\r\n\r\n", "200"),
    ] {
        assert_has(&fetch(&daemon, &[request]), &[&format!("HTTP/1.1 {status} ")]);
    }
    assert!(fetch(&daemon, &["HEAD /metrics HTTP/1.1\r\n\r\n"]).ends_with("\r\n\r\n"));

    let second = Daemon::new("none", &format!("[metrics]\nlisten = '{address}'"));
    let error =
        failed(std::process::Command::new(HEADEND).args(second.arguments()).output().unwrap());
    assert_has(&error, &[&format!("metrics at {address}: Address already in use")]);
}
