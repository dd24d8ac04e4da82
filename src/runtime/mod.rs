//! The one mio loop: TCP and TLS, netlink, the control socket, metrics and the state file,
//! round an agent.

mod api;
mod backlog;
mod circuits;
mod connection;
pub mod control;
mod custody;
mod exporter;
mod identity;
mod journal;
mod lifetime;
mod metrics;
mod reload;
mod services;
pub(crate) mod socket;
mod status;
pub mod store;
mod transport;
mod warnings;

use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use mio::{Events, Poll, Token};

use self::connection::Connection;
use self::control::Server;
use self::custody::Custody;
use self::exporter::Exporter;
pub use self::identity::TlsView;
use self::journal::Journal;
use self::reload::Reloads;
pub(crate) use self::services::Feed;
pub use self::services::{BgpState, BgpStatus};
pub use self::status::{SessionStatus, Settings, Status};
use self::store::Store;
use self::warnings::Warnings;
use crate::agent::{Agent, OperationError};
use crate::config::{Config, ConfigError, DataplaneKind};
use crate::dataplane::kernel::Support;
use crate::dataplane::{Dataplane, Host, Kernel};
use crate::event::Event;
use crate::lsp::PceId;
use crate::policy::Feedback;
use crate::session::{Capabilities, Command};

/// A turn takes no new work after this long, since a router's own loop may be waiting on it.
const TURN: Duration = Duration::from_millis(1);

/// Whose readiness an event is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
    Netlink,
    Probes,
    /// The daemon's signals.
    Signals,
    Pce(PceId),
    Control(usize),
    Metrics(usize),
    Bgp,
}

impl From<Source> for Token {
    fn from(source: Source) -> Self {
        Token(match source {
            Source::Netlink => 0,
            Source::Signals => 1,
            Source::Probes => 5,
            Source::Bgp => 7,
            Source::Pce(pce) => (pce.0 as usize) << 3 | 2,
            Source::Control(client) => client << 3 | 3,
            Source::Metrics(scraper) => scraper << 3 | 4,
        })
    }
}

impl From<Token> for Source {
    fn from(Token(token): Token) -> Self {
        match token & 7 {
            0 => Source::Netlink,
            1 => Source::Signals,
            7 => Source::Bgp,
            2 => Source::Pce(PceId((token >> 3) as u32)),
            3 => Source::Control(token >> 3),
            5 => Source::Probes,
            _ => Source::Metrics(token >> 3),
        }
    }
}

/// Why a [`Pcc`] could not start, go on, or do as it was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(transparent)]
    Operation(#[from] OperationError),
    /// The kernel, or our privileges, will not do. The text says what to change.
    #[error("{0}")]
    Unsupported(String),
    #[error("{context}: {source}")]
    Io { context: String, source: io::Error },
    /// An argument is out of range.
    #[error("{0}")]
    Invalid(String),
    /// The ticket is not that of an open order: it was completed before, or has timed out.
    #[error("no open order has this ticket")]
    UnknownTicket,
    /// The call is for another kind of data plane than the configured one.
    #[error("this takes the data plane `{0}`")]
    WrongDataplane(DataplaneKind),
    /// This is a copy that fork(2) made, and is out of date.
    #[error("another process has gone on with this agent since a fork; destroy this copy")]
    Forked,
}

impl From<ConfigError> for Error {
    fn from(error: ConfigError) -> Self {
        Error::Operation(error.into())
    }
}

pub(crate) fn context(context: impl ToString) -> impl FnOnce(io::Error) -> Error {
    move |source| Error::Io { context: context.to_string(), source }
}

