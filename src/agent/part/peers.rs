//! The configured PCEs.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::ops::Bound;
use std::time::Instant;

use super::inbox::Requester;
use super::peer::Peer;
use crate::config::Config;
use crate::lsp::PceId;
use crate::session::{Bounds, Capabilities, Command, Session, Settings};
use crate::wire::CloseReason;

pub struct Peers {
    peers: BTreeMap<PceId, Peer>,
    last_id: PceId,
    /// The setup types that the data plane can carry.
    forwardable: Capabilities,
    /// For the jitter of reconnections.
    seeds: fastrand::Rng,
    /// Those of closed sessions, which outlast their PCE's removal.
    commands: VecDeque<(PceId, Command)>,
}

impl Peers {
    pub fn new(forwardable: Capabilities, seed: u64) -> Self {
        let seeds = fastrand::Rng::with_seed(seed);
        Self {
            peers: BTreeMap::new(),
            last_id: PceId(0),
            forwardable,
            seeds,
            commands: VecDeque::new(),
        }
    }

    /// Adds and changes PCEs, and returns those that the configuration no longer has.
    pub fn configure(&mut self, config: &Config, now: Instant) -> Vec<PceId> {
        let bounds = Bounds::new(config);
        for (place, pce) in config.pces.iter().enumerate() {
            let settings = Settings::new(config, pce, self.forwardable);
            if let Some(peer) = self.at(pce.socket_address()) {
                peer.reconfigure(pce, place, settings, bounds, now);
                continue;
            }
            self.last_id.0 += 1;
            let session = Session::new(settings, bounds, self.seeds.u64(..), now);
            self.peers.insert(self.last_id, Peer::new(self.last_id, pce.clone(), place, session));
        }
        let is_gone =
            |peer: &&Peer| config.pces.iter().all(|pce| pce.socket_address() != peer.address());
        self.iter().filter(is_gone).map(Peer::id).collect()
    }

    /// Returns whether the session was up.
    pub fn close(&mut self, pce: PceId, why: &str, now: Instant) -> bool {
        let Some(peer) = self.peers.get_mut(&pce) else { return false };
        let (was_up, session) = (peer.is_up(), peer.session_mut());
        session.close(CloseReason::UNEXPLAINED, why.into(), now);
        let commands = std::iter::from_fn(|| session.poll_command());
        self.commands.extend(commands.map(|command| (pce, command)));
        was_up
    }

    pub fn remove(&mut self, pce: PceId) {
        self.peers.remove(&pce);
    }

    pub fn get(&self, pce: PceId) -> Option<&Peer> {
        self.peers.get(&pce)
    }

    pub fn get_mut(&mut self, pce: PceId) -> Option<&mut Peer> {
        self.peers.get_mut(&pce)
    }

    pub fn at(&mut self, address: SocketAddr) -> Option<&mut Peer> {
        self.iter_mut().find(|peer| peer.address() == address)
    }

    /// `None` once the session that asked is over.
    pub fn of(&mut self, requester: Requester) -> Option<&mut Peer> {
        self.get_mut(requester.pce).filter(|peer| peer.is_up() && peer.epoch() == requester.epoch)
    }

    pub fn address(&self, pce: PceId) -> Option<SocketAddr> {
        self.get(pce).map(Peer::address)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Peer> {
        self.peers.values()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Peer> {
        self.peers.values_mut()
    }

    /// For a walk that may change them.
    pub fn after(&self, cursor: Option<PceId>) -> Option<PceId> {
        let start = cursor.map_or(Bound::Unbounded, Bound::Excluded);
        self.peers.range((start, Bound::Unbounded)).next().map(|(pce, _)| *pce)
    }

    /// The one with the best precedence of those that pass a test.
    pub fn best(&self, passes: impl Fn(&Peer) -> bool) -> Option<PceId> {
        let eligible = self.iter().filter(|peer| passes(peer));
        eligible.min_by_key(|peer| (peer.config().precedence, peer.place())).map(Peer::id)
    }

    pub fn poll_command(&mut self) -> Option<(PceId, Command)> {
        self.commands.pop_front().or_else(|| {
            self.iter_mut().find_map(|peer| Some((peer.id(), peer.session_mut().poll_command()?)))
        })
    }
}
