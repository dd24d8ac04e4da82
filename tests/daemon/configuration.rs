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
fn lsps_read_the_same_in_each_of_tomls_forms() {
    let [a, b] = ["a", "b"].map(|name| format!("name = '{name}', endpoint = '10.0.0.4'"));
    let (a_lines, b_lines) = (a.replace(", ", "\n"), b.replace(", ", "\n"));
    let expected = succeeded(check(format!("[[lsp]]\n{a_lines}\n[[lsp]]\n{b_lines}").as_bytes()));
    assert_has(&expected, &["LSP \"a\"", "LSP \"b\""]);
    for form in [
        format!("lsp = [{{{a}}}, {{{b}}}]"),
        format!("'lsp' = [ # two\n\n  {{{a}}}, # one\n  {{{b}}} # [[lsp]]\n]\n[timers]"),
        format!(
            "[[ 'lsp' ]]\n{a_lines}\n[timers]\n[[lsp.metrics]]\ntype = 'te'\n[[lsp]]\n{b_lines}"
        ),
        format!(
            "[[lsp]]\n{a_lines}\ncolor = 1\npolicy-name = '\''\n[[lsp]]'\''\n[[lsp]]\n{b_lines}"
        ),
    ] {
        assert_eq!(succeeded(check(form.as_bytes())), expected, "{form}");
    }
    for (form, words) in [
        (format!("lsp = [\n{{{a}}},\n\n{{{a}}}]"), "line 4: another LSP has this name"),
        (format!("lsp = [\n{{{a}}},\n# b\n{{{b}, colour = 1}}]"), "line 4: unknown key"),
        (format!("lsp = [{{{a}}}\n{{{b}}}]"), "line 2: "),
        (format!("lsp = [{{{a}}}]\nlsp = []"), "line 2: duplicate key"),
        (format!("[[lsp]]\n{a_lines}\n\n[limits]\n\nlsps = 0"), "line 7: "),
        (format!("[[lsp]]\n{a_lines}\n[timers]\n[lsp.gmpls]\n\ngpid = -1"), "line 7: "),
        (format!("[lsp]\n{a_lines}"), "double brackets"),
    ] {
        assert_has(&failed(check(form.as_bytes())), &[words]);
    }
}

#[test]
fn bandwidth_takes_a_unit_and_an_ambiguous_one_is_named() {
    let table = |value: &str| format!("name = 'a'\nendpoint = '10.0.0.4'\nbandwidth = {value}");
    let read = |value: &str| headend::LspConfig::parse(&table(value)).map(|lsp| lsp.bandwidth);
    let forms = "12500000;1.25e7;'12500000';'100 Mbit/s';'100Mbps';'100 Mb/s';'0.1 Gbit/s';\
        '100mbit';'100 MBit/s';'100000 kbps';'1e8 bps';'12.5 MB/s';'12.5MBps';'12500 kbyte/s'";
    forms.split(';').for_each(|form| assert_eq!(read(form), Ok(Some(12.5e6)), "{form}"));
    assert_eq!(read("'1 MiB/s'"), Ok(Some(1_048_576.0)));
    for form in ["'1G'", "'1 g'", "'1 GB'", "'1 Gb'", "'1gbps'", "'1 GBPS'"] {
        let words = ["line 3", "ambiguous", "\"1 Gbit/s\" or \"1 GB/s\""];
        assert_has(&read(form).unwrap_err().to_string(), &words);
    }
    for form in ["'fast'", "'1,5 Gbit/s'", "'1 Gbaud'", "'Mbit/s'"] {
        assert_has(&read(form).unwrap_err().to_string(), &["is not a bandwidth"]);
    }
    for form in ["'-1 Gbit/s'", "'1e38 Tbit/s'", "'nan'"] {
        assert_has(&failed(check(format!("[[lsp]]\n{}", table(form)).as_bytes())), &["line 4"]);
    }
}

#[test]
fn without_a_file_check_reads_the_installed_one() {
    let check =
        |file: &[&str]| pipe(HEADEND, &[&["check", "--dataplane=none"], file].concat(), b"");
    assert_eq!(check(&[]), check(&["--config", "/etc/headend/headend.toml"]));
}

#[test]
fn check_says_what_each_layer_of_liveness_comes_to() {
    let config = "[liveness]\nmode = 'loopback'
        [[liveness.rule]]\ncolor = 10\ninterval = '3.3ms'\nwait-to-restore = 'infinite'
        [[lsp]]\nname = 'a'\nendpoint = '10.0.0.4'\ncolor = 10\nliveness = { mode = 'stamp' }
        [[on-demand]]\ncolor = 20\nliveness = { mode = 'off' }";
    let lines = [
        "liveness: loopback every 100ms, times 3, reverting after 300s\n",
        "liveness of color 10: loopback every 3.3ms, times 3, non-revertive\n",
        "liveness of LSP \"a\": stamp every 3.3ms, times 3, non-revertive\n",
        "liveness of color 20 on demand: off\n",
    ];
    assert_has(&succeeded(check(config.as_bytes())), &lines);
    assert!(!succeeded(check(b"")).contains("liveness"));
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
        (lsp("liveness = 'loopback'"), 4, "expected a table"),
        ("[liveness]\nport = 0".into(), 2, "from 1 to 65535"),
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
    assert_has(&start("[liveness]\nmode = 'loopback'").log(), &["liveness has no effect"]);
}
