//! A host with a BGP of its own.

use headend::{Action, Config, Order, Pcc, ServiceRoute};

use crate::host::{Host, own_lsp};

/// Each steering as its colour and its prefixes.
fn steerings(host: &mut Host) -> Vec<String> {
    let words = |order| {
        let Order::Steer(steering) = order else { return None };
        let prefixes = steering.targets.iter().map(|it| format!(" {} in {}", it.prefix, it.table));
        let mark = if steering.action == Action::Withdraw { " withdrawn" } else { "" };
        Some(format!("{}{mark}{}", steering.policy.color()?, prefixes.collect::<String>()))
    };
    host.settle().into_iter().filter_map(words).collect()
}

#[test]
fn service_routes_reach_the_hosts_data_plane_as_steering() {
    let mut host = Host::new("[steering]\nendpoints = false");
    for color in [10, 20] {
        let mut lsp = own_lsp(&color.to_string(), "16004");
        lsp.color = color.try_into().ok();
        host.pcc.set_lsp(&lsp).unwrap();
    }
    host.settle();
    let colored = |colors: &[u32]| {
        let colors = colors.iter().map(|it| std::num::NonZeroU32::new(*it).unwrap().into());
        let prefix = "2001:db8:7::/48".parse().unwrap();
        let mut route =
            ServiceRoute::new(prefix, [192, 0, 2, 4].into(), colors.collect::<Vec<_>>());
        route.table = 7;
        route
    };
    let route = colored(&[10]);
    host.pcc.set_service_route(&route).unwrap();
    assert_eq!(steerings(&mut host), ["10 2001:db8:7::/48 in 7"]);
    assert_eq!(host.lsp("10").state, headend::LspState::Active);
    host.pcc.set_service_route(&colored(&[10, 20])).unwrap();
    assert_eq!(steerings(&mut host), ["20 2001:db8:7::/48 in 7", "10"]);

    host.pcc.report_state(host.lsp("20").plsp_id, Err("no light")).unwrap();
    assert_eq!(steerings(&mut host), ["20 withdrawn", "10 2001:db8:7::/48 in 7"]);
    let view = host.pcc.service_route(7, route.prefix).unwrap();
    assert!(view.reasons[0].ends_with("no light"), "{view:?}");

    host.pcc.hold_service_routes();
    assert!(
        steerings(&mut host).is_empty() && host.pcc.service_route(7, route.prefix).unwrap().stale
    );
    host.pcc.sweep_service_routes();
    assert_eq!(steerings(&mut host), ["10"]);
    host.pcc.set_service_route(&route).unwrap();
    host.settle();
    host.pcc.remove_service_route(7, route.prefix);
    assert_eq!(steerings(&mut host), ["10"]);
}

#[test]
fn after_a_restart_the_first_steering_has_the_routes_that_were_set_again() {
    let state = tempfile::tempdir().unwrap();
    let config = format!("state-dir = {:?}\n[steering]\nendpoints = false", state.path());
    let start = || {
        let (mut host, mut lsp) = (Host::new(&config), own_lsp("gold", "16004"));
        lsp.color = 10.try_into().ok();
        host.pcc.set_lsp(&lsp).unwrap();
        let (prefix, colors) = ("10.7.0.0/16".parse().unwrap(), [lsp.color.unwrap().into()]);
        let route = ServiceRoute::new(prefix, [192, 0, 2, 4].into(), colors);
        host.pcc.set_service_route(&route).unwrap();
        steerings(&mut host)
    };
    start();
    let mut orders = start();
    orders.dedup();
    assert_eq!(orders, ["10 10.7.0.0/16 in 254"]);
}

#[test]
fn the_library_says_that_it_has_no_bgp() {
    let config =
        Config::parse("dataplane = 'none'\n[bgp]\naddress = '127.0.0.1'\nasn = 1").unwrap();
    let error = Pcc::new(config).err().unwrap().to_string();
    assert!(error.contains("only the daemon speaks BGP"), "{error}");
}
