//! Links, routes, the PCE and BGP all change at once, at random. Afterwards packets and states must
//! be what the last changes call for.
//!
//! `HEADEND_CHURN_ROUNDS` makes it longer, and `HEADEND_CHURN_SEED` chooses other changes.

mod policy;
mod underlay;

use std::collections::BTreeSet;
use std::time::Duration;

use fastrand::Rng;
use nix::sys::signal::Signal;

use self::policy::{IN_VRF, Kind, Policy, SERVED, STEERED};
use self::underlay::Underlay;
use crate::network::*;
use crate::support::bgp::{Peering, Router, ends_of_rib};
use crate::support::bytes::*;
use crate::support::eventually;

const POLICIES: u32 = 24;

struct Churn {
    lab: Lab,
    in_vrf: Node,
    router: Router,
    peering: Peering,
    underlay: Underlay,
    policies: Vec<Policy>,
    random: Rng,
    is_probed: bool,
}

impl Churn {
    fn new(seed: u64, is_probed: bool) -> Self {
        let network = Network::new();
        network.head.sysctl(&format!("ipv4.nexthop_compat_mode={}", seed % 2));
        network.add_way_back();
        let in_vrf = network.attach("other", 6);
        network
            .head
            .ip("link add red type vrf table 7\nlink set red up\nlink set other master red");
        network.client.ip("route add fc00:1::/48 via 2001:db8:5::2");
        let policies: Vec<_> = (1..=POLICIES).map(Policy::new).collect();
        for (_, route) in policies.iter().filter_map(Policy::bound_route) {
            network.client.ip(&route);
        }
        let (underlay, router) = (Underlay::new(&network), Router::new());
        let rules: String = policies.iter().map(Policy::rules).collect();
        let mode = if is_probed { "loopback" } else { "off" };
        let liveness = format!(
            "addresses = ['{HEAD}', '{HEAD6}']
             [liveness]\nmode = '{mode}'\ninterval = '400ms'\nwait-to-restore = '500ms'\n"
        );
        let lab = Lab::on(network, &(liveness + &rules + &router.table()));
        let (peering, random) = (router.session(), Rng::with_seed(seed));
        Self { lab, in_vrf, router, peering, underlay, policies, random, is_probed }
    }

    /// Returns each request's SRP-ID, and which candidate it is about.
    fn post_changes(&mut self) -> Vec<(u32, usize, usize)> {
        let (mut asked, share) = (Vec::new(), self.random.f32());
        for (index, policy) in self.policies.iter_mut().enumerate() {
            for rank in 0..2 {
                if self.random.f32() < share {
                    let ask = policy.change(rank, &mut self.random);
                    asked.push((self.lab.pce.post(&ask), index, rank));
                }
            }
            if self.random.f32() < share / 2.0 {
                policy.is_served ^= true;
                policy.announce(&mut self.peering);
            }
        }
        asked
    }

    fn take_answers(&mut self, asked: Vec<(u32, usize, usize)>) {
        for (srp_id, index, rank) in asked {
            let answer = self.lab.pce.wait_for(|heard| heard.srp_id() == Some(srp_id));
            assert_eq!(answer.error(), None, "{answer:?}");
            if let Some((id, _)) = &mut self.policies[index].candidates[rank] {
                *id = answer.plsp_id();
            }
        }
        self.lab.pce.unasked.clear();
    }

    fn shake_router(&mut self) {
        for _ in 0..self.random.u8(1..5) {
            std::thread::sleep(Duration::from_millis(self.random.u64(..60)));
            match self.random.u8(..20) {
                0 => {
                    let what = ["nexthop flush protocol 209", "route flush table all proto 209"];
                    let command = self.random.choice(what).unwrap();
                    println!("{command}");
                    // It fails on an object that the daemon has just deleted.
                    let _ = self.lab.head.try_ip(command);
                }
                1..6 if self.is_probed => self.underlay.change_silence(&self.lab, &mut self.random),
                1..10 => self.underlay.change_link(&self.lab, &mut self.random),
                _ => self.underlay.change_route(&self.lab, &mut self.random),
            }
        }
    }

