//! Random histories of locked LSPs, against a model of the lock that shares no code with it.
//!
//! A burst of pipelined requests meets a data plane that takes, refuses or cannot resolve paths,
//! and may be cut short by a session loss or a crash. Afterwards every answer, every LSP and every
//! installed path must be what the model says.

use std::collections::BTreeMap;

use fastrand::Rng;
use headend::Order;

use crate::prelude::*;

const CONFIG: &str = "[timers]\nstate = 'infinite'
    [[lsp]]\nname = '1'\nendpoint = '10.0.0.1'\nlock = 'force'\n";
/// The LSPs, whose names are their PLSP-IDs. The first is ours, and the last has `BINDING`.
const OWN: u32 = 1;
const INNER: u32 = 4;
const BINDING: u32 = 5000;

/// Link n has the adjacency labels 24000 + n and 25000 + n.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Hop {
    label: u32,
    has_nai: bool,
}

impl Hop {
    fn link(self) -> u32 {
        self.label % 1000
    }

    fn is_shown_to_be(self, other: Hop) -> bool {
        self.label == other.label || self.has_nai && other.has_nai && self.link() == other.link()
    }

    fn bytes(self) -> Bytes {
        if self.has_nai { adjacency(self.label, self.link() as u8) } else { label(self.label) }
    }
}

fn shown(hops: &[Hop]) -> String {
    let shown = |hop: &Hop| match (hop.label, hop.link()) {
        (label, link) if hop.has_nai => format!("{label}@10.0.{link}.1-10.0.{link}.2"),
        (label, _) => label.to_string(),
    };
    hops.iter().map(shown).collect::<Vec<_>>().join(" ")
}

#[derive(Debug, Clone)]
struct Update {
    path: Vec<Hop>,
    /// The LSPA object, and the flags of its TLV.
    lspa: Option<Option<u16>>,
    /// Also sent as the bandwidth, to tell which update was the last to take effect.
    srp_id: u32,
}

impl Update {
    fn objects(&self, id: u32) -> Bytes {
        let hops: Vec<_> = self.path.iter().map(|hop| hop.bytes()).collect();
        let lspa = self.lspa.map(|flags| lspa(&Vec::from_iter(flags.map(lock))));
        let ask = Ask::update(id).with(ero(&hops)).with(lspa.unwrap_or_default());
        ask.with(bandwidth(self.srp_id as f32)).objects(self.srp_id)
    }
}

#[derive(Debug, Clone, Default)]
struct Lsp {
    flags: Option<u16>,
    floor: Option<u16>,
    path: Vec<Hop>,
    route: Vec<Hop>,
    last_update: Option<u32>,
}

fn expand(path: &[Hop], inner: &[Hop]) -> Vec<Hop> {
    match path {
        [Hop { label: BINDING, .. }, rest @ ..] => [inner, rest].concat(),
        _ => path.into(),
    }
}

impl Lsp {
    /// The links that it is locked to.
    fn locked_links(&self) -> Option<Vec<u32>> {
        let is_locked = self.flags.is_some_and(|flags| flags & F != 0) && !self.route.is_empty();
        is_locked.then(|| self.route.iter().map(|hop| hop.link()).collect())
    }

    /// Applies an update from the delegate, and returns the answer.
    fn update(
        &mut self,
        update: &Update,
        pce: usize,
        plane: Answer,
        inner: &[Hop],
    ) -> &'static str {
        let (is_locked, mut route) = (self.locked_links().is_some(), expand(&update.path, inner));
        if update.path.is_empty() || is_locked && update.path == self.path {
            route = self.route.clone();
        } else if is_locked {
            let is_same =
                route.iter().zip(&self.route).all(|(new, held)| new.is_shown_to_be(*held));
            if !is_same || route.len() != self.route.len() {
                return "19/35";
            }
            route.iter_mut().zip(&self.route).for_each(|(new, held)| new.has_nai = held.has_nai);
        }
        if plane == Answer::Refuse && !update.path.is_empty() {
            return "24/2";
        }
        // Only A has the capability, so B can only raise the flags.
        if let Some(flags) = update.lspa {
            let floor = if pce == A { self.floor } else { self.flags };
            self.flags = floor.map(|floor| floor | flags.unwrap_or(0)).or(flags);
        }
        (self.path, self.route, self.last_update) =
            (update.path.clone(), route, Some(update.srp_id));
        if self.path.is_empty() || plane == Answer::Down { "down" } else { "active" }
    }

    fn follow(&mut self, inner: &[Hop]) {
        if self.locked_links().is_none() && !self.path.is_empty() {
            self.route = expand(&self.path, inner);
        }
    }
}