/// A Path Computation Client.
///
/// It starts no thread and never blocks. Wait until its file descriptor is readable or
/// [`Pcc::timeout`] has passed, call [`Pcc::process`], and take what [`Pcc::poll_event`] and
/// [`Pcc::poll_order`] yield. Any other call may shorten the time-out, so ask for it last.
///
/// Dropping it closes the sessions and leaves forwarding in place.
///
/// After fork(2), the first process to call [`Pcc::process`] goes on with it. Any other gets
/// [`Error::Forked`], and dropping its copy disturbs nothing.
pub struct Pcc {
    custody: Custody,
    /// The working directory at the start, where relative paths begin ever after.
    home: PathBuf,
    poll: Poll,
    ready: Events,
    agent: Agent,
    dataplane: Dataplane,
    feedback: VecDeque<Feedback>,
    connections: BTreeMap<PceId, Connection>,
    feed: Option<Box<dyn Feed>>,
    store: Option<Store>,
    control: Option<Server>,
    exporter: Option<Exporter>,
    reloads: Reloads,
    journal: Journal,
    warnings: Warnings,
    /// Whether there is work that no readiness and no timer will announce.
    is_busy: bool,
    is_signalled: bool,
    longest_turn: Duration,
}

impl Pcc {
    /// Loads the stored LSPs and opens the data plane. Nothing connects or is installed before
    /// the first [`Pcc::process`], and a stored LSP of the host's that has not been set again by
    /// then is removed.
    pub fn new(config: Config) -> Result<Self, Error> {
        Self::with_feed(config, None)
    }

    pub(crate) fn with_feed(
        mut config: Config,
        feed: Option<Box<dyn Feed>>,
    ) -> Result<Self, Error> {
        services::require_feed(&config, feed.is_some())?;
        let home = std::env::current_dir().unwrap_or_default();
        let custody = Custody::new().map_err(context("shared memory"))?;
        config.validate()?;
        config.find_credentials_in(&home);
        config.read_credentials()?;
        let warnings = Warnings::new(&config, Instant::now());
        let poll = Poll::new().map_err(context("epoll"))?;
        let export = |address| {
            Exporter::bind(address, poll.registry())
                .map_err(context(format!("metrics at {address}")))
        };
        let exporter = config.metrics.listen.map(export).transpose()?;
        let (dataplane, forwardable) = open_dataplane(&config, &poll)?;
        let (state_dir, socket) = (config.state_dir.clone(), config.socket.clone());
        // fastrand's own seeding leaves a thread handle, which valgrind holds against a C host.
        let seed = RandomState::new().hash_one(());
        let mut agent = Agent::new(config, forwardable, seed, Instant::now());
        let store = state_dir
            .map(|dir| {
                Store::open(&dir, &mut agent)
                    .map_err(context(format!("state folder {}", dir.display())))
            })
            .transpose()?;
        let mut pcc = Self {
            custody,
            home,
            poll,
            ready: Events::with_capacity(128),
            agent,
            dataplane,
            feedback: VecDeque::new(),
            connections: BTreeMap::new(),
            feed,
            store,
            control: None,
            exporter,
            reloads: Reloads::default(),
            journal: Journal::default(),
            warnings,
            is_busy: true,
            is_signalled: false,
            longest_turn: Duration::ZERO,
        };
        pcc.prepare_probes(pcc.config().has_liveness())?;
        socket.iter().try_for_each(|path| pcc.listen(path))?;
        pcc.start_services(Instant::now());
        Ok(pcc)
    }

    /// The runtime's share of a new configuration's checks.
    fn admit(&mut self, mut config: Config) -> Result<Config, Error> {
        services::require_feed(&config, self.feed.is_some())?;
        if config.metrics != self.config().metrics {
            let reason = "a change of [metrics] takes a restart";
            return Err(OperationError::Refused(reason.into()).into());
        }
        config.find_credentials_in(&self.home);
        config.read_credentials()?;
        self.prepare_probes(config.has_liveness())?;
        Ok(config)
    }

