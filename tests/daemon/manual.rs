//! The manual says what the binary does.

use crate::common::*;
use crate::pki::Pki;

const CIRCUITS: &str = include_str!("../../docs/circuits.md");
const CONFIGURATION: &str = include_str!("../../docs/configuration.md");
const OPERATIONS: &str = include_str!("../../docs/operations.md");
const SECURITY: &str = include_str!("../../docs/security.md");

#[test]
fn every_example_is_a_valid_configuration() {
    let pki = Pki::new();
    std::fs::write(pki.path("md5.key"), "secret").unwrap();
    for page in
        [CIRCUITS, CONFIGURATION, OPERATIONS, SECURITY, include_str!("../../docs/colors.md")]
    {
        assert_has(page, &["```toml\n"]);
        for block in page.split("```toml\n").skip(1) {
            let example = block.split("```").next().unwrap().replace("/etc/headend/", "~/");
            succeeded(check(pki.locate(&example).as_bytes()));
        }
    }
}

#[test]
fn every_key_is_described() {
    let tables = "[capabilities] [codepoints] [timers] [limits] [metrics] [sr-mpls] [srv6] [policy] \
        [liveness] [[liveness.rule]] \
        [steering] [kernel] [bgp] [[pce]] [[pce]]\n[pce.tls] [[sr-mpls.first-hop]] [[sr-mpls.nai]] \
        [[steering.rule]] [[lsp]] [[lsp]]\n[[lsp.metrics]] [[lsp]]\n[lsp.gmpls] \
        [[lsp]]\n[lsp.gmpls.bandwidth] [[lsp]]\n[lsp.gmpls.protection] [[lsp]]\n[[lsp.gmpls.layers]]";
    for table in tables.split(' ').chain([""]) {
        let error = failed(check(format!("{table}\nqqq = 1").as_bytes()));
        for key in error.split_once("the keys here are ").expect(&error).1.trim().split(", ") {
            let forms = [format!("`{key}`"), format!("{key}]`"), format!("{key}]]`")];
            assert!(forms.iter().any(|form| CONFIGURATION.contains(form)), "{key} of {table}");
        }
    }
}

#[test]
fn every_metric_and_json_field_is_described() {
    let (daemon, _pce, mut session) = connected("");
    session.expect(circuit("gold"), "up");
    let metrics = daemon.command(&["metrics"]);
    let families =
        metrics.lines().filter_map(|line| line.strip_prefix("# TYPE headend_")?.split(' ').next());
    let views = [
        daemon.session(),
        daemon.lsp("gold"),
        daemon.show(&["policies"])[0].take(),
        daemon.show(&["status"]),
    ];
    let fields = views.iter().flat_map(|view| view.as_object().unwrap().keys().map(String::as_str));
    families.chain(fields).for_each(|name| assert_has(OPERATIONS, &[&format!("`{name}`")]));
}
