//! Service routes and on-demand LSPs (RFC 9256 8.2, 8.4, 8.5 and 8.8).

use std::collections::BTreeMap;

use headend::policy::service::{Family, ServiceOrder};
use headend::{Color, ColorOnly, LspState, ServiceRoute};

use crate::prelude::*;

const END: &str = "10.0.0.4";
const PREFIX: &str = "198.51.100.0/24";
const TEMPLATE: &str = "[[on-demand]]\ncolor = 40\nlock = 'force'\n";
const ON_DEMAND: &str = "on-demand-40-10.0.0.4";

/// With what the data plane has been told of each prefix.
struct Served {
    rig: Rig,
    steered: BTreeMap<String, String>,
    orders: usize,
}

fn route(prefix: &str, next_hop: &str, colors: &[(u32, ColorOnly)]) -> ServiceRoute {
    let color =
        |&(value, color_only): &(u32, _)| Color { value: value.try_into().unwrap(), color_only };
    let colors: Vec<_> = colors.iter().map(color).collect();
    ServiceRoute::new(prefix.parse().unwrap(), next_hop.parse().unwrap(), colors)
}

fn candidate(color: u32, endpoint: &str, preference: u32) -> Ask {
    let name = format!("{color} {endpoint} {preference}");
    Ask::initiate(&name, endpoint)
        .path("16004")
        .with(policy(color, endpoint, preference, preference))
}

impl Served {
    fn new(config: &str) -> Self {
        Self { rig: Rig::up(config), steered: BTreeMap::new(), orders: 0 }
    }

    /// Whether it is active depends on which policy has the endpoint's route.
    fn create(&mut self, ask: Ask) -> u32 {
        let reports = self.rig.tell(ask);
        reports.iter().find(|report| report.srp_id() != Some(0)).unwrap().plsp_id()
    }

    fn settle(&mut self) {
        self.rig.settle();
        for order in std::mem::take(&mut self.rig.service_orders) {
            let ServiceOrder::Steer((_, prefix), policy) = order else { continue };
            self.orders += 1;
            match policy {
                Some(policy) => self.steered.insert(prefix.to_string(), policy.to_string()),
                None => self.steered.remove(&prefix.to_string()),
            };
        }
    }

    fn set(&mut self, prefix: &str, next_hop: &str, colors: &[u32]) {
        let colors: Vec<_> = colors.iter().map(|color| (*color, ColorOnly::No)).collect();
        self.rig.agent.set_service_route(&route(prefix, next_hop, &colors)).unwrap();
        self.settle();
    }

    fn policy(&mut self, prefix: &str) -> &str {
        self.settle();
        self.steered.get(prefix).map_or("none", String::as_str)
    }

    fn reasons(&self, prefix: &str) -> String {
        self.rig.agent.service_route((254, prefix.parse().unwrap())).unwrap().reasons.join("; ")
    }
}

#[test]
fn a_route_takes_its_highest_valid_colour_and_else_the_routing_table() {
    let mut it = Served::new("");
    it.set(PREFIX, END, &[10, 30, 20]);
    assert_eq!(it.policy(PREFIX), "none");
    let ten = it.create(candidate(10, END, 100));
    it.create(candidate(30, "10.0.0.5", 100));
    assert_eq!(it.policy(PREFIX), "color-10-to-10.0.0.4");
    let twenty = it.create(candidate(20, END, 100));
    assert_eq!(it.policy(PREFIX), "color-20-to-10.0.0.4");

    it.rig.fail_path(twenty);
    assert_eq!(it.policy(PREFIX), "color-10-to-10.0.0.4");
    let reasons = it.reasons(PREFIX);
    assert!(
        reasons
            .starts_with("color-30-to-10.0.0.4 does not exist; color-20-to-10.0.0.4 is not valid")
    );
    it.rig.expect(Ask::delete(ten), "removed");
    assert_eq!(it.policy(PREFIX), "none");
    assert!(it.reasons(PREFIX).ends_with("it follows the routing table"));
    it.rig.repair_path(twenty);
    assert_eq!(it.policy(PREFIX), "color-20-to-10.0.0.4");

    it.set(PREFIX, END, &[]);
    assert_eq!((it.rig.agent.service_counts().routes, it.policy(PREFIX)), (0, "none"));
}

