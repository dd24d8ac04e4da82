//! Every release must open what earlier formats stored, so these files are never made again.
//! `format-1/script` is the lab PCE script that made `format-1/lsps`, under `format-1/config.toml`.
//! `format-2/lsps` is that log, continued by a daemon of format 2.

use std::fs;

use headend::PlspId;
use headend::runtime::store::format;
use serde_json::json;

use crate::support::daemon::Daemon;
use crate::support::pce::Pce;

const FILE: &[u8] = include_bytes!("format-1/lsps");

#[test]
fn a_record_of_format_1_names_its_delegate() {
    let record = format::read(FILE).unwrap().lsps[&PlspId(2)].unwrap();
    assert_eq!(headend::lsp::record::decode(record).unwrap().delegate, "127.0.0.1:9".parse().ok());
}

#[test]
fn a_file_of_format_1_opens_whole() {
    opens_whole(FILE);
}

#[test]
fn a_file_of_format_2_opens_whole() {
    let stored = include_bytes!("format-2/lsps");
    assert_eq!(stored[15], 2);
    opens_whole(stored);
}

fn opens_whole(stored: &[u8]) {
    let pce = Pce::new();
    let config = include_str!("format-1/config.toml")
        .replace("port = 9", &format!("port = {}", pce.address().port()));
    let mut daemon = Daemon::new("none", &config);
    fs::create_dir(daemon.path("state")).unwrap();
    fs::write(daemon.path("state/lsps"), stored).unwrap();
    daemon.run();
    crate::support::eventually("it has started", || daemon.show(&["status"])["started"] == true);
    assert!(
        !daemon.log().contains("damaged") && !daemon.log().contains("torn tail"),
        "{}",
        daemon.log()
    );

    let path = |hops: &[&str]| json!([{ "hops": hops, "weight": 1 }]);
    let expected = json!([
        { "name": "own", "plsp_id": 1, "origin": "local", "path": path(&["16007"]), "lock": "permanent+force", "bandwidth": 1000.0 },
        {
            "name": "circuit", "plsp_id": 2, "origin": "pce",  "state": "up", "endpoint": "10.0.0.4",
            "color": 10, "preference": 200, "path": path(&["24001@10.1.1.1-10.1.1.2", "24002"]), "lock": "force",
            "blocked_modifications": 1, "strict": true, "explicit": true, "transit_eligible": true, "drop_upon_invalid": true,
            "binding_sids": ["50000"],
        },
        { "name": "torn down", "plsp_id": 3, "state": "down", "path": [], "route": path(&["16002", "16005"]), "lock": "force" },
        {
            "name": "split", "plsp_id": 4, "setup_type": "srv6", "endpoint": "2001:db8::4", "binding_sids": ["fc00:1::b"],
            "path": [{ "hops": ["fc00:2::1", "fc00:4::6"], "weight": 3 }, { "hops": ["fc00:3::1", "fc00:4::6"], "weight": 1 }],
        },
        { "name": "stitched\\xff", "plsp_id": 5, "path": path(&["50000", "16006"]), "route": path(&["24001@10.1.1.1-10.1.1.2", "24002", "16006"]) },
        { "name": "gmpls", "plsp_id": 6, "bidirectional": true, "gmpls": { "encoding": "packet", "switching": "psc-1", "gpid": 2048 } },
    ]);
    let (found, expected) = (daemon.show(&["lsps"]), expected.as_array().unwrap());
    assert_eq!(found.as_array().unwrap().len(), expected.len());
    for (index, lsp) in expected.iter().enumerate() {
        for (key, value) in lsp.as_object().unwrap() {
            assert_eq!(found[index][key], *value, "{key} of {}", lsp["name"]);
        }
    }
    assert_eq!(
        found[1]["constraints"][0]["description"],
        "affinities exclude-any 0x5 include-any 0x0 include-all 0x0, priorities 7 and 7"
    );
    assert!(!daemon.try_command(&["explain", "torn down", "16003"]).status.success());
    daemon.command(&["explain", "torn down", "16002", "16005"]);

    // It has gone on as a file of format 3, which opens to the same LSPs.
    daemon.stop(nix::sys::signal::Signal::SIGKILL);
    let file = fs::read(daemon.path("state/lsps")).unwrap();
    assert_eq!((file[15], &file[16..stored.len()]), (3, &stored[16..]));
    daemon.run();
    let again = daemon.show(&["lsps"]);
    for key in ["name", "path", "route", "lock", "binding_sids", "constraints"] {
        (0..expected.len()).for_each(|index| assert_eq!(again[index][key], found[index][key]));
    }
}
