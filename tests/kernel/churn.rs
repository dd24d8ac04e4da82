//! Links, routes, the PCE and BGP all change at once, at random. Afterwards packets and states must
//! be what the last changes call for.
//!
//! `HEADEND_CHURN_ROUNDS` makes it longer, and `HEADEND_CHURN_SEED` chooses other changes.

use std::collections::BTreeSet;
use std::time::Duration;

use fastrand::Rng;
use nix::sys::signal::Signal;

use crate::network::*;
use crate::steering::candidate;
use crate::support::bgp::{Peering, Router, announce, ends_of_rib, withdraw};
use crate::support::bytes::*;
use crate::support::eventually;

const LINKS: [&str; 2] = ["north", "south"];
const POLICIES: u32 = 24;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Link {
    Up,
    NoCarrier,
    Shut,
}

/// The head end's links, and what an IGP would make of two SIDs that both neighbours have.
struct Underlay {
    links: [Link; 2],
    /// Whether each link's neighbour drops what it gets. Only probes can tell.
    silent: [bool; 2],
    /// For each SID, whether its route leads over each link.
    ways: [[bool; 2]; 2],
}

impl Underlay {
    fn new(network: &Network) -> Self {
        for node in [&network.north, &network.south] {
            node.ip("route replace fc00:2::1 encap seg6local action End dev tail
                 route replace fc00:3::1 encap seg6local action End dev tail");
        }
        network.tail.ip("route replace fc00:4::6 encap seg6local action End.DT6 table 0 dev north");
        Self { links: [Link::Up; 2], silent: [false; 2], ways: [[true, false], [false, true]] }
    }

    fn links_to(&self, sid: usize) -> Vec<&'static str> {
        let works = |link: &usize| self.links[*link] == Link::Up && !self.silent[*link];
        (0..2).filter(|link| self.ways[sid][*link]).filter(works).map(|link| LINKS[link]).collect()
    }

    fn change_silence(&mut self, network: &Network, random: &mut Rng) {
        let link = self.silent.iter().position(|it| *it).unwrap_or(random.usize(..2));
        self.silent[link] ^= true;
        println!("silent: {:?}", self.silent);
        network.set_silent(LINKS[link], self.silent[link]);
    }

    fn change_link(&mut self, network: &Network, random: &mut Rng) {
        let link = random.usize(..2);
        let (name, far) = (LINKS[link], [&network.north, &network.south][link]);
        let former = self.links[link];
        self.links[link] = match former {
            Link::Up => random.choice([Link::NoCarrier, Link::Shut]).unwrap(),
            _ => Link::Up,
        };
        println!("{name} is {:?}", self.links[link]);
        match (former, self.links[link]) {
            (_, Link::NoCarrier) => drop(far.ip("link set head down")),
            (_, Link::Shut) => drop(network.head.ip(&format!("link set {name} down"))),
            (Link::Shut, _) => {
                network.head.ip(&format!("link set {name} up"));
                (0..2).for_each(|sid| self.write_routes(sid, network));
            }
            _ => drop(far.ip("link set head up")),
        }
    }

    fn change_route(&mut self, network: &Network, random: &mut Rng) {
        let sid = random.usize(..2);
        self.ways[sid] = [(); 2].map(|()| random.u8(..5) < 3);
        println!("SID {sid} leads over {:?}", self.ways[sid]);
        self.write_routes(sid, network);
    }

