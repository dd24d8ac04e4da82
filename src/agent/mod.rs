//! Joins sessions, LSPs and policies. It has no sockets and no clock.
//!
//! [`Agent`] only conducts. Its state is in the parts of [`part`], the LSP database, the SIDs and
//! the policies; [`flow`] takes each kind of work through them, [`plan`] works changes out without
//! making them, and [`view`] reads.

mod flow;
mod part;
mod plan;
mod view;

use std::net::IpAddr;
use std::time::Instant;

pub use flow::operate::{Explanation, OperationError};
pub use flow::reload::{Progress, Reload};
pub use part::events::Totals;
pub use view::{
    CandidateView, ConstraintView, DelayView, HistoryEntry, LivenessState, LivenessView, LspOrigin,
    LspView, PolicyView, RouteView, ServiceCounts, SessionView, WayView,
};

use self::part::computations::Computations;
use self::part::delegations::Delegations;
use self::part::demands::Demands;
use self::part::events::Events;
use self::part::jobs::Jobs;
use self::part::orders::Orders;
use self::part::own::OwnLsps;
use self::part::peer::Peer;
use self::part::peers::Peers;
use self::part::queue::Queue;
use self::part::startup::Startup;
use self::part::steering::Steering;
use self::plan::Planner;
use crate::config::{Config, PceConfig};
use crate::event::Event;
use crate::lsp::sids::SidTable;
use crate::lsp::{Database, Definition, PceId, Sids};
use crate::policy::service::Services;
use crate::policy::{Feedback, Order, Policies};
use crate::session::{Capabilities, Command, Session};
use crate::wire::{Label, PlspId, Sid};

/// How much of each kind of work one call of [`Agent::advance`] does.
const BUDGET: usize = 64;

/// The PCC without its I/O.
///
/// The caller's loop: pass in what has arrived with `handle_*`; call [`Agent::advance`] until it
/// returns false; carry out what the `poll_*` methods yield, the stored records before any output;
/// then sleep until [`Agent::deadline`].
pub struct Agent {
    config: Config,
    now: Instant,
    startup: Startup,

    lsps: Database,
    sids: Sids,
    policies: Policies,
    services: Services,
    own: OwnLsps,
    demands: Demands,

    peers: Peers,
    delegations: Delegations,
    computations: Computations,

    queue: Queue,
    jobs: Jobs,
    steering: Steering,
    orders: Orders,
    events: Events,
}

