//! `check`: files as people save them, and faults named with their line.

use crate::common::*;

const CLEAN: &str = "# Zürich\n[[pce]]\naddress = \"192.0.2.100\"\nprofile = \"cisco\"\n\n\
    [[lsp]]\nname = \"gold\"\nendpoint = \"10.0.0.4\"\npath = \"16002 16004\"\nlock = \"force\"\n";

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let expected = succeeded(check(CLEAN.as_bytes()));
    assert_has(
        &expected,
        &["PCE 192.0.2.100:4189, profile cisco, over TCP", "LSP \"gold\": 16002 16004"],
    );
    let marked = format!("\u{FEFF}{}", CLEAN.replace('\n', "\r\n"));
    for variant in [
        marked.clone().into_bytes(),
        CLEAN.replace('\n', "\r").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        CLEAN.chars().map(|latin_1| latin_1 as u8).collect(),
        CLEAN.replace("cisco", "CISCO").replace("force", "Force").into_bytes(),
        CLEAN.replace("\"16002 16004\"", "[16002, 16004]").into_bytes(),
    ] {
        assert_eq!(succeeded(check(&variant)), expected, "{}", text(&variant));
    }
}

#[test]
fn a_value_in_a_code_page_is_not_guessed() {
    let error = failed(check(b"[[lsp]]\nname = 'Z\xfcrich'\nendpoint = '10.0.0.4'"));
    assert_has(&error, &["line 2", "save the file as UTF-8"]);
}

#[test]
fn a_fault_is_named_with_its_line_and_a_way_out() {
    let pce = |keys: &str| format!("[[pce]]\naddress = '192.0.2.1'\n{keys}");
    let tls = |keys: &str| pce(&format!("[pce.tls]\ncertificate = 'a'\nkey = 'b'\n{keys}"));
    let lsp = |keys: &str| format!("[[lsp]]\nname = 'a'\nendpoint = '10.0.0.4'\n{keys}");
    let pinned = format!("fingerprints = ['{}']", "ab".repeat(32));
    for (config, line, words) in [
        ("[capabilities]\npath_modification = true".into(), 2, "did you mean `path-modification`?"),
        ("[pce]\naddress = '192.0.2.1'".into(), 1, "double brackets"),
        ("[[pce]]\naddress = '192.0.2.1:4189'".into(), 2, "without a port"),
        ("[[pce]]\naddress = '::ffff:192.0.2.1'".into(), 2, "write this address as 192.0.2.1"),
        ("[[pce]]\nport = 4189".into(), 1, "missing key `address`"),
        (pce("port =\u{A0}4189"), 3, "U+00A0 cannot stand outside quotes; type a plain space"),
        (pce("profile = “cisco”"), 3, "type a straight quote"),
        (pce("port = 70000"), 3, "from 0 to 65535"),
        (pce("relax = 'yes'"), 3, "true or false"),
        (pce("profile = 'cicso'"), 3, "did you mean `cisco`?"),
        (pce("source = '::1'"), 3, "same family"),
        (pce("keepalive = 30\ndead = 30"), 4, "longer than `keepalive`"),
        (pce("keepalive = 255"), 3, "must be shorter"),
        (pce("device = 'a-name-that-is-too-long'"), 3, "1 to 15 bytes"),
        (pce(&pce("")), 4, "already listed"),
        (tls(""), 3, "give `ca`, `fingerprints` or both"),
        (tls("fingerprints = ['ab:cd']"), 6, "32 pairs of hex digits"),
        (tls(&format!("name = 'pce'\n{pinned}")), 6, "only together with `ca`"),
        (tls("ca = 'c'\nmin-version = '1.1'"), 7, "1.2 or 1.3"),
        ("[timers]\nredelegation = 60\nstate = '30s'".into(), 3, "not be shorter"),
        ("[limits]\nlsps = 0".into(), 2, "from 1 to"),
        ("[metrics]\nlisten = '127.0.0.1'".into(), 2, "an address with a port"),
        ("\nsocket = ''".into(), 2, "leave the key out"),
        (lsp("preference = 5"), 4, "add `color`"),
        (lsp("optional = ['bandwidth']"), 4, "has no such constraint"),
        (lsp("path = \"16002 \\u001b[2J\""), 4, "\\u{1b}[2J"),
    ] {
        assert_has(&failed(check(config.as_bytes())), &[&format!("line {line}: "), words]);
    }
}

#[test]
fn a_key_without_effect_is_pointed_out() {
    let pce = Pce::new();
    let config = pce.table()
        + "profile = 'pola'\nmultipath = true\n[kernel]\nmetric = 9\n[timers]\ndataplane = 1.5\n"
        + "[[lsp]]\nname = 'a'\nendpoint = '10.0.0.4'\nexplicit = true";
    let warnings = [
        "[kernel] has an effect only",
        "timers.dataplane has an effect only",
        "`multipath` is not offered",
        "`explicit` reaches no PCE, since none is offered explicit-path",
    ];
    assert_has(&succeeded(check(config.as_bytes())), &warnings);
    assert_has(&start(&config).log(), &warnings);
    assert_has(&succeeded(check(b"")), &["warning: no PCE is configured"]);
}
