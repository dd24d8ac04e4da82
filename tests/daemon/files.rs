//! Wrong and large files, under a cap on the address space.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use nix::sys::stat::Mode;
use nix::unistd::mkfifo;

use crate::capture::{ETHERNET, SYN, from_pce, keepalive, packet, pcap};
use crate::common::*;

const GIB: usize = 1024;
const LOCKED: &str =
    "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.5'\npath = '16001'\nlock = 'force'\n";

fn capped(mebibytes: usize) -> Command {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!(r#"ulimit -v {}; exec "$@""#, mebibytes << 10), "sh", HEADEND]);
    shell
}

fn start_capped(mebibytes: usize, config: &str) -> Daemon {
    let mut daemon = Daemon::new("none", config);
    daemon.run_as(capped(mebibytes).args(daemon.arguments()));
    daemon
}

fn filled(piece: &str, mebibytes: usize) -> String {
    piece.repeat((mebibytes << 20) / piece.len())
}

fn circuits(count: usize, keys: &str) -> String {
    let table = |n: usize| {
        let endpoint = std::net::Ipv4Addr::from(0x0B00_0000 + n as u32);
        format!("[[lsp]]\nname = \"circuit-{n}\"\nendpoint = \"{endpoint}\"\n{keys}\n")
    };
    (0..count).map(table).collect()
}

#[track_caller]
fn assert_untouched(daemon: &Daemon, session: &mut Session) {
    assert_eq!(daemon.lsp("own")["state"], "up");
    session.expect(circuit("gold"), "up");
}

#[test]
fn a_pipe_serves_for_the_start_and_a_reload_from_it_changes_nothing() {
    let pce = Pce::new();
    let mut daemon = Daemon::new("none", &(pce.table() + LOCKED));
    let script = r#"exec "$0" run --dataplane none --socket "$1" --config <(cat "$2")"#;
    let files = [daemon.path("socket"), daemon.path("config")];
    daemon.run_as(Command::new("bash").args(["-c", script, HEADEND]).args(files));
    let mut session = pce.session();
    assert_has(&failed(daemon.try_command(&["reload"])), &["only a regular file"]);
    assert_untouched(&daemon, &mut session);
}

#[test]
fn a_fifo_holds_up_neither_a_reload_nor_a_signal_to_stop() {
    let (mut daemon, _pce, mut session) = connected(LOCKED);
    let config = daemon.path("config");
    fs::remove_file(&config).unwrap();
    mkfifo(&config, Mode::S_IRWXU).unwrap();
    assert_has(&failed(daemon.try_command(&["reload"])), &["only a regular file"]);
    assert_untouched(&daemon, &mut session);
    assert!(daemon.stop(Signal::SIGTERM).success());

    // At the start it waits for what the FIFO has to say.
    let mut waiting = Talker::spawn(Command::new(HEADEND).args(daemon.arguments()));
    let _writer = fs::File::create(&config).unwrap();
    let pid = nix::unistd::Pid::from_raw(waiting.child.id() as i32);
    nix::sys::signal::kill(pid, Signal::SIGTERM).unwrap();
    eventually("it has stopped", || waiting.child.try_wait().unwrap().is_some());

    fs::remove_file(daemon.path("state/lsps")).unwrap();
    fs::rename(&config, daemon.path("state/lsps")).unwrap();
    daemon.configure("");
    let start = Command::new(HEADEND).args(daemon.arguments()).output().unwrap();
    assert_has(&failed(start), &["lsps: not a regular file"]);
}

#[test]
fn no_wrong_file_below_the_limit_costs_more_than_an_error() {
    let pce = Pce::new();
    let daemon = start_capped(GIB, &(pce.table() + LOCKED));
    let mut session = pce.session();
    let log = "[2026-01-01T00:00:00.000Z INFO ] lsp-created \"gold\" plsp-id=1 state=up\n";
    let lsp = |keys: String| format!("[[lsp]]\nname = 'a'\nendpoint = '10.0.0.4'\n{keys}");
    let hops = lsp(format!("path = '{}'\n", "16 ".repeat(300_000)));
    for (contents, words) in [
        (filled(log, 58).into_bytes(), "line 1: "),
        (filled("[", 63).into(), "more than 1,000,000 keys"),
        (filled("a.", 63).into(), "more than 100,000 tables"),
        (filled("[[pce]]\n", 63).into(), "line 100001: outside its LSPs"),
        (filled("[[lsp]]\n", 9).into(), "more than 1,000,000 LSPs"),
        (filled("[[lsp]]\n", 7).into(), "MiB of memory"),
        (lsp(format!("metrics = [{}]", filled("{a=1},", 63))).into(), "line 4: this LSP has"),
        (lsp(format!("path = '{}'", filled("1", 63))).into(), "more than 1 MiB"),
        (filled(&hops, 30).into(), "MiB of memory"),
        (vec![0xFF; 63 << 20], "not UTF-8"),
        (vec![b'\n'; 65 << 20], "larger than the limit"),
    ] {
        fs::write(daemon.path("config"), contents).unwrap();
        let complaint = failed(daemon.try_command(&["reload"]));
        assert!(complaint.contains(words) && complaint.len() < 500, "{words}: {complaint:.500}");
    }
    assert_untouched(&daemon, &mut session);
}

#[test]
fn a_short_file_that_multiplies_beyond_the_memory_is_refused() {
    let daemon = start_capped(96, "");
    let prefixes: Vec<_> =
        (0..1500).map(|n| format!("172.16.{}.{}/32", n / 256, n % 256)).collect();
    let rule = format!("[[steering.rule]]\ncolor = 7\nprefixes = {prefixes:?}\n");
    let lists = vec!["16 ".repeat(28); 16].join("|");
    let inner = format!(
        "[[lsp]]\nname = 'a'\nendpoint = '10.0.0.4'\nbinding-sid = 5000\npath = '{lists}'\n"
    );
    for config in [
        rule + &circuits(1500, "color = 7\npath = '16004'"),
        inner + &circuits(10_000, "path = '5000'"),
    ] {
        fs::write(daemon.path("config"), config).unwrap();
        assert_has(&failed(daemon.try_command(&["reload"])), &["MiB of memory"]);
    }
}

#[test]
fn the_default_limit_of_lsps_loads_under_a_gibibyte() {
    let config = circuits(250_000, "color = 7\npath = \"16001 16002 16004\"\nlock = \"force\"");
    let daemon = Daemon::new("none", &config);
    let mut running = Talker::spawn(capped(GIB).args(daemon.arguments()).stderr(Stdio::null()));
    // Without optimisation this may outlast the usual patience, so the wait is for it to end or begin.
    while !daemon.path("socket").exists() {
        assert_eq!(running.child.try_wait().unwrap(), None);
        std::thread::sleep(Duration::from_millis(100));
    }
    for count in (50_000..=250_000).step_by(50_000) {
        eventually("more are up", || {
            daemon.show(&["status"])["lsps"]["up"].as_u64() >= Some(count)
        });
    }
}

/// Whatever the estimate lets in must fit, so this looks for the largest file that it lets in.
#[test]
fn a_file_of_any_shape_runs_or_is_refused_for_want_of_memory() {
    const CAP: usize = 80;
    let labels = |count, separator| vec!["16"; count].join(separator);
    for keys in [
        String::new(),
        format!("path = '{}'", labels(16, "|")),
        format!("path = '{}'", vec![labels(25, " "); 8].join("|")),
        format!("exclude = [{}]", labels(200, ",")),
    ] {
        let (daemon, mut count) = (start_capped(CAP, ""), (1 << 20) / (keys.len() + 35));
        loop {
            daemon.configure(&circuits(count, &keys));
            match daemon.try_command(&["reload"]) {
                output if output.status.success() => break,
                output => assert_has(&failed(output), &["MiB of memory"]),
            }
            count = count * 9 / 10;
        }
        assert!(count > 200, "{keys}: only {count}");
        eventually("the last is there", || {
            daemon
                .try_command(&["show", "lsps", &format!("circuit-{}", count - 1)])
                .status
                .success()
        });
    }
}

/// How many lines `decode` prints that hold `word`, in far less memory than its input takes.
fn count_decoded(
    arguments: &[&str],
    word: &str,
    input: impl Iterator<Item = Bytes> + Send,
) -> usize {
    let mut command = capped(96);
    command.args(["decode", "-"]).args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let (mut stdin, stdout) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    let count = std::thread::scope(|scope| {
        scope.spawn(move || input.into_iter().try_for_each(|bytes| stdin.write_all(&bytes)));
        BufReader::new(stdout).lines().filter(|line| line.as_ref().unwrap().contains(word)).count()
    });
    assert!(child.wait().unwrap().success());
    count
}

#[test]
fn decode_takes_no_more_memory_for_a_longer_input() {
    let messages = std::iter::repeat_n(keepalive().repeat(1000), 200);
    assert_eq!(count_decoded(&["--json"], "\"Keepalive\"", messages), 200_000);

    let records = |packets: &[Bytes]| pcap(ETHERNET, packets).split_off(24);
    let unknown = [hex("20c8 8000"), vec![0; 0x8000 - 4]].concat();
    let other = records(&[packet([443, 50_001], 0, 0, &[7; 60_000])]);
    let rounds = (0..4000).map(|round| {
        let strangers = (0..50).map(|n| packet([1024 + n, 4189], SYN, round, &[]));
        let ours: Vec<_> = strangers.chain([from_pce(round * 0x8000, &unknown)]).collect();
        [records(&ours), other.clone()].concat()
    });
    let capture = std::iter::once(pcap(ETHERNET, &[])).chain(rounds);
    assert_eq!(count_decoded(&[], "Unknown message 200", capture), 4000);
}

#[test]
fn text_past_its_limit_is_refused_and_text_below_it_never_aborts() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let decode = |file: &Path| failed(capped(GIB).arg("decode").arg(file).output().unwrap());
    let swelling = (0..3000).map(|n| format!("{:08x}  00 00 00 00\n*\n", n << 16)).collect();
    for (text, words) in [
        (filled("00\n", 129), "up to 128 MiB"),
        (filled("0000  00\n", 9), "more than 128 MiB"),
        (swelling, "more than 128 MiB"),
        (filled("z", 9), "line 1"),
    ] {
        fs::write(&file, text).unwrap();
        let complaint = decode(file.path());
        assert!(complaint.contains(words) && complaint.len() < 500, "{words}: {complaint:.500}");
    }
}
