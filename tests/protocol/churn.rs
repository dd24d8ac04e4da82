//! Random histories of policies, binding SIDs and faults. Whenever things come to rest, the agent,
//! the data plane and each PCE's picture must agree.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use headend::{Action, LspState, LspView, PlspId, Steering};

use crate::prelude::*;

const ENDPOINTS: [&str; 2] = ["10.0.0.4", "10.0.0.5"];
const PREFIXES: [&str; 2] = ["198.51.100.0", "203.0.113.0"];
const BINDINGS: [&str; 3] = ["5000", "5001", "5002"];

/// What one PCE knows.
#[derive(Default)]
struct Picture {
    reports: BTreeMap<u32, Heard>,
    unanswered: BTreeSet<u32>,
}

struct Churn {
    rig: Rig,
    rng: Rng,
    /// The one in force.
    config: String,
    pictures: [Picture; 2],
    last_srp_id: u32,
}

fn rule(color: u32, prefix: &str) -> String {
    format!("[[steering.rule]]\ncolor = {color}\nprefixes = ['{prefix}/24']\n")
}

impl Churn {
    fn pick<T>(&mut self, choices: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>) -> T {
        self.rng.choice(choices).unwrap()
    }

    fn random_path(&mut self) -> String {
        let first = self.pick(["16001", "16002", "16003", "5000", "5001", "5002"]);
        format!("{first} {}", self.rng.u32(17_000..17_003))
    }

    fn random_config(&mut self) -> String {
        let mut config = format!("[sr-mpls]\nbinding-range = [5000, 5003]\n{TWO_PCES}");
        for prefix in PREFIXES {
            for color in (1..3).filter(|_| self.rng.bool()) {
                config += &rule(color, prefix);
            }
        }
        for name in &["own", "other"][..self.rng.usize(..3)] {
            let (endpoint, color, delegate) =
                (self.pick(ENDPOINTS), self.rng.u32(1..3), self.rng.bool());
            let path = if self.rng.u8(..4) == 0 { String::new() } else { self.random_path() };
            let extra = self.pick(["", "binding-sid = 'auto'", "drop-upon-invalid = true"]);
            config += &format!(
                "[[lsp]]\nname = '{name}'\nendpoint = '{endpoint}'\ncolor = {color}
                 path = '{path}'\ndelegate = {delegate}\n{extra}\n"
            );
        }
        config
    }

    fn random_request(&mut self) -> Ask {
        let known: Vec<_> = self.rig.records.keys().map(|id| id.0).chain([99]).collect();
        let id = self.pick(known);
        let mut ask = match self.rng.u8(..20) {
            0 => return Ask::delete(0),
            1 | 2 => return Ask::delete(id),
            3 => return give_back(id),
            4 => return take_over(id),
            5..12 => Ask::update(id),
            _ => {
                let (number, endpoint) = (self.rng.u32(..6), self.pick(ENDPOINTS));
                let ask = Ask::initiate(&number.to_string(), endpoint);
                match self.rng.u32(..3) {
                    0 => ask,
                    color => ask.with(policy(color, endpoint, self.rng.u32(99..102), number)),
                }
            }
        };
        let removal = removal(self.pick(BINDINGS));
        ask = match self.rng.u8(..10) {
            0 | 1 => ask.tlv(binding(self.pick(BINDINGS))),
            2 => ask.tlv(any_label()),
            3 => ask.tlv(removal),
            4 => ask.drop_upon_invalid(),
            5 => ask.lock(self.pick([0, F])),
            _ => ask,
        };
        let path = if self.rng.u8(..10) == 0 { String::new() } else { self.random_path() };
        ask.path(&path)
    }

