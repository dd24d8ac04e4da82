//! Starting the daemon, and how it reaches its PCEs.

use std::process::Command;

use crate::common::*;

fn start_with_flags(config: Option<&str>, flags: &[&str]) -> Daemon {
    let mut daemon = Daemon::new("none", config.unwrap_or_default());
    let mut command = Command::new(HEADEND);
    command.args(["run", "--dataplane", "none", "--socket"]).arg(daemon.path("socket")).args(flags);
    if config.is_some() {
        command.arg("--config").arg(daemon.path("config"));
    }
    daemon.run_as(&mut command);
    daemon
}

#[test]
fn either_transport_carries_either_family_of_endpoint() {
    for address in ["127.0.0.1:0", "[::1]:0"] {
        let pce = Pce::at(address);
        let daemon = start_with_flags(None, &["--pce", &pce.address().to_string()]);
        let mut session = pce.session();
        for endpoint in ["10.0.0.4", "2001:db8::4"] {
            for path in ["16002 16004", "fc00:2::1 fc00:4::1"] {
                let name = format!("{endpoint} by {path}");
                assert_eq!(session.ask(Ask::initiate(&name, endpoint).path(path)).path(), path);
                assert_eq!(daemon.lsp(&name)["endpoint"], endpoint);
            }
        }
        assert_has(&failed(daemon.try_command(&["reload"])), &["no configuration file"]);
    }
}

#[test]
fn the_source_address_and_the_device_are_used() {
    let (daemon, _pce, session) = connected("source = '127.0.0.77'\ndevice = 'lo'");
    let pcc = session.stream.get_ref().peer_addr().unwrap();
    assert_eq!(pcc.ip().to_string(), "127.0.0.77");
    assert_ne!(pcc.port(), 4189);
    assert_has(&succeeded(pipe("ss", &["-tn"], b"")), &[&format!("127.0.0.77%lo:{}", pcc.port())]);
    assert_has(&daemon.command(&["show", "sessions"]), &["from 127.0.0.77, through lo"]);
}

#[test]
fn a_missing_device_or_source_is_named() {
    for (key, words) in [
        ("device = 'absent0'", "cannot use device absent0"),
        ("source = '192.0.2.77'", "cannot use source address 192.0.2.77"),
    ] {
        assert_has(&start(&(Pce::new().table() + key)).last_failure(), &[words]);
    }
}

#[test]
fn it_keeps_trying_says_why_once_and_synchronizes_again() {
    // No other test takes a port at this address.
    let address = Pce::at("127.0.0.78:0").address();
    let table = format!("[[pce]]\naddress = '127.0.0.78'\nport = {}\n", address.port());
    let daemon = start(&(table + "[timers]\nreconnect = '20ms'"));
    eventually("several attempts have failed", || {
        daemon.session()["failed_attempts"].as_u64() > Some(3)
    });
    assert_has(&daemon.command(&["show", "sessions"]), &["cannot connect: Connection refused"]);
    assert_eq!(daemon.log().matches("Connection refused").count(), 1);

    let pce = Pce::at(&address.to_string());
    pce.session().expect(circuit("gold"), "up");
    assert_eq!(pce.session().synchronized[0].name(), "gold");
    assert_eq!(daemon.session()["sessions_established"], 2);
}

#[test]
fn flags_override_the_file() {
    let (dropped, first, second) = (Pce::new(), Pce::new(), Pce::new());
    // The kernel could not take this MSD.
    let config = "dataplane = 'kernel'\nsocket = 'other'\nsr-mpls.msd = 100\n".to_owned()
        + &dropped.table()
        + &second.table()
        + "keepalive = 7\nprecedence = 1\n[[lsp]]\nname = 'own'\nendpoint = '10.0.0.4'";
    let [one, two] = [&first, &second].map(|pce| pce.address().to_string());
    let daemon = start_with_flags(Some(&config), &["--pce", &one, "--pce", &two]);
    let _sessions = (first.session(), second.session());
    daemon.command(&["reload"]);

    let sessions = daemon.show(&["sessions"]);
    assert_eq!(sessions.as_array().unwrap().len(), 2);
    assert_fields(&sessions[1], json!({ "pce": two, "keepalive": 7, "sessions_established": 1 }));
    assert_fields(&daemon.lsp("own"), json!({ "delegate": one, "dataplane": "none" }));
    assert!(!daemon.path("other").exists());
}

#[test]
fn a_flag_that_cannot_take_effect_is_refused() {
    let daemon = Daemon::new("none", "");
    for (flags, words) in [
        ("--dataplane none", "--config"),
        ("--dataplane none --pce pce.example.net", "an address such as"),
        ("--dataplane none --pce [fe80::1%1]:4189", "needs a `device`"),
        ("--dataplane none --pce 127.0.0.1:1 --max-config-size 9", "--config"),
        ("--dataplane host --pce 127.0.0.1:1", "for programs that link the library"),
    ] {
        let arguments: Vec<_> = ["run"].into_iter().chain(flags.split(' ')).collect();
        assert_has(&failed(daemon.try_command(&arguments)), &[words]);
    }
}

#[test]
fn a_message_may_arrive_a_byte_at_a_time() {
    let (_daemon, _pce, mut session) = connected("");
    circuit("gold").message(9).chunks(1).for_each(|byte| session.send(byte));
    assert_eq!(session.receive().unwrap().srp_id(), Some(9));
}

#[test]
fn a_silent_pce_meets_the_dead_timer() {
    let pce = Pce::new();
    let daemon = start(&pce.table());
    let close = pce.session_with(&open(1, 2, &capabilities())).receive().unwrap();
    assert_eq!((close.kind, close.bytes.last()), (CLOSE, Some(&2)));
    assert_eq!(daemon.last_failure(), "the dead timer expired");
}

#[test]
fn sigterm_closes_the_session_and_removes_the_socket() {
    let (mut daemon, _pce, mut session) = connected("");
    assert!(daemon.stop(Signal::SIGTERM).success());
    assert_eq!(session.receive().unwrap().kind, CLOSE);
    assert!(!daemon.path("socket").exists());
}