#[test]
fn a_policy_that_drops_upon_invalid_keeps_its_routes() {
    let mut it = Served::new("");
    it.create(candidate(10, END, 100));
    let strict = it.create(candidate(20, END, 100).drop_upon_invalid());
    it.set(PREFIX, END, &[10, 20]);
    it.rig.fail_path(strict);
    assert_eq!(it.policy(PREFIX), "color-20-to-10.0.0.4");
    assert!(it.reasons(PREFIX).contains("drops its traffic"));
    it.rig.expect(Ask::delete(strict), "removed");
    assert_eq!(it.policy(PREFIX), "color-10-to-10.0.0.4");
}

#[test]
fn the_colour_only_types_take_policies_in_the_order_of_the_specification() {
    let mut it = Served::new("");
    let kinds = [ColorOnly::No, ColorOnly::NullEndpoint, ColorOnly::AnyEndpoint];
    let prefixes = ["10.1.0.0/16", "10.2.0.0/16", "10.3.0.0/16"];
    for (prefix, kind) in prefixes.into_iter().zip(kinds) {
        let colors = [(7, kind), (5, ColorOnly::No)];
        it.rig.agent.set_service_route(&route(prefix, "2001:db8::4", &colors)).unwrap();
    }
    it.create(candidate(5, "2001:db8::4", 100));
    // Worst first, each with how many of the types do not take it.
    let endpoints =
        [("10.0.0.9", 2), ("2001:db8::9", 2), ("0.0.0.0", 1), ("::", 1), ("2001:db8::4", 0)];
    let mut ids = Vec::new();
    for (endpoint, others) in endpoints {
        ids.push(it.create(candidate(7, endpoint, 100)));
        for (index, prefix) in prefixes.into_iter().enumerate() {
            let wanted =
                if index < others { "5-to-2001:db8::4".into() } else { format!("7-to-{endpoint}") };
            assert_eq!(it.policy(prefix), format!("color-{wanted}"), "{prefix} with {endpoint}");
        }
    }
    ids[1..].iter().for_each(|id| it.rig.fail_path(*id));
    assert_eq!(it.policy(prefixes[2]), "color-7-to-10.0.0.9");
}

#[test]
fn a_failover_orders_no_route_and_a_policys_loss_only_its_own() {
    let mut it = Served::new("");
    let ids = [(10, 200), (10, 100), (20, 100)]
        .map(|(color, rank)| it.create(candidate(color, END, rank)));
    for number in 0..5000 {
        let prefix = format!("11.{}.{}.0/24", number / 256, number % 256);
        it.set(&prefix, END, &[if number % 5 == 0 { 20 } else { 10 }]);
    }
    it.rig.fail_path(ids[0]);
    it.settle();
    assert_eq!((it.steered.len(), it.orders), (5000, 5000));
    it.rig.fail_path(ids[1]);
    it.settle();
    assert_eq!(
        (it.steered.len(), it.orders, it.rig.agent.service_counts().steered),
        (1000, 9000, 1000)
    );
}

#[test]
fn what_the_operator_steers_stays_where_it_is() {
    let mut it = Served::new(&format!("[[steering.rule]]\ncolor = 10\nprefixes = ['{PREFIX}']"));
    it.create(candidate(20, END, 100));
    it.set(PREFIX, END, &[20]);
    let ten = it.create(candidate(10, END, 100));
    assert_eq!(it.policy(PREFIX), "none");
    assert_eq!(it.reasons(PREFIX), "the configuration steers it into color-10-to-10.0.0.4");
    it.rig.fail_path(ten);
    assert_eq!(it.policy(PREFIX), "color-20-to-10.0.0.4");
}