    fn restart_in_a_changed_network(&mut self) {
        println!("killed");
        self.lab.daemon.stop(Signal::SIGKILL);
        self.shake_router();
        self.lab.daemon.run();
        self.lab.pce = self.lab.listener.session();
        self.peering = self.router.session();
        self.policies.iter().for_each(|policy| policy.announce(&mut self.peering));
        self.peering.send(&ends_of_rib().concat());
    }

    fn round(&mut self) {
        let asked = self.post_changes();
        self.shake_router();
        self.take_answers(asked);
        match self.random.u8(..8) {
            0 => self.restart_in_a_changed_network(),
            1 => {
                println!("stopped");
                self.lab.daemon.signal(Signal::SIGSTOP);
                self.shake_router();
                self.lab.daemon.signal(Signal::SIGCONT);
            }
            _ => {}
        }
    }

    fn judge(&mut self) {
        let (mut due, mut due_in_vrf) = (Vec::new(), Vec::new());
        let [mut valid, mut active, mut unjudged] = [(); 3].map(|()| BTreeSet::new());
        for policy in &mut self.policies {
            valid.extend(policy.valid(&self.underlay).map(|(name, _)| name));
            if self.is_probed && policy.has_stalled(&self.underlay) {
                unjudged.extend([0, 1].map(|rank| policy.name(rank)));
                continue;
            }
            let (name, links) = policy.valid(&self.underlay).next().unzip();
            let by = |links: &Option<Vec<_>>, hosts: Vec<String>| -> Vec<_> {
                hosts.into_iter().map(|host| (host, links.clone().unwrap_or_default())).collect()
            };
            // An SRv6 binding SID cannot avoid an equal-cost link whose probes are lost.
            let is_exempt = policy.kind == Kind::Srv6 && self.underlay.silent.contains(&true);
            let bound = policy.bound_route().filter(|_| !is_exempt).map(|(host, _)| host);
            due.extend(by(&links, [policy.endpoint()].into_iter().chain(bound).collect()));
            due.extend(by(&links, policy.hosts(STEERED)));
            due.extend(by(&links.clone().filter(|_| policy.is_served), policy.hosts(SERVED)));
            due_in_vrf.extend(by(&links, policy.hosts(IN_VRF)));
            active.extend(name);
        }
        self.lab.await_deliveries(&self.lab.client, due);
        self.lab.await_deliveries(&self.in_vrf, due_in_vrf);
        eventually(&format!("just {valid:?} are valid, and {active:?} active"), || {
            let lsps = self.lab.daemon.show(&["lsps"]);
            let those = |states: &[&str]| -> BTreeSet<String> {
                let all = lsps.as_array().unwrap().iter();
                let those = all.filter(|lsp| states.iter().any(|state| lsp["state"] == *state));
                those.map(|lsp| lsp["name"].as_str().unwrap().into()).collect()
            };
            those(&["active", "up"]) == valid && &those(&["active"]) - &unjudged == active
        });
    }
}

fn churn(is_probed: bool) {
    let number = |name, default| std::env::var(name).map_or(default, |it| it.parse().expect(name));
    let mut churn = Churn::new(number("HEADEND_CHURN_SEED", 1), is_probed);
    for round in 0..number("HEADEND_CHURN_ROUNDS", 10) {
        println!("round {round}");
        churn.round();
        churn.judge();
    }
    churn.lab.pce.expect(Ask::delete(0), "removed");
    eventually("nothing of ours is left", || churn.lab.head.ours().is_empty());
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn after_many_changes_at_once_packets_and_states_are_right() {
    churn(false);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn so_are_they_with_probes_and_silent_faults() {
    churn(true);
}