    /// How long the caller may wait before the next [`Pcc::process`]. `None` is for ever.
    pub fn timeout(&self) -> Option<Duration> {
        if self.is_busy {
            return Some(Duration::ZERO);
        }
        let deadlines = [
            self.agent.deadline(),
            self.dataplane.deadline(),
            self.feed.as_ref().and_then(|feed| feed.deadline()),
            self.store.as_ref().and_then(Store::deadline),
            self.control.as_ref().and_then(Server::deadline),
            self.exporter.as_ref().and_then(Exporter::deadline),
            self.journal.deadline(),
            self.warnings.deadline(),
        ];
        deadlines
            .into_iter()
            .flatten()
            .min()
            .map(|deadline| deadline.saturating_duration_since(Instant::now()))
    }

    /// Does a few milliseconds of work at most, and returns. An error means that the kernel's
    /// interfaces have failed, or that this is a forked copy; nothing that a PCE does causes one.
    pub fn process(&mut self) -> Result<(), Error> {
        self.wait(Some(Duration::ZERO))
    }

    /// For a program without a loop of its own: sleeps until there is work, but no longer than
    /// `limit`, and then does as [`Pcc::process`].
    pub fn wait(&mut self, limit: Option<Duration>) -> Result<(), Error> {
        if !self.claim_turn()? {
            return Ok(());
        }
        let timeout = [limit, self.timeout()].into_iter().flatten().min();
        match self.poll.poll(&mut self.ready, timeout) {
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                return Err(context("epoll")(error));
            }
            _ => {}
        }
        let start = Instant::now();
        self.note_readiness();
        self.is_busy = self.turn(start)?;
        merge_freed_blocks();
        self.longest_turn = self.longest_turn.max(start.elapsed());
        Ok(())
    }

    fn note_readiness(&mut self) {
        for event in &self.ready {
            match (Source::from(event.token()), &mut self.dataplane, &mut self.control) {
                (Source::Netlink, Dataplane::Kernel(kernel), _) => kernel.handle_ready(),
                (Source::Probes, Dataplane::Kernel(kernel), _) => kernel.handle_probes_ready(),
                (Source::Signals, ..) => self.is_signalled = true,
                (Source::Bgp, ..) => self.feed.iter_mut().for_each(|feed| feed.handle_ready()),
                (Source::Pce(pce), ..) => self
                    .connections
                    .get_mut(&pce)
                    .into_iter()
                    .for_each(|connection| connection.handle_ready(event)),
                (Source::Control(client), _, Some(server)) => server.handle_ready(client),
                (Source::Metrics(scraper), ..) => {
                    self.exporter.iter_mut().for_each(|exporter| exporter.handle_ready(scraper))
                }
                _ => {}
            }
        }
    }

    /// Returns whether work is left over.
    fn turn(&mut self, start: Instant) -> Result<bool, Error> {
        let mut now = start;
        let mut busy = true;
        while busy && now < start + TURN {
            for (pce, connection) in &mut self.connections {
                connection.read(*pce, &mut self.agent, now);
            }
            busy = self.work(now)?;
            now = Instant::now();
        }
        // What is reported must first be in the file.
        if let Some(store) = &mut self.store {
            busy |= store.advance(&mut self.agent, now);
            if let Some(notice) = store.poll_notice() {
                self.publish(Event::notice(notice), now);
            }
        } else {
            while self.agent.poll_unsaved().is_some() {}
        }
        busy |= self.carry_out_commands();
        for (pce, connection) in &mut self.connections {
            busy |= connection.write(*pce, &mut self.agent, now);
        }
        self.publish_events(now);
        self.journal.summarise(now);
        self.warnings.advance(self.agent.config(), now);
        Ok(busy | self.serve_control(now) | self.serve_metrics(now))
    }

    fn publish_events(&mut self, now: Instant) {
        while let Some(event) = self.agent.poll_event() {
            self.publish(event, now);
        }
    }

    fn publish(&mut self, event: Event, now: Instant) {
        self.control.iter_mut().for_each(|server| server.broadcast(&event));
        self.journal.record(event, now);
    }

    fn serve_metrics(&mut self, now: Instant) -> bool {
        let Some(mut exporter) = self.exporter.take() else { return false };
        let busy = exporter.serve(self.poll.registry(), || self.metrics(), now);
        self.exporter = Some(exporter);
        busy
    }

    /// One exchange between the agent and the data plane.
    fn work(&mut self, now: Instant) -> Result<bool, Error> {
        let mut busy = self.advance_reload(now) | self.agent.advance(now);
        while let Some(order) = self.agent.poll_order() {
            self.dataplane.submit(order, &mut self.feedback);
        }
        while let Some(sids) = self.agent.poll_survey() {
            self.dataplane.survey(sids, &mut self.feedback);
        }
        busy |= self.advance_services(now);
        busy |= self.dataplane.advance(now, &mut self.feedback).map_err(context("netlink"))?;
        for feedback in self.feedback.drain(..self.feedback.len().min(512)) {
            self.agent.handle_feedback(feedback, now);
            busy = true;
        }
        Ok(busy)
    }

    /// Returns whether a session has something new to look at.
    fn carry_out_commands(&mut self) -> bool {
        let mut failed = false;
        while let Some((pce, command)) = self.agent.poll_command() {
            let old = self.connections.remove(&pce);
            match command {
                Command::Disconnect(farewell) => {
                    old.into_iter().for_each(|connection| connection.close(&farewell))
                }
                Command::Connect => {
                    let Some(config) = self.agent.pce(pce) else { continue };
                    match Connection::open(config, self.poll.registry(), Source::Pce(pce).into()) {
                        Ok(connection) => drop(self.connections.insert(pce, connection)),
                        Err(reason) => {
                            self.agent
                                .session(pce)
                                .into_iter()
                                .for_each(|session| session.handle_disconnected(reason.clone()));
                            failed = true;
                        }
                    }
                }
            }
        }
        failed
    }

    #[cfg(feature = "cli")]
    pub(crate) fn registry(&self) -> &mio::Registry {
        self.poll.registry()
    }

    /// Whether the source registered as [`Source::Signals`] has become readable.
    #[cfg(feature = "cli")]
    pub(crate) fn take_signalled(&mut self) -> bool {
        std::mem::take(&mut self.is_signalled)
    }
}