#[test]
fn stale_routes_stay_until_their_family_is_swept_or_their_time_is_over() {
    let mut it = Served::new("[timers]\nstale-routes = 100");
    it.create(candidate(10, END, 100));
    ["10.1.0.0/16", "10.2.0.0/16", "2001:db8::/32"]
        .iter()
        .for_each(|prefix| it.set(prefix, END, &[10]));
    it.rig.agent.hold_service_routes(it.rig.now);
    it.set("10.1.0.0/16", END, &[10]);
    it.rig.wait(60);
    it.rig.agent.sweep_service_routes(Family::Ipv4);
    it.settle();
    assert!(it.steered.keys().eq(["10.1.0.0/16", "2001:db8::/32"]));

    // A second loss does not put the first one's deadline off.
    it.rig.agent.hold_service_routes(it.rig.now);
    it.rig.wait(41);
    it.settle();
    assert!(it.steered.keys().eq(["10.1.0.0/16"]));
    it.rig.assert_logged("stale ipv6 service routes go");
}

#[test]
fn a_route_that_was_given_again_has_its_whole_stale_time_at_the_next_loss() {
    let mut it = Served::new("[timers]\nstale-routes = 100");
    it.create(candidate(10, END, 100));
    ["10.1.0.0/16", "10.2.0.0/16"].iter().for_each(|prefix| it.set(prefix, END, &[10]));
    it.rig.agent.hold_service_routes(it.rig.now);
    it.set("10.1.0.0/16", END, &[10]);
    it.rig.wait(99);
    it.rig.agent.hold_service_routes(it.rig.now);
    it.rig.wait(99);
    it.settle();
    assert!(it.steered.keys().eq(["10.1.0.0/16"]));
    it.rig.wait(2);
    assert_eq!(it.policy("10.1.0.0/16"), "none");
}

#[test]
fn routes_that_are_given_before_the_first_turn_are_never_ordered_out_of_their_policy() {
    let mut it = Served::new("");
    it.create(candidate(10, END, 100));
    it.rig.restart_and(|agent| {
        // Each has other colours, and so chooses for itself.
        for number in (0..2000).rev() {
            let prefix = format!("11.{}.{}.0/24", number / 256, number % 256);
            let colors = [10, 100 + number].map(|color| (color, ColorOnly::No));
            agent.set_service_route(&route(&prefix, END, &colors)).unwrap();
        }
    });
    it.rig.settle();
    let is_out = |order: &&ServiceOrder| matches!(order, ServiceOrder::Steer(_, None));
    assert_eq!(it.rig.service_orders.iter().filter(is_out).count(), 0);
    it.settle();
    assert_eq!(it.steered.len(), 2000);
}

#[test]
fn a_route_past_the_limit_or_unfit_is_refused_and_changes_nothing() {
    let mut it = Served::new("[limits]\nservice-routes = 1");
    it.set(PREFIX, END, &[10]);
    let cases = [
        ("10.1.0.0/16", END, "limits.service-routes"),
        ("10.1.0.1/16", END, "host bits"),
        ("ff02::/16", END, "no global unicast"),
        (PREFIX, "0.0.0.0", "next hop"),
    ];
    for (prefix, next_hop, words) in cases {
        let error = it.rig.agent.set_service_route(&route(prefix, next_hop, &[(7, ColorOnly::No)]));
        assert!(error.unwrap_err().to_string().contains(words), "{words}");
    }
    assert!(it.reasons(PREFIX).starts_with("color-10-"));
    it.set(PREFIX, END, &[20]);

    // A stale route does not keep its successor out.
    it.rig.agent.hold_service_routes(it.rig.now);
    it.set("10.1.0.0/16", END, &[10]);
}

/// Gives the on-demand LSP a path, as its PCE would.
fn compute(it: &mut Served) {
    let id = it.rig.lsp(ON_DEMAND).plsp_id.0;
    it.rig.heard();
    it.rig.expect(Ask::update(id).path("16002 16004"), "active");
}

