//! Changing PCEs and LSPs while the agent runs.

use headend::{
    Error, EventKind, FirstHop, LockMode, OperationError, Order, Pcc, PceConfig, PlspId,
};

use crate::host::{Host, config, own_lsp};
use crate::support::pce::Pce;

#[test]
fn a_pce_that_is_added_gets_the_delegation_and_one_that_is_removed_loses_it() {
    let mut host = Host::new("");
    host.pcc.set_lsp(&own_lsp("gold", "")).unwrap();
    host.settle();

    let pce = Pce::new();
    host.pcc.set_pce(PceConfig::new(pce.address())).unwrap();
    let _session = host.during(|| pce.session());
    host.event(EventKind::DelegationChanged);
    assert_eq!(host.lsp("gold").delegate, Some(pce.address()));

    host.pcc.remove_pce(pce.address()).unwrap();
    host.settle();
    assert_eq!(host.lsp("gold").delegate, None);
    assert_eq!(host.pcc.sessions(), []);
}

#[test]
fn the_hosts_own_lock_holds_until_it_is_released() {
    let mut host = Host::new("");
    let mut lsp = own_lsp("gold", "16002");
    lsp.lock = Some(LockMode::Force);
    host.pcc.set_lsp(&lsp).unwrap();
    host.settle();

    lsp.path = "16003".parse().unwrap();
    assert!(matches!(host.pcc.set_lsp(&lsp), Err(Error::Operation(OperationError::Locked(_)))));
    assert_eq!(host.settle(), []);

    host.pcc.release_lock(&"gold".into()).unwrap();
    host.pcc.set_lsp(&lsp).unwrap();
    assert!(matches!(&host.settle()[0], Order::Install(install) if install.path == lsp.path));
    assert_eq!(host.lsp("gold").lock, Some(LockMode::Force));
}

#[test]
fn a_new_configuration_replaces_its_own_lsps_and_keeps_the_hosts() {
    let mut host = Host::new("[[lsp]]\nname = 'filed'\nendpoint = '192.0.2.9'\npath = '16009'");
    host.pcc.set_lsp(&own_lsp("gold", "16002")).unwrap();
    host.settle();
    for refusal in [host.pcc.set_lsp(&own_lsp("filed", "16")), host.pcc.remove_lsp(&"filed".into())]
    {
        assert!(matches!(refusal, Err(Error::Operation(OperationError::Refused(_)))));
    }

    host.pcc.reconfigure(config("")).unwrap();
    host.settle();
    assert_eq!(Vec::from_iter(host.pcc.lsps(PlspId::NONE).map(|lsp| lsp.name)), ["gold".into()]);
}

#[test]
fn an_lsp_that_is_removed_and_set_again_at_once_is_installed_anew() {
    let mut host = Host::new("");
    let mut lsp = own_lsp("gold", "16002");
    lsp.lock = Some(LockMode::Force);
    host.pcc.set_lsp(&lsp).unwrap();
    host.settle();

    host.pcc.remove_lsp(&"gold".into()).unwrap();
    lsp.path = "16003".parse().unwrap();
    host.pcc.set_lsp(&lsp).unwrap();
    host.settle();
    assert_eq!(host.lsp("gold").route, lsp.path);
}

#[test]
fn calls_for_the_kernel_are_checked_and_need_its_data_plane() {
    let mut host = Host::new("");
    let label = headend::Label::new(16_002).unwrap();
    let mut set = |via: &str| {
        host.pcc.set_first_hops(label, vec![FirstHop::new(label, via.parse().unwrap())])
    };
    assert!(matches!(set("fe80::2"), Err(Error::Invalid(_))));
    assert!(matches!(set("192.0.2.2"), Err(Error::WrongDataplane(_))));
    assert!(matches!(Pcc::flush(&config("")), Err(Error::WrongDataplane(_))));
}

#[test]
fn a_reload_is_refused_for_want_of_a_file_and_leaves_no_alarm() {
    let dir = tempfile::tempdir().unwrap();
    let socket = dir.path().join("socket");
    let mut host = Host::new(&format!("socket = '{}'", socket.display()));
    let mut reload = std::process::Command::new(crate::support::daemon::HEADEND);
    let output = host.during(|| reload.args(["reload", "--socket"]).arg(&socket).output().unwrap());
    assert!(String::from_utf8_lossy(&output.stderr).contains("no configuration file"));
    assert_eq!(host.pcc.status().reload_error, None);
    assert!(host.pcc.metrics().contains("\nheadend_reload_failing 0\n"));
}
