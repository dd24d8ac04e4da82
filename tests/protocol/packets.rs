//! Random histories round three circuits, judged by where their packets go.
//!
//! Nothing in a history may release a lock. So after every step each circuit's packets leave by the
//! link and with the labels that they first had, or it is reported down; and the last report of
//! every LSP, to each PCE, agrees with the data plane.

use std::collections::BTreeMap;

use fastrand::Rng;
use headend::wire::Body;
use headend::{Action, PlspId};

use crate::prelude::*;
use crate::router::{Link, Router, link_of};

/// Circuit n goes to 10.9.9.n over link n. The first has no NAI, and the last is a PCE's.
const CIRCUITS: [u8; 3] = [1, 2, 3];
const OWN: &str = "
    [[lsp]]\nname = '1'\nendpoint = '10.9.9.1'\npath = '24001 16004'\nbinding-sid = 15001
    lock = 'force'\ndelegate = true
    [[lsp]]\nname = '2'\nendpoint = '10.9.9.2'\npath = '24002@10.0.2.1-10.0.2.2 16004'\ncolor = 20
    lock = 'force'\ndelegate = true\n";
const LABELS: [u32; 4] = [24_001, 24_002, 24_003, 24_004];

fn endpoint(circuit: u8) -> String {
    format!("10.9.9.{circuit}")
}

fn first_path(circuit: u8) -> Bytes {
    let first = 24_000 + u32::from(circuit);
    ero(&[if circuit == 1 { label(first) } else { adjacency(first, circuit) }, label(16_004)])
}

struct World {
    rig: Rig,
    rng: Rng,
    last_name: u32,
    /// What each PCE was last told of each LSP, and how far its messages have been read.
    reports: [BTreeMap<u32, Heard>; 2],
    read: [usize; 2],
    seen: BTreeMap<String, u32>,
}