    fn step(&mut self) {
        let pce = self.pick([A, B]);
        match self.rng.u8(..40) {
            0 => {
                self.rig.restart();
                self.pictures = Default::default();
            }
            1 if self.rig.pce(pce).view().synchronized => {
                self.rig.pce(pce).hang_up();
                // What it had sent is carried out before the end is noticed.
                while self.rig.pce(pce).is_up() && self.rig.release_one() {}
                self.pictures[pce] = Picture::default();
            }
            2 => self.rig.wait(self.rng.u64(..40)),
            3 => {
                let config = self.random_config();
                // A refusal is as good a part of a history.
                if self.rig.reconfigure(&config).is_ok() {
                    self.config = config;
                }
            }
            4..8 => {
                let id = self.rng.choice(self.rig.plane.paths.keys().map(|id| id.0));
                let change = if self.rng.bool() { Rig::fail_path } else { Rig::repair_path };
                id.into_iter().for_each(|id| change(&mut self.rig, id));
            }
            8..22 => {
                let answers = [
                    Answer::Refuse,
                    Answer::Down,
                    Answer::Done,
                    Answer::Done,
                    Answer::Done,
                    Answer::Done,
                ];
                self.rig.plane.answer = self.pick(answers);
                self.rig.release_one();
            }
            _ if self.rig.pce(pce).is_up() => {
                self.last_srp_id += 1;
                self.pictures[pce].unanswered.insert(self.last_srp_id);
                let request = self.random_request().message(self.last_srp_id);

                let heard = self.rig.pce(pce).send(&request);
                self.learn(pce, heard);
            }
            _ => self.open(pce),
        }
    }

    fn open(&mut self, pce: usize) {
        let heard = self.rig.pce(pce).open();
        self.learn(pce, heard);
    }

    fn learn(&mut self, pce: usize, heard: Vec<Heard>) {
        let picture = &mut self.pictures[pce];
        for heard in heard {
            picture.unanswered.remove(&heard.srp_id().unwrap_or(0));
            if heard.outcome() == "removed" {
                picture.reports.remove(&heard.plsp_id());
            } else if heard.kind == PCRPT && heard.plsp_id() != 0 {
                picture.reports.insert(heard.plsp_id(), heard);
            }
        }
    }

    fn come_to_rest(&mut self) -> Vec<LspView> {
        self.rig.plane.answer = Answer::Done;
        self.rig.release();
        for pce in [A, B] {
            if !self.rig.pce(pce).is_up() {
                self.open(pce);
            }
        }
        for pce in [A, B] {
            let heard = self.rig.pce(pce).heard();
            self.learn(pce, heard);
        }
        self.rig.plane.holds = true;
        assert_eq!(self.rig.agent.lsp_count(), self.rig.records.len());
        self.rig.records.keys().map(|id| self.rig.agent.lsp(*id, self.rig.now).unwrap()).collect()
    }

    fn check_pictures(&self, lsps: &[LspView]) {
        for (pce, picture) in self.pictures.iter().enumerate() {
            assert!(picture.unanswered.is_empty(), "no answer to {:?}", picture.unanswered);
            let told = picture
                .reports
                .iter()
                .map(|(id, report)| (*id, report.outcome(), report.path(), report.is_delegated()));
            let truth = lsps.iter().map(|lsp| {
                let state = if lsp.state == LspState::Dropping { LspState::Up } else { lsp.state };
                let is_delegated = self.rig.delegate(&lsp.name.to_string()) == Some(pce);
                (lsp.plsp_id.0, state.to_string(), lsp.path.to_string(), is_delegated)
            });
            assert_eq!(told.collect::<Vec<_>>(), truth.collect::<Vec<_>>(), "PCE {pce}");
        }
    }

