//! Joins sessions, LSPs and policies. It has no sockets and no clock.
//!
//! A request flows one way: [`request`] checks it, [`change`] has the data plane install it,
//! [`settle`] steers its policy, and [`publish`] reports it.

mod change;
mod computation;
mod delegation;
mod local;
mod operate;
mod peer;
mod plan;
mod publish;
mod reload;
mod request;
mod settle;
mod startup;
mod task;
mod view;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

pub use operate::{Explanation, OperationError};
pub use view::*;

use self::computation::Computation;
use self::local::Local;
use self::peer::Peer;
use self::settle::{Settling, Waiter};
use self::startup::Startup;
use self::task::{Job, Task};
use crate::config::{Config, PceConfig};
use crate::event::Event;
use crate::lsp::{Database, Definition, LspState, PceId, PolicyKey};
use crate::map::Map;
use crate::policy::{Allocator, Feedback, Order, Policies};
use crate::session::{Capabilities, Command, Session};
use crate::wire::{Label, Name, PlspId, Sid};

/// How much of each kind of work one call of [`Agent::advance`] does.
const BUDGET: usize = 64;
/// How much work may wait for the data plane before we take on more.
const WINDOW: usize = 1024;

/// The PCC without its I/O.
///
/// The caller's loop: pass in what has arrived with `handle_*`; call [`Agent::advance`] until it
/// returns false; carry out what the `poll_*` methods yield, the stored records before any output;
/// then sleep until [`Agent::deadline`].
pub struct Agent {
    config: Config,
    /// The setup types that the data plane can carry.
    forwardable: Capabilities,
    started: Instant,
    now: Instant,
    startup: Startup,
    seeds: fastrand::Rng,

    peers: BTreeMap<PceId, Peer>,
    last_pce: PceId,
    /// During start-up, the stored LSPs of PCEs that are not configured.
    unknown_delegates: BTreeMap<SocketAddr, Vec<PlspId>>,
    lsps: Database,
    policies: Policies,
    locals: BTreeMap<Name, Local>,
    /// Definitions that wait for a binding SID, or a candidate path's identifier, to become free.
    waiting_locals: BTreeSet<Name>,
    allocator: Allocator,
    foreign_labels: BTreeSet<Label>,
    /// Binding SIDs of changes that the data plane has yet to answer, and their policies.
    reserved: BTreeMap<(Sid, PlspId), Option<PolicyKey>>,

    tasks: VecDeque<Task>,
    /// At most one for each LSP.
    jobs: Map<PlspId, Job>,
    /// How many tasks wait behind a job.
    parked: usize,
    /// How many installs and removals the data plane has yet to answer.
    unanswered: usize,
    /// LSPs whose first segment may have changed its meaning.
    stitched: BTreeSet<PlspId>,
    /// Policies to steer, with the LSPs that wait for it.
    unsteered: BTreeMap<PolicyKey, Vec<Waiter>>,
    settling: Map<PolicyKey, Settling>,
    computations: BTreeMap<PlspId, Computation>,
    /// When each computation times out, or is tried again.
    computation_timers: BTreeSet<(Instant, PlspId)>,
    /// When each state time-out began. Its length is that of the configuration in force.
    orphans: BTreeSet<(Instant, PlspId)>,
    review: Option<Review>,

    commands: VecDeque<(PceId, Command)>,
    orders: VecDeque<Order>,
    events: VecDeque<Event>,
    unsaved: BTreeSet<PlspId>,
    totals: Totals,
}

/// A walk over every LSP, spread over many turns.
#[derive(Debug, Clone, Copy)]
struct Review {
    cursor: PlspId,
    /// Whether each path goes to the data plane again.
    reinstall: bool,
}

/// Counts that would take a walk to find.
#[derive(Debug, Clone, Default)]
pub struct Totals {
    pub lsps: BTreeMap<LspState, u64>,
    pub blocked: u64,
    pub refused: u64,
    /// The LSPs whose lock has refused something.
    pub challenged: BTreeSet<PlspId>,
}

