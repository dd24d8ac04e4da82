//! The documents tell the truth: their tests exist, and their examples run.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use crate::prelude::*;
use crate::support::daemon::{Daemon, HEADEND, text};

fn read(path: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

#[test]
fn every_rule_of_the_conformance_list_names_a_test_that_exists_or_is_not_met() {
    let listing = text(
        &Command::new(std::env::current_exe().unwrap()).arg("--list").output().unwrap().stdout,
    );
    let tests: Vec<_> = listing.lines().filter_map(|line| line.strip_suffix(": test")).collect();
    let document = read("docs/conformance.md");
    let is_rule = |line: &&str| {
        line.strip_prefix("| ")
            .is_some_and(|row| row.starts_with(char::is_numeric) || row.starts_with("A."))
    };
    assert!(document.lines().any(|line| is_rule(&line)));
    for rule in document.lines().filter(is_rule) {
        assert!(rule.contains("::") || rule.contains("**Not met"), "{rule}");
    }
    for name in document.split('`').skip(1).step_by(2).filter(|code| code.contains("::")) {
        assert!(tests.contains(&name), "there is no test {name}");
    }
}

/// The daemon's configuration, and the lab PCE's script.
struct Example {
    config: String,
    script: String,
}

/// Each `pce` block of a document, with the `toml` block before it in the same section.
fn examples(document: &str) -> Vec<Example> {
    let (mut examples, mut config) = (Vec::new(), "");
    for (index, part) in document.split("```").enumerate() {
        match (index % 2, part.split_once('\n')) {
            (0, _) if part.contains("\n#") => config = "",
            (1, Some(("toml", block))) => config = block,
            (1, Some(("pce", block))) => {
                examples.push(Example { config: config.into(), script: block.into() })
            }
            _ => {}
        }
    }
    examples
}

impl Example {
    /// Returns whether the lab PCE was content, and what it printed.
    fn run(&self) -> (bool, String) {
        let folder = TempDir::new().unwrap();
        let script = folder.path().join("script");
        fs::write(&script, &self.script).unwrap();
        let options = self.script.lines().find_map(|line| line.strip_prefix("# headend pce "));
        let mut pce = Command::new(HEADEND)
            .args(["pce", "--listen", "127.0.0.1:0"])
            .args(options.unwrap_or_default().split_whitespace())
            .arg(script)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let (mut output, mut printed) = (BufReader::new(pce.stdout.take().unwrap()), String::new());
        output.read_line(&mut printed).unwrap();
        let port = printed.trim().strip_prefix("listening on 127.0.0.1:");
        let config =
            |port| format!("{}\n[[pce]]\naddress = '127.0.0.1'\nport = {port}", self.config);
        let _daemon = port.map(|port| Daemon::start("none", &config(port)));
        output.read_to_string(&mut printed).unwrap();
        let ended = pce.wait_with_output().unwrap();
        (ended.status.success(), printed + &text(&ended.stderr))
    }
}

#[test]
fn every_worked_example_runs() {
    for document in ["docs/extensions.md", "docs/lab-pce.md", "docs/own-lsps.md"] {
        let examples = examples(&read(document));
        assert!(!examples.is_empty(), "{document}");
        for example in examples {
            assert!(example.script.contains("\nexpect "), "{}", example.script);
            let (is_content, printed) = example.run();
            assert!(is_content, "{}\n{printed}", example.script);
        }
    }
}

#[test]
fn the_lab_pce_fails_when_an_expectation_does() {
    let script = "initiate gold endpoint=10.0.0.4 path=16004\nexpect 19/35".into();
    let (is_content, printed) = Example { config: String::new(), script }.run();
    assert!(!is_content && printed.contains("line 2: expected \"19/35\""), "{printed}");
}

#[test]
fn the_lab_pce_sends_every_gmpls_object() {
    let script = "# headend pce --verbose
        initiate wave endpoint=10.0.0.4 path=10.0.0.2%3,upstream-label:0x24000003 exclude=lsp:gold \
            gmpls.encoding=lambda gmpls.switching=lsc gmpls.bidirectional gmpls.granularity=label \
            gmpls.endpoint-interface=9 gmpls.label-set=1,2 gmpls.inter-layer \
            gmpls.bandwidth.type=sson gmpls.bandwidth.forward=00040000 \
            gmpls.protection.lsp-flags=16 \
            'gmpls.layers=[{encoding=\"lambda\",switching=\"lsc\"}]'
        expect 24/1";
    let (is_content, printed) =
        Example { config: "[capabilities]\ngmpls = true".into(), script: script.into() }.run();
    assert!(is_content, "{printed}");
    assert_names(&printed, GMPLS_NAMES);
}

const GMPLS_NAMES: &str =
    "GMPLS-CAPABILITY gmpls bidirectional granularity-label LABEL-REQUEST switching=lsc
    UNNUMBERED-ENDPOINT LABEL-SET include-list PROTECTION-ATTRIBUTE lsp-flags=16 sson slot-width=4
    upstream-label:0x24000003 lsp:gold INTER-LAYER SWITCH-LAYER";

#[track_caller]
fn assert_names(printed: &str, names: &str) {
    for name in names.split_whitespace() {
        assert!(printed.contains(name), "{name} is not in\n{printed}");
    }
}

#[test]
fn decode_prints_every_extension_by_name() {
    let decode = |bytes: Bytes| {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("message"), bytes).unwrap();
        let output = Command::new(HEADEND)
            .arg("decode")
            .arg(folder.path().join("message"))
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", text(&output.stderr));
        text(&output.stdout)
    };
    let offer = open(30, 120, &stateful(can::STANDARD | can::EXPLICIT | can::TRANSIT));
    assert_names(
        &decode(offer),
        "path-modification strict-path relax explicit-path transit-eligible",
    );

    let circuit =
        gold().tlv(extended(flag::O | flag::X | flag::T)).tlv(binding("5000")).lock(P | F);
    let names = "LSP-EXTENDED-FLAG strict-path explicit-path transit-eligible TE-PATH-BINDING
                 PATH-MODIFICATION force permanent [P] [I]";
    assert_names(&decode(circuit.with(ignored(bandwidth(8.0))).message(1)), names);

    let ends = [
        tlv(41, &[1; 8]),
        label_request(8, 150),
        tlv(43, &hex("00000002 00000001")),
        tlv(39, &[1; 4]),
    ];
    let objects = [
        ero(&[hex("03088002 24000003")]),
        lspa(&[tlv(44, &hex("00100000 00000000"))]),
        object(5, 3, &[hex("00040000 08000000 00040000")]),
        xro(&[hex("0b080000"), b"gold".into()]),
        object(36, 1, &[words(&[1])]),
        object(37, 1, &[hex("08960001")]),
        object(38, 1, &[hex("96080000")]),
        object(39, 1, &[hex("96080000")]),
    ];
    let wave = as_gmpls(named("wave"), flag::B | 0x3000_0000, generalized_end_points(&ends))
        .with(objects.concat());
    let printed = decode([open(30, 120, &with_gmpls(7)), wave.message(1)].concat());
    assert_names(&printed, &format!("{GMPLS_NAMES} REQ-ADAP-CAP SERVER-INDICATION"));

    let groups = [
        group(1, 1, &[tlv(38, &hex("10000001"))]),
        group(2, 1, &[tlv(46, &words(&[0x12])), tlv(47, &words(&[0x4])), tlv(4, &[0, 15])]),
        group(8, 1, &[tlv(54, &words(&[0x2]))]),
        object(45, 1, &[words(&[0x8, 2]), tlv(63, &words(&[0x2, 1]))]),
        object(9, 1, &[words(&[0, 0, 0, 0x0707_0200])]),
    ];
    let names = "PATH-PROTECTION-ASSOCIATION 1:n protecting DISJOINTNESS-CONFIGURATION node strict
                 DISJOINTNESS-STATUS srlg min-shared-links bidirectional-sr co-routed reverse
                 MULTIPATH-OPPDIR-PATH link enforcement";
    assert_names(&decode(gold().with(groups.concat()).message(1)), names);

    assert_names(&decode(message(PCERR, &[error(19, 35), error(19, 24)])), "blocked exclusion");
}