    fn check_plane(&self, lsps: &[LspView]) {
        let plane = &self.rig.plane;
        let is_up = |lsp: &&LspView| matches!(lsp.state, LspState::Up | LspState::Active);
        let holder = |id: &PlspId| lsps.iter().find(|lsp| lsp.plsp_id == *id);
        for (id, install) in &plane.paths {
            let lsp = holder(id).expect("an installed path has its LSP");
            if lsp.reason.as_deref() == Some("no room") {
                // The data plane refused the present route, and holds an earlier one.
                continue;
            }
            assert_eq!(
                (&install.path, is_up(&lsp)),
                (&lsp.route, !plane.down.contains(id)),
                "LSP {id}"
            );
        }
        for lsp in lsps {
            assert!(is_up(&lsp) || lsp.reason.is_some(), "{lsp:?}");
            assert!(!is_up(&lsp) || plane.paths.contains_key(&lsp.plsp_id), "{lsp:?}");
        }
        for steering in plane.policies.values() {
            if let Action::Forward(id) = steering.action {
                let chosen = holder(&id).filter(is_up).expect("traffic enters a path that is up");
                let is_better = |other: &&LspView| {
                    (other.color, other.endpoint) == (chosen.color, chosen.endpoint)
                        && other.preference > chosen.preference
                };
                assert!(!lsps.iter().filter(is_up).any(|other| is_better(&other)), "LSP {id}");
            }
        }
        for endpoint in ENDPOINTS {
            let is_served =
                lsps.iter().filter(is_up).any(|lsp| lsp.endpoint == endpoint.parse().ok());
            assert!(!is_served || plane.forwarding(endpoint) != "none", "{endpoint}");
        }
        for prefix in PREFIXES {
            let takers =
                plane.policies.values().filter(|steering| steering.action != Action::Withdraw);
            let asks = |steering: &&Steering| {
                steering
                    .policy
                    .color()
                    .is_some_and(|color| self.config.contains(&rule(color.get(), prefix)))
            };
            let due = takers.clone().filter(asks).map(|it| (it.policy.color(), it.policy)).min();
            let has = |steering: &&Steering| {
                steering.targets.iter().any(|it| it.prefix.addr().to_string() == prefix)
            };
            let found: Vec<_> =
                takers.filter(has).map(|it| (it.policy.color(), it.policy)).collect();
            // A locked policy may have kept it from a lower colour.
            let is_locked = |steering: &Steering| {
                let policy = (steering.policy.color(), Some(steering.policy.endpoint()));
                let is_forced =
                    |lsp: &LspView| lsp.lock.is_some_and(|it| it.to_string().contains("force"));
                lsps.iter().any(|lsp| (lsp.color, lsp.endpoint) == policy && is_forced(lsp))
            };
            if plane.policies.values().filter(asks).any(is_locked) && due.is_some() {
                let [(_, taker)] = found[..] else { panic!("{prefix} is steered by {found:?}") };
                assert!(asks(&&plane.policies[&taker]), "{prefix}");
            } else {
                assert_eq!(found, Vec::from_iter(due), "{prefix}");
            }
        }
        for lsp in lsps.iter().filter(is_up).filter(|lsp| lsp.lock.is_none()) {
            let path = lsp.path.to_string();
            let (first, rest) = path.split_once(' ').unwrap();
            let is_ours =
                lsps.iter().flat_map(|lsp| &lsp.binding_sids).any(|sid| sid.to_string() == first);
            let start = if is_ours { plane.forwarding(first) } else { first.into() };
            assert_eq!(lsp.route.to_string(), format!("{start} {rest}"), "LSP {}", lsp.plsp_id);
        }
    }
}

#[test]
fn the_agent_the_data_plane_and_the_pces_always_come_to_agree() {
    for seed in seeds(30) {
        let (rig, rng) = (Rig::new(TWO_PCES), Rng::with_seed(seed));
        let mut churn = Churn {
            rig,
            rng,
            config: TWO_PCES.into(),
            pictures: Default::default(),
            last_srp_id: 0,
        };
        for _ in 0..20 {
            let lsps = churn.come_to_rest();
            churn.check_pictures(&lsps);
            churn.check_plane(&lsps);
            (0..20).for_each(|_| churn.step());
        }
    }
}