impl World {
    fn new(seed: u64) -> Self {
        let mut rig = Rig::surveying(&format!("{OWN}{TWO_PCES}"), seed);
        let routes = LABELS.map(|label| (label, (label % 1000) as Link)).into();
        rig.plane.router = Some(Router { routes });
        rig.survey(&[]);
        let (reports, read, seen) = Default::default();
        Self { rig, rng: Rng::with_seed(seed), last_name: 100, reports, read, seen }
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    /// B does not know the lock. The third circuit is made again once it has timed out.
    fn connect(&mut self) {
        for (pce, without) in [(A, 0), (B, can::LOCK)] {
            if !self.rig.pce(pce).is_up() {
                self.read_reports();
                self.reports[pce].clear();
                let mut tlvs = capabilities();
                tlvs[0] = tlv(16, &words(&[can::STANDARD - without]));
                self.rig.pce(pce).open_with(&tlvs);
            }
        }
        if !self.rig.has_lsp("3") {
            let ask = Ask::initiate("3", &endpoint(3)).with(policy(20, &endpoint(3), 100, 1));
            self.rig.expect(ask.with(first_path(3)).lock(F), "active");
        }
    }

    fn id(&self, name: &str) -> u32 {
        self.rig.lsp(name).plsp_id.0
    }

    fn update_a_circuit(&mut self) -> Vec<Heard> {
        let circuit = self.pick(&CIRCUITS);
        let name = circuit.to_string();
        let pce = self.rig.delegate(&name).unwrap();
        let (other, link) = (self.pick(&LABELS), self.pick(&CIRCUITS));
        let update = Ask::update(self.id(&name));
        let unchanged = update.clone().with(first_path(circuit));
        let ask = match self.rng.u8(..10) {
            0 => update.path(""),
            1 => update.with(ero(&[adjacency(other, circuit), label(16_004)])),
            2 => update.with(ero(&[adjacency(other, link), label(16_004)])),
            3 => update.path(&format!("{} 16004", self.pick(&[other, 5000]))),
            4 => unchanged.tlv(removal("15001")),
            5 => unchanged.with(ignored(optional(lspa(&[])))),
            6 if pce == B || circuit != 3 => unchanged.lock(0),
            7 => unchanged.with(policy(5, &endpoint(circuit), 100, 7)),
            _ => unchanged,
        };
        self.rig.pce(pce).tell(ask)
    }

    fn create_another(&mut self) -> Vec<Heard> {
        self.last_name += 1;
        let to = endpoint(self.pick(&[1, 2, 3, 4]));
        let mut ask = Ask::initiate(&self.last_name.to_string(), &to);
        // In a circuit's own policy it is the lesser candidate: a better one may take the traffic.
        if let Some(color) = self.pick(&[None, Some(5), Some(20), Some(30)]) {
            ask = ask.with(policy(color, &to, 50, self.last_name));
        }
        if let Some(sid) = self.pick(&[None, Some(24_001), Some(24_002), Some(15_001), Some(5000)])
        {
            ask = ask.tlv(binding(&sid.to_string()));
        }
        ask = ask.path(self.pick(&["24004 16009", "24002", "15001 16009", "5000 16009"]));
        let (pce, flags) = (self.pick(&[A, B]), self.pick(&[0, 0, F]));
        self.rig.pce(pce).tell(ask.lock(flags))
    }

    fn delete_another(&mut self) -> Vec<Heard> {
        let name = self.rng.u32(self.last_name - 6..=self.last_name).to_string();
        let Some(pce) = self.rig.has_lsp(&name).then(|| self.rig.delegate(&name)).flatten() else {
            return Vec::new();
        };
        let id = self.id(&name);
        self.rig.pce(pce).tell(Ask::delete(id))
    }

    /// The other PCE tries for the third circuit at once, and then time passes.
    fn lose_a_pce(&mut self) -> Vec<Heard> {
        let lost = self.rig.delegate("3").unwrap();
        self.rig.pce(lost).hang_up();
        let plain = Ask::initiate("3", &endpoint(3)).with(first_path(3)).with(lspa(&[]));
        let heard = self.rig.pce(A + B - lost).tell(plain);
        let seconds = self.pick(&[5, 40, 700]);
        if seconds == 700 {
            self.rig.pce(A + B - lost).hang_up();
        }
        self.rig.wait(seconds);
        for name in ["1", "2"].into_iter().filter(|_| seconds == 700) {
            assert!(!self.rig.lsp(name).path.is_empty(), "circuit {name} outstays its teardown");
        }
        heard
    }

    fn step(&mut self) {
        let mut heard = Vec::new();
        match self.rng.u8(..20) {
            0..6 => heard = self.update_a_circuit(),
            6..10 => heard = self.create_another(),
            10..13 => heard = self.delete_another(),
            13..17 => {
                let label = self.pick(&LABELS);
                let usual = Some((label % 1000) as Link);
                let link = self.pick(&[usual, usual, usual, None, Some(2), Some(4)]);
                self.rig.reroute(label, link);
            }
            17 => heard = self.lose_a_pce(),
            18 => {
                let edit = self.pick(&[("'1'", "'one'"), ("24001 ", "24004 "), ("", "")]);
                let edited =
                    OWN.replace("24001 ", if edit.0 == "'1'" { "24004 " } else { "24001 " });
                let msd = self.rng.u8(10..12);
                let config =
                    format!("{}{TWO_PCES}[srv6]\nmsd = {msd}", edited.replace(edit.0, edit.1));
                assert_eq!(self.rig.reconfigure(&config).is_ok(), edit.0.is_empty(), "{edit:?}");
            }
            _ => {
                // The IGP may move a label while we are not there to see it.
                let link = self.pick(&[1, 1, 2]);
                self.rig.plane.router.as_mut().unwrap().routes.insert(24_001, link);
                self.rig.restart();
            }
        }
        if let Some(answer) = heard.first() {
            *self.seen.entry(answer.outcome()).or_default() += 1;
        }
    }

    fn read_reports(&mut self) {
        for pce in [A, B] {
            let told = self.rig.told(pce);
            for report in told[self.read[pce]..].iter().filter(|heard| heard.kind == PCRPT) {
                self.reports[pce].insert(report.plsp_id(), report.clone());
            }
            self.read[pce] = told.len();
        }
    }

    /// The link and the labels of packets for an address or a binding label.
    fn packets(&self, destination: &str) -> Option<(Link, String)> {
        let plane = &self.rig.plane;
        let id = plane.taker(destination).and_then(|action| match action {
            Action::Forward(id) => Some(id),
            _ => None,
        })?;
        let labels = plane.paths[&id].path[0].hops[1..].iter().map(ToString::to_string);
        Some((*plane.links.get(&id)?, labels.collect::<Vec<_>>().join(" ")))
    }

    fn check_circuits(&mut self) {
        for circuit in CIRCUITS {
            let report = &self.reports[A][&self.id(&circuit.to_string())];
            assert_carries(report, &lock(F));
            let state = report.outcome();
            if state != "down" {
                let first = Some((circuit, "16004".to_string()));
                assert_eq!(self.packets(&endpoint(circuit)), first, "circuit {circuit} is {state}");
                assert!(
                    circuit != 1 || self.packets("15001") == first,
                    "its binding SID has moved"
                );
            }
            *self.seen.entry(format!("circuit {state}")).or_default() += 1;
        }
    }

    fn check_reports(&self) {
        let plane = &self.rig.plane;
        for (id, report) in self.reports.iter().flatten().filter(|(id, _)| **id != 0) {
            let (id, state) = (PlspId(*id), report.outcome());
            let link = plane.links.get(&id);
            let takes_traffic = plane.policies.values().any(|it| {
                it.action == Action::Forward(id)
                    && (!it.targets.is_empty() || !it.bindings.is_empty())
            });
            let (is_up, is_active) = (state == "up" || state == "active", state == "active");
            assert_eq!((is_up, is_active), (link.is_some(), takes_traffic), "LSP {id} is {state}");
            let rro = report.request.bodies().find_map(|body| match body {
                Body::Rro(rro) => Some(&rro.hops[..]),
                _ => None,
            });
            assert_eq!(rro, link.map(|_| &plane.paths[&id].path[0].hops[..]), "LSP {id}");
            if let Some(nai) =
                rro.and_then(|hops| hops[0].nai()).filter(|_| report.contains(&lock(F)))
            {
                assert_eq!(Some(&link_of(nai)), link, "the RRO of LSP {id} names another link");
            }
        }
    }
}

#[test]
fn a_circuits_packets_keep_their_link_and_labels_or_it_is_reported_down() {
    let mut seen = BTreeMap::<_, u32>::new();
    for seed in seeds(30) {
        let mut world = World::new(seed);
        for _ in 0..120 {
            world.connect();
            world.read_reports();
            world.check_circuits();
            world.check_reports();
            world.step();
        }
        world.seen.into_iter().for_each(|(what, count)| *seen.entry(what).or_default() += count);
    }
    println!("{seen:?}");
    for what in ["circuit active", "circuit down", "up", "19/35", "23/1", "32/2", "32/4", "removed"]
    {
        assert!(seen[what] > 50, "too few of {what}");
    }
}