/// glibc merges small freed blocks only when a large one is next asked for, and then all at once:
/// 10 ms for those of a restart with 100,000 LSPs. Asking in each turn spreads that out.
fn merge_freed_blocks() {
    std::hint::black_box(Vec::<u8>::with_capacity(4096));
}

fn open_dataplane(config: &Config, poll: &Poll) -> Result<(Dataplane, Capabilities), Error> {
    Ok(match config.dataplane {
        DataplaneKind::None => (Dataplane::None, Capabilities::SETUP_TYPES),
        DataplaneKind::Host => {
            (Dataplane::Host(Host::new(config.timers.dataplane.0)), Capabilities::SETUP_TYPES)
        }
        DataplaneKind::Kernel => {
            let support = Support::probe(config).map_err(context("netlink"))?;
            if support.forwardable.is_empty() {
                let hint = "To run the protocol without forwarding, use the data plane `none`";
                return Err(Error::Unsupported(format!("{}. {hint}", support.problems.join("; "))));
            }
            support.problems.iter().chain(&support.warnings).for_each(|it| log::warn!("{it}"));
            support.advice.iter().for_each(|advice| log::info!("{advice}"));
            let kernel = Kernel::new(config, poll.registry(), Source::Netlink.into())
                .map_err(context("netlink"))?;
            (Dataplane::Kernel(Box::new(kernel)), support.forwardable)
        }
    })
}

impl AsRawFd for Pcc {
    fn as_raw_fd(&self) -> RawFd {
        self.poll.as_raw_fd()
    }
}

impl AsFd for Pcc {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.poll.registry().as_fd()
    }
}