impl Agent {
    /// `config` must have passed its checks. `seed` drives the jitter of reconnections.
    pub fn new(config: Config, forwardable: Capabilities, seed: u64, now: Instant) -> Self {
        let mut agent = Self {
            config: Config::default(),
            forwardable,
            started: now,
            now,
            startup: Startup::new(config.dataplane),
            seeds: fastrand::Rng::with_seed(seed),
            peers: BTreeMap::new(),
            last_pce: PceId(0),
            unknown_delegates: BTreeMap::new(),
            lsps: Database::default(),
            policies: Policies::default(),
            locals: BTreeMap::new(),
            waiting_locals: BTreeSet::new(),
            allocator: Allocator::default(),
            foreign_labels: BTreeSet::new(),
            reserved: BTreeMap::new(),
            tasks: VecDeque::new(),
            jobs: Map::default(),
            parked: 0,
            unanswered: 0,
            stitched: BTreeSet::new(),
            unsteered: BTreeMap::new(),
            settling: Map::default(),
            computations: BTreeMap::new(),
            computation_timers: BTreeSet::new(),
            orphans: BTreeSet::new(),
            review: None,
            commands: VecDeque::new(),
            orders: VecDeque::new(),
            events: VecDeque::new(),
            unsaved: BTreeSet::new(),
            totals: Totals::default(),
        };
        let definitions = Definition::all(&config);
        agent.adopt(config, definitions);
        agent
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    pub fn pce(&self, pce: PceId) -> Option<&PceConfig> {
        self.peers.get(&pce).map(|peer| &peer.config)
    }

    /// For the bytes of a PCE's connection, in both directions.
    pub fn session(&mut self, pce: PceId) -> Option<&mut Session> {
        self.peers.get_mut(&pce).map(|peer| &mut peer.session)
    }

    pub fn handle_connected(&mut self, pce: PceId, local: Option<IpAddr>, now: Instant) {
        if let Some(peer) = self.peers.get_mut(&pce) {
            peer.local = local;
            peer.session.handle_connected(now);
        }
    }

    pub fn handle_feedback(&mut self, feedback: Feedback, now: Instant) {
        self.now = now;
        match feedback {
            Feedback::Installed(id, outcome) => self.handle_installed(id, outcome, None),
            Feedback::BindingTaken(id, reason) => self.handle_binding_taken(id, reason),
            Feedback::ForeignLabels(labels) => self.handle_foreign_labels(labels),
            Feedback::ForeignLabel(label, true) => self.foreign_labels.extend([label]),
            Feedback::ForeignLabel(label, false) => drop(self.foreign_labels.remove(&label)),
            Feedback::Removed(id) => self.handle_removed(id),
            Feedback::Steered(policy, steered) => self.handle_steered(policy, steered),
            Feedback::PathChanged(id, state) => self.handle_path_changed(id, state),
            Feedback::SteeringChanged(policy) => self.steer_later(policy, None),
            Feedback::ListsDown(..) | Feedback::Anchored(..) | Feedback::Surveyed(_) => {}
            Feedback::Recorded(id, route) => self.handle_recorded(id, route),
        }
    }

    /// Runs the timers and a bounded share of the work. Returns whether there may be more to do.
    pub fn advance(&mut self, now: Instant) -> bool {
        self.now = now;
        let mut busy = self.advance_startup();
        let mut cursor = PceId(0);
        while let Some((&pce, _)) = self.peers.range(cursor..).next() {
            busy |= self.advance_peer(pce);
            cursor = PceId(pce.0 + 1);
        }
        busy |= self.repeat(Self::next_chore);
        busy | self.repeat(Self::steer_next)
    }

    /// Repeats a step while it finds work, within the budget. Returns whether it found any.
    fn repeat(&mut self, mut step: impl FnMut(&mut Self) -> bool) -> bool {
        (0..BUDGET).take_while(|_| step(self)).count() > 0
    }

    fn takes_chores(&self) -> bool {
        self.startup != Startup::Surveying && self.unanswered < WINDOW
    }

    /// One piece of the work that no PCE asked for.
    fn next_chore(&mut self) -> bool {
        if !self.takes_chores() {
            return false;
        }
        if let Some(task) = self.tasks.pop_front() {
            self.dispatch(task);
        } else if let Some(id) = self.stitched.pop_first() {
            self.dispatch(Task::Reinstall { id, always: false });
        } else if let Some(id) = pop_due(&mut self.orphans, self.config.timers.state.0, self.now) {
            self.dispatch(Task::Expire(id));
        } else if let Some(id) = pop_due(&mut self.computation_timers, Duration::ZERO, self.now) {
            self.handle_computation_timer(id);
        } else if let Some(review) = self.review {
            self.review_next(review);
        } else if self.policies.retire_former_rules() {
            self.start_review(true);
        } else {
            return false;
        }
        true
    }

    fn start_review(&mut self, reinstall: bool) {
        let reinstall = reinstall || self.review.is_some_and(|review| review.reinstall);
        self.review = Some(Review { cursor: PlspId::NONE, reinstall });
    }

    fn review_next(&mut self, review: Review) {
        let next = self.lsps.after(review.cursor).next().map(|lsp| lsp.id);
        self.review = next.map(|cursor| Review { cursor, ..review });
        let Some(id) = next else { return };
        if review.reinstall {
            self.dispatch(Task::Reinstall { id, always: true });
            self.remove_if_undefined(id);
        }
        self.review_control(id);
    }

    /// Who has the delegation decides whether a path is asked for.
    fn review_control(&mut self, id: PlspId) {
        self.review_delegation(id);
        self.ask_if_waiting(id);
    }

    /// When [`Agent::advance`] next has something to do without new input.
    pub fn deadline(&self) -> Option<Instant> {
        let expiry = self.orphans.first().map(|(since, _)| *since + self.config.timers.state.0);
        let computation = self.computation_timers.first().map(|(due, _)| *due);
        let own = expiry.into_iter().chain(computation).filter(|_| self.takes_chores());
        self.peers.values().filter_map(Peer::deadline).chain(own).min()
    }

    pub fn poll_command(&mut self) -> Option<(PceId, Command)> {
        self.commands.pop_front().or_else(|| {
            self.peers.iter_mut().find_map(|(pce, peer)| Some((*pce, peer.session.poll_command()?)))
        })
    }

    pub fn poll_order(&mut self) -> Option<Order> {
        self.orders.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// An LSP whose stored record is out of date. [`Agent::write_record`] gives the new one.
    pub fn poll_unsaved(&mut self) -> Option<PlspId> {
        self.unsaved.pop_first()
    }
}

/// The first LSP whose timer, of this length, has run out.
fn pop_due(
    timers: &mut BTreeSet<(Instant, PlspId)>,
    length: Duration,
    now: Instant,
) -> Option<PlspId> {
    timers.first().filter(|(start, _)| *start + length <= now)?;
    timers.pop_first().map(|(_, id)| id)
}