impl Agent {
    /// `config` must have passed its checks. `forwardable` has the setup types that the data plane
    /// can carry, and `seed` drives the jitter of reconnections.
    pub fn new(config: Config, forwardable: Capabilities, seed: u64, now: Instant) -> Self {
        let mut agent = Self {
            config: Config::default(),
            now,
            startup: Startup::new(config.dataplane),
            lsps: Database::default(),
            sids: Sids::default(),
            policies: Policies::default(),
            services: Services::default(),
            own: OwnLsps::default(),
            demands: Demands::default(),
            peers: Peers::new(forwardable, seed),
            delegations: Delegations::default(),
            computations: Computations::default(),
            queue: Queue::default(),
            jobs: Jobs::default(),
            steering: Steering::default(),
            orders: Orders::default(),
            events: Events::new(now),
        };
        let defined = Definition::all(&config);
        agent.adopt(config);
        defined.into_iter().for_each(|it| agent.adopt_definition(it.name.clone(), Some(it)));
        agent
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn totals(&self) -> &Totals {
        self.events.totals()
    }

    pub fn pce(&self, pce: PceId) -> Option<&PceConfig> {
        self.peers.get(pce).map(Peer::config)
    }

    /// For the bytes of a PCE's connection, in both directions.
    pub fn session(&mut self, pce: PceId) -> Option<&mut Session> {
        self.peers.get_mut(pce).map(Peer::session_mut)
    }

    pub fn handle_connected(&mut self, pce: PceId, local: Option<IpAddr>, now: Instant) {
        if let Some(peer) = self.peers.get_mut(pce) {
            peer.handle_connected(local, now);
        }
    }

    /// The host has given a label a first hop, or taken that away.
    pub fn set_first_hop(&mut self, label: Label, has_one: bool) {
        self.sids.set_first_hop(label, has_one);
        self.restitch(vec![Sid::Mpls(label)]);
    }

    pub fn handle_feedback(&mut self, feedback: Feedback, now: Instant) {
        self.now = now;
        match feedback {
            Feedback::Installed(id, outcome) => self.handle_installed(id, outcome, None),
            Feedback::BindingTaken(id, reason) => self.handle_binding_taken(id, reason),
            Feedback::ForeignLabels(labels) => self.handle_foreign_labels(labels),
            Feedback::ForeignLabel(label, is_foreign) => {
                self.sids.set_foreign_label(label, is_foreign)
            }
            Feedback::Removed(id) => self.handle_removed(id),
            Feedback::Steered(policy, steered) => self.handle_steered(policy, steered),
            Feedback::PathChanged(id, state) => self.handle_path_changed(id, state),
            Feedback::SteeringChanged(policy) => self.steer_later(policy, None),
            Feedback::ListsDown(id, lists) => self.handle_lists_down(id, lists),
            Feedback::Anchored(id, anchor) => self.handle_anchored(id, anchor),
            Feedback::Probed(id, verdict) => self.handle_probed(id, verdict),
            Feedback::Surveyed(foreign) => self.handle_surveyed(foreign),
            Feedback::Recorded(id, route) => self.handle_recorded(id, route),
        }
    }

    /// Runs the timers and a bounded share of the work. Returns whether there may be more to do.
    pub fn advance(&mut self, now: Instant) -> bool {
        self.now = now;
        let mut busy = self.advance_startup();
        let mut cursor = None;
        while let Some(pce) = self.peers.after(cursor) {
            busy |= self.advance_peer(pce);
            cursor = Some(pce);
        }
        busy |= self.advance_services() | self.repeat(Self::next_demand);
        busy |= self.repeat(Self::next_wait) | self.repeat(Self::next_chore);
        busy | self.repeat(Self::steer_next)
    }

    /// When [`Agent::advance`] next has something to do without new input.
    pub fn deadline(&self) -> Option<Instant> {
        let timers = &self.config.timers;
        let chores = [self.delegations.next_expiry(timers), self.computations.deadline()];
        let chores = chores.into_iter().flatten().filter(|_| self.takes_chores());
        let sessions = self.peers.iter().filter_map(Peer::deadline);
        let others = [
            self.delegations.next_lapse(timers),
            self.demands_deadline(),
            self.policies.protection().deadline(),
        ];
        sessions.chain(others.into_iter().flatten()).chain(chores).min()
    }

    pub fn poll_command(&mut self) -> Option<(PceId, Command)> {
        self.peers.poll_command()
    }

    pub fn poll_order(&mut self) -> Option<Order> {
        self.orders.pop()
    }

    /// SIDs of which the data plane is to say whether they are somebody else's.
    pub fn poll_survey(&mut self) -> Option<Vec<Sid>> {
        self.orders.pop_survey()
    }

    /// For an event that the agent does not see for itself.
    pub fn push_event(&mut self, event: Event) {
        self.events.push(event);
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop()
    }

    /// An LSP whose stored record is out of date. [`Agent::write_record`] gives the new one.
    pub fn poll_unsaved(&mut self) -> Option<PlspId> {
        self.lsps.poll_unsaved()
    }

    /// Repeats a step while it finds work, within the budget. Returns whether it found any.
    fn repeat(&mut self, mut step: impl FnMut(&mut Self) -> bool) -> bool {
        (0..BUDGET).take_while(|_| step(self)).count() > 0
    }

    fn planner(&self) -> Planner<'_> {
        Planner {
            config: &self.config,
            lsps: &self.lsps,
            policies: &self.policies,
            sids: self.sid_table(),
        }
    }

    fn sid_table(&self) -> SidTable<'_> {
        SidTable { sids: &self.sids, lsps: &self.lsps, config: &self.config }
    }
}