struct World {
    rig: Rig,
    rng: Rng,
    lsps: BTreeMap<u32, Lsp>,
    last_srp_id: u32,
    /// How often each answer and each mishap came up.
    seen: BTreeMap<&'static str, u32>,
}

impl World {
    fn new(seed: u64) -> Self {
        let mut rig = Rig::up(&format!("{CONFIG}{TWO_PCES}"));
        let mut lsps =
            BTreeMap::from([(OWN, Lsp { flags: Some(F), floor: Some(F), ..Lsp::default() })]);
        for id in OWN + 1..=INNER {
            let ask = Ask::initiate(&id.to_string(), &format!("10.0.0.{id}")).path("24001");
            rig.create(if id == INNER { ask.tlv(binding("5000")) } else { ask });
            let path = vec![Hop { label: 24_001, has_nai: false }];
            lsps.insert(id, Lsp { route: path.clone(), path, ..Lsp::default() });
        }
        let mut world =
            Self { rig, rng: Rng::with_seed(seed), lsps, last_srp_id: 100, seen: BTreeMap::new() };
        world.reconnect();
        world
    }

    fn reconnect(&mut self) {
        for (pce, flags) in [(A, can::STANDARD), (B, can::BASIC)] {
            if !self.rig.pce(pce).is_up() {
                self.rig.pce(pce).open_with(&stateful(flags));
            }
        }
    }

    fn random_hop(&mut self, link: u32) -> Hop {
        Hop { label: 1000 * self.rng.u32(24..26) + link, has_nai: self.rng.u8(..3) != 0 }
    }

    fn random_update(&mut self, id: u32, lsp: &Lsp) -> Update {
        let links: Vec<_> = (0..self.rng.usize(1..3)).map(|_| self.rng.u32(1..4)).collect();
        let mut path: Vec<_> = links.into_iter().map(|link| self.random_hop(link)).collect();
        let mut lspa = None;
        if id != INNER {
            match self.rng.u8(..7) {
                0 => path.clear(),
                1 => path = lsp.path.clone(),
                2 | 3 => path = lsp.route.iter().map(|hop| self.random_hop(hop.link())).collect(),
                4 | 5 => path[0] = Hop { label: BINDING, has_nai: false },
                _ => {}
            }
            let choices = [
                None,
                None,
                Some(None),
                Some(Some(0)),
                Some(Some(P)),
                Some(Some(F)),
                Some(Some(P | F)),
            ];
            lspa = self.rng.choice(choices).unwrap();
        }
        self.last_srp_id += 1;
        Update { path, lspa, srp_id: self.last_srp_id }
    }

    fn burst(&mut self) {
        let id = self.rng.u32(OWN..=INNER);
        let delegate = self.rig.delegate(&id.to_string()).unwrap();
        let pce = if self.rng.u8(..10) == 0 { A + B - delegate } else { delegate };
        let plane = match self.rng.u8(..8) {
            0 => Answer::Refuse,
            1 if id != INNER => Answer::Down,
            _ => Answer::Done,
        };

        // The states that the LSP passes through, and the answers on the way.
        let (mut states, mut expected, mut requests) =
            (vec![self.lsps[&id].clone()], Vec::new(), Vec::new());
        for _ in 0..self.rng.usize(1..5) {
            let mut lsp = states.last().unwrap().clone();
            let update = self.random_update(id, &lsp);
            let answer = if pce == delegate {
                lsp.update(&update, pce, plane, &self.lsps[&INNER].route)
            } else {
                "19/1"
            };
            expected.push((update.srp_id, answer));
            requests.push(update.objects(id));
            states.push(lsp);
        }
        let stream = match self.rng.bool() {
            true => message(PCUPD, &requests),
            false => requests
                .iter()
                .flat_map(|request| message(PCUPD, std::slice::from_ref(request)))
                .collect(),
        };

        let mut locks: BTreeMap<_, _> =
            self.lsps.iter().map(|(id, lsp)| (*id, lsp.locked_links())).collect();
        locks.retain(|other, links| {
            *other != id || states.iter().all(|lsp| lsp.locked_links() == *links)
        });
        self.rig.plane.log.clear();
        (self.rig.plane.answer, self.rig.plane.holds) = (plane, true);
        let mut heard = self.rig.pce(pce).send(&stream);
        (0..self.rng.usize(..6)).for_each(|_| _ = self.rig.release_one());
        heard.extend(self.rig.pce(pce).heard());
        let is_whole = self.finish(pce);
        if is_whole {
            heard.extend(self.rig.pce(pce).heard());
        }
        self.check_answers(&heard, &expected, is_whole);
        self.check_installs(&locks);

        let last_update = self.rig.lsp(&id.to_string()).bandwidth.map(|value| value as u32);
        let reached = states
            .iter()
            .rposition(|lsp| lsp.last_update == last_update)
            .expect("a state of the burst");
        let answered =
            expected.iter().take_while(|(id, _)| heard.iter().any(|h| h.srp_id() == Some(*id)));
        assert!(reached >= answered.count(), "an update that was answered is lost");
        self.lsps.insert(id, states.swap_remove(reached));
        self.check_state();
    }