    fn write_routes(&self, sid: usize, network: &Network) {
        let leads = |link: &usize| self.ways[sid][*link] && self.links[*link] != Link::Shut;
        let hops = |via: fn(usize) -> String| -> String {
            let hop = |link| format!(" nexthop via {} dev {}", via(2 * link + 1), LINKS[link]);
            (0..2).filter(leads).map(hop).collect()
        };
        let (label, locator) = (16002 + sid, format!("fc00:{}::/48", 2 + sid));
        match [hops(|it| format!("inet 10.1.{it}.2")), hops(|it| format!("2001:db8:{it}::2"))] {
            [none, _] if none.is_empty() => {
                // It fails if there is none.
                let _ = network.head.try_mpls(&format!("route delete {label}"));
                network.head.ip6(&format!("route flush exact {locator}"));
            }
            [mpls, srv6] => {
                network.head.mpls(&format!("route replace {label}{mpls}"));
                network.head.ip6(&format!("route replace {locator}{srv6}"));
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Mpls,
    Srv6,
    Srv6ForIpv4,
}

struct Policy {
    color: u32,
    kind: Kind,
    /// Each one's PLSP-ID and first SID, the better first.
    candidates: [Option<(u32, usize)>; 2],
    /// Whether a candidate has been moved, and its new path not yet seen to work.
    on_trial: [bool; 2],
    is_served: bool,
}

impl Policy {
    fn new(color: u32) -> Self {
        let kind = [Kind::Mpls, Kind::Srv6, Kind::Srv6ForIpv4][color as usize % 3];
        Self { color, kind, candidates: [None; 2], on_trial: [false; 2], is_served: false }
    }

    /// Its addresses in one of the tail's subnets, one for each family that it carries.
    fn hosts(&self, subnet: u8) -> Vec<String> {
        let four = format!("10.0.{subnet}.{}", self.color * 4);
        let six = format!("2001:db8:ffff:{subnet}:{}::", self.color);
        match self.kind {
            Kind::Mpls if self.color % 4 < 2 => vec![four, six],
            Kind::Mpls => vec![six, four],
            Kind::Srv6 => vec![six],
            Kind::Srv6ForIpv4 => vec![four],
        }
    }

    fn prefixes(&self, subnet: u8) -> Vec<String> {
        let prefix = |host: String| format!("{host}/{}", if host.contains(':') { 80 } else { 30 });
        self.hosts(subnet).into_iter().map(prefix).collect()
    }

    fn endpoint(&self) -> String {
        self.hosts(ENDPOINTS).remove(0)
    }

    fn rules(&self) -> String {
        let rule = |table, subnet| {
            let (color, prefixes) = (self.color, self.prefixes(subnet));
            format!(
                "[[steering.rule]]\ncolor = {color}\ntable = {table}\nprefixes = {prefixes:?}\n"
            )
        };
        rule(254, STEERED) + &rule(7, IN_VRF)
    }

    fn binding(&self) -> Option<String> {
        match self.kind {
            Kind::Mpls => Some((50_000 + self.color).to_string()),
            Kind::Srv6 => Some(format!("fc00:1::b:{}", self.color)),
            Kind::Srv6ForIpv4 => None,
        }
    }

    /// The customer's route into its binding SID.
    fn bound_route(&self) -> Option<(String, String)> {
        let sid = self.binding()?;
        let is_mpls = self.kind == Kind::Mpls;
        let host = self.hosts(BOUND).into_iter().find(|it| it.contains(':') != is_mpls)?;
        let route = match is_mpls {
            true => format!("route add {host} encap mpls {sid} via 10.1.5.2"),
            false => {
                format!("route add {host} encap seg6 mode encap segs {sid},fc00:4::6 dev head")
            }
        };
        Some((host, route))
    }

    fn name(&self, rank: usize) -> String {
        format!("{}.{rank}", self.color)
    }

    fn path(&self, sid: usize) -> &'static str {
        match self.kind {
            Kind::Mpls => [NORTH, SOUTH][sid],
            Kind::Srv6 => [NORTH6, SOUTH6][sid],
            Kind::Srv6ForIpv4 => [NORTH6_FOR_4, SOUTH6_FOR_4][sid],
        }
    }

    /// Makes, moves or removes a candidate. A new one has no PLSP-ID until the answer comes.
    fn change(&mut self, rank: usize, random: &mut Rng) -> Ask {
        let sid = random.usize(..2);
        self.on_trial[rank] = self.candidates[rank].is_some();
        let ask = match self.candidates[rank].take() {
            Some((id, _)) if random.u8(..4) == 0 => return Ask::delete(id),
            Some((id, _)) => Ask::update(id).path(self.path(sid)),
            None => {
                let (name, preference) = (self.name(rank), 200 - rank as u32);
                let ask =
                    candidate(&name, self.color, &self.endpoint(), preference, self.path(sid));
                self.binding().iter().fold(ask, |ask, sid| ask.tlv(binding(sid)))
            }
        };
        self.candidates[rank] = Some((0, sid));
        if self.color.is_multiple_of(2) { ask.drop_upon_invalid() } else { ask }
    }

    fn announce(&self, peering: &mut Peering) {
        for prefix in self.prefixes(SERVED) {
            let next_hop = match self.endpoint() {
                four if prefix.contains(':') && !four.contains(':') => format!("::ffff:{four}"),
                endpoint => endpoint,
            };
            peering.send(&match self.is_served {
                true => announce(&prefix, &next_hop, &[self.color]),
                false => withdraw(&prefix),
            });
        }
    }

    /// While a new path's probes are lost, where its traffic is depends on what came first.
    fn has_stalled(&mut self, underlay: &Underlay) -> bool {
        for (on_trial, candidate) in self.on_trial.iter_mut().zip(self.candidates) {
            *on_trial &= candidate.is_some_and(|(_, sid)| underlay.links_to(sid).is_empty());
        }
        self.on_trial.contains(&true)
    }

    /// The names and links of the candidates that work, the better first.
    fn valid(&self, underlay: &Underlay) -> impl Iterator<Item = (String, Vec<&'static str>)> {
        let links = |rank: usize| Some(underlay.links_to(self.candidates[rank]?.1));
        (0..2).filter_map(move |it| Some((self.name(it), links(it).filter(|it| !it.is_empty())?)))
    }
}

/// The tail's subnets, by how their traffic enters a policy.
const ENDPOINTS: u8 = 1;
const STEERED: u8 = 2;
const SERVED: u8 = 3;
const BOUND: u8 = 4;
const IN_VRF: u8 = 5;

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