#[test]
fn the_first_route_brings_a_delegated_lsp_which_outlasts_the_last_by_the_grace_period() {
    let mut it = Served::new(TEMPLATE);
    it.set("10.9.0.0/16", END, &[41]);
    assert!(it.rig.heard().is_empty());
    it.set(PREFIX, END, &[50, 40]);
    it.set("2001:db8::/32", END, &[40]);
    let report = only(it.rig.heard());
    assert!(report.name() == ON_DEMAND && report.is_delegated() && report.path().is_empty());
    compute(&mut it);
    assert_eq!(it.policy(PREFIX), "color-40-to-10.0.0.4");
    it.rig.expect(Ask::update(report.plsp_id()).path("16003 16004"), "19/35");

    it.set("2001:db8::/32", END, &[]);
    it.set(PREFIX, END, &[]);
    it.rig.wait(59);
    it.set(PREFIX, END, &[40]);
    it.rig.wait(59);
    it.set(PREFIX, END, &[]);
    it.rig.wait(59);
    assert_eq!(it.rig.lsp(ON_DEMAND).route.to_string(), "16002 16004");
    it.rig.wait(2);
    assert!(!it.rig.has_lsp(ON_DEMAND));
}

#[test]
fn on_demand_lsps_past_the_limit_wait_for_room() {
    let mut it = Served::new(&format!("{TEMPLATE}[limits]\non-demand-lsps = 1"));
    it.set("10.9.0.0/16", "10.0.0.9", &[40]);
    it.set(PREFIX, END, &[40]);
    it.rig.assert_logged(
        "color 40 to 10.0.0.4 gets no on-demand LSP: there are 1, as many as limits.on-demand-lsps",
    );
    assert!(it.reasons(PREFIX).contains("limits.on-demand-lsps is reached"));
    it.set("10.9.0.0/16", "10.0.0.9", &[]);
    it.rig.wait(61);
    assert!(it.rig.has_lsp(ON_DEMAND) && !it.rig.has_lsp("on-demand-40-10.0.0.9"));
}

#[test]
fn an_on_demand_lsp_keeps_its_locked_path_through_a_restart_until_its_routes_can_be_back() {
    let mut it = Served::new(TEMPLATE);
    it.set(PREFIX, END, &[40]);
    compute(&mut it);
    for comes_back in [true, false] {
        it.rig.restart();
        it.rig.wait(299);
        let lsp = it.rig.lsp(ON_DEMAND);
        assert_eq!((lsp.state, &*lsp.route.to_string()), (LspState::Active, "16002 16004"));
        if comes_back {
            it.set(PREFIX, END, &[40]);
        }
        it.rig.wait(2);
        assert_eq!(it.rig.has_lsp(ON_DEMAND), comes_back);
    }
}

#[test]
fn a_reload_applies_templates_to_the_routes_that_are_there() {
    let mut it = Served::new("");
    it.set(PREFIX, END, &[40]);
    it.rig.reconfigure(TEMPLATE).unwrap();
    compute(&mut it);
    it.rig.reconfigure(&format!("{TEMPLATE}bandwidth = 1000")).unwrap();
    let lsp = it.rig.lsp(ON_DEMAND);
    assert_eq!((lsp.bandwidth, &*lsp.route.to_string()), (Some(1000.0), "16002 16004"));
    it.rig.reconfigure("").unwrap();
    assert_eq!(it.policy(PREFIX), "color-40-to-10.0.0.4");
    it.rig.wait(61);
    assert_eq!(it.policy(PREFIX), "none");
}

#[test]
fn a_far_routers_colour_takes_no_endpoint_from_a_locked_lsp() {
    let mut it = Served::new(TEMPLATE);
    it.create(candidate(50, END, 100).lock(F));
    it.set(PREFIX, END, &[40]);
    let id = it.rig.lsp(ON_DEMAND).plsp_id.0;
    it.rig.tell(Ask::update(id).path("16002 16004"));
    assert_eq!(it.policy(PREFIX), "color-40-to-10.0.0.4");
    assert_eq!(it.rig.first_policy().not_steered, ["10.0.0.4/32 enters color-50-to-10.0.0.4"]);
}