    /// Lets the burst end, or cuts it short. Returns whether it ended.
    fn finish(&mut self, pce: usize) -> bool {
        let mishap = self
            .rng
            .choice(["crash", "session loss", "change of PCE", "", "", "", "", ""])
            .unwrap();
        *self.seen.entry(mishap).or_default() += 1;
        match mishap {
            "" => {}
            "crash" => {
                self.rig.plane.answer = Answer::Done;
                self.rig.restart();
            }
            _ => self.rig.pce(pce).hang_up(),
        }
        self.rig.release();
        if mishap == "change of PCE" {
            self.rig.wait(30);
        }
        self.reconnect();
        mishap.is_empty()
    }

    fn check_answers(&mut self, heard: &[Heard], expected: &[(u32, &'static str)], is_whole: bool) {
        for (srp_id, outcome) in expected {
            match heard.iter().find(|heard| heard.srp_id() == Some(*srp_id)) {
                Some(answer) => assert_eq!(answer.outcome(), *outcome, "SRP-ID {srp_id}"),
                None => assert!(!is_whole, "SRP-ID {srp_id} has no answer"),
            }
            *self.seen.entry(outcome).or_default() += 1;
        }
    }

    /// Not even for a moment is a locked LSP ordered onto other links.
    fn check_installs(&self, locks: &BTreeMap<u32, Option<Vec<u32>>>) {
        for order in &self.rig.plane.log {
            if let Order::Install(install) = order
                && let Some(Some(locked)) = locks.get(&install.plsp_id.0)
            {
                let labels = install.path[0].hops.iter().map(|hop| hop.sid().unwrap().to_string());
                let links: Vec<_> =
                    labels.map(|label| label.parse::<u32>().unwrap() % 1000).collect();
                assert_eq!(links, *locked, "LSP {} moved", install.plsp_id);
            }
        }
    }

    fn check_state(&mut self) {
        let inner = self.lsps[&INNER].path.clone();
        for (id, lsp) in &mut self.lsps {
            lsp.follow(&inner);
            let view = self.rig.lsp(&id.to_string());
            let flags = view.lock.map(|mode| headend::wire::Lock::from(mode).bits());
            assert_eq!(
                (flags, view.path.to_string(), view.route.to_string()),
                (lsp.flags, shown(&lsp.path), shown(&lsp.route)),
                "LSP {id}"
            );
            let installed = if lsp.path.is_empty() { "none".into() } else { shown(&lsp.route) };
            assert_eq!(self.rig.plane.path(*id), installed, "LSP {id}");
        }
    }
}

#[test]
fn no_history_moves_a_locked_path_or_leaves_a_request_unanswered() {
    let mut seen = BTreeMap::<_, u32>::new();
    for seed in seeds(30) {
        let mut world = World::new(seed);
        (0..100).for_each(|_| world.burst());
        world.seen.into_iter().for_each(|(what, count)| *seen.entry(what).or_default() += count);
    }
    println!("{seen:?}");
    for what in
        ["active", "down", "19/1", "19/35", "24/2", "crash", "session loss", "change of PCE"]
    {
        assert!(seen[what] > 100, "too few of {what}");
    }
}
