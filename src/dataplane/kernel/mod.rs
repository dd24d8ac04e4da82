//! The Linux data plane, through netlink. docs/forwarding.md describes what it installs.

mod anchor;
mod decode;
mod encode;
mod fib;
mod follow;
mod legs;
mod netlink;
mod nexthops;
mod object;
mod paths;
mod resolve;
mod round;
mod routes;
mod show;
mod steer;
mod support;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;
use std::net::IpAddr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::{Duration, Instant};

use ipnet::IpNet;
use mio::{Interest, Registry, Token};

pub use support::Support;

use self::follow::Dump;
use self::netlink::Netlink;
use self::resolve::{Hints, Watch};
use self::round::Round;
use crate::config::{Config, Encapsulation, FirstHop, KernelConfig};
use crate::lsp::PolicyKey;
use crate::policy::{Feedback, Order, Target};
use crate::wire::Label;

/// How often what the kernel refused is tried again: no notification tells of a changed sysctl.
const RETRY: Duration = Duration::from_secs(5);

pub struct Kernel {
    config: KernelConfig,
    reduced: bool,
    hints: Hints,
    /// The tables that we steer in.
    tables: BTreeSet<u32>,
    pces: Vec<IpAddr>,
    /// Held so that no second head end takes our routes for its own stale ones.
    _claim: UnixDatagram,

    requests: Netlink,
    notifications: Netlink,
    activity: Activity,
    needs_dump: bool,
    redump_at_retry: bool,
    retry_at: Option<Instant>,
    orders: VecDeque<Order>,

    fib: fib::Fib,
    paths: paths::Paths,
    nexthops: nexthops::Nexthops,
    routes: routes::Routes,
    /// Until the sweep, what an earlier run left may still be claimed.
    is_swept: bool,
    stale: Vec<object::RouteKey>,
    /// PCEs and first SIDs, with how many reasons there are to keep our routes off each.
    protected: BTreeMap<IpAddr, u32>,
    withheld: Vec<(IpNet, PolicyKey)>,
    /// Policies that the agent is to steer again.
    disturbed: BTreeSet<PolicyKey>,
    failing_policies: BTreeSet<PolicyKey>,
    /// What the agent is to hear of others' label routes.
    label_news: VecDeque<Feedback>,
}

#[derive(Default)]
enum Activity {
    #[default]
    Idle,
    Dumping(Box<Dump>),
    Waiting(Box<Round>),
}

impl Kernel {
    /// Both netlink sockets are registered under `token`.
    pub fn new(config: &Config, registry: &Registry, token: Token) -> io::Result<Self> {
        // An abstract name belongs to its network namespace, as the routes do.
        let protocol = config.kernel.protocol;
        let claim = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(format!(
            "headend/protocol/{protocol}"
        ))?);
        let claim = claim.map_err(|error| match error.kind() {
            io::ErrorKind::AddrInUse => io::Error::other(format!(
                "another headend is using kernel.protocol {protocol} in this network namespace"
            )),
            _ => error,
        })?;
        let mut requests = Netlink::for_requests()?;
        let mut notifications = Netlink::for_notifications(&requests)?;
        registry.register(&mut requests.socket, token, Interest::READABLE)?;
        registry.register(&mut notifications.socket, token, Interest::READABLE)?;
        let mut kernel = Self {
            config: config.kernel,
            reduced: false,
            hints: Hints::default(),
            tables: BTreeSet::new(),
            pces: Vec::new(),
            _claim: claim,
            requests,
            notifications,
            activity: Activity::Idle,
            needs_dump: true,
            redump_at_retry: false,
            retry_at: None,
            orders: VecDeque::new(),
            fib: Default::default(),
            paths: Default::default(),
            nexthops: Default::default(),
            routes: Default::default(),
            is_swept: false,
            stale: Vec::new(),
            protected: BTreeMap::new(),
            withheld: Vec::new(),
            disturbed: BTreeSet::new(),
            failing_policies: BTreeSet::new(),
            label_news: VecDeque::new(),
        };
        kernel.configure(config);
        Ok(kernel)
    }

    /// The agent installs every path again when what is configured here changes.
    pub fn configure(&mut self, config: &Config) {
        self.reduced = config.srv6.encapsulation == Encapsulation::Reduced;
        self.hints.resolve_via_default = config.kernel.resolve_via_default;
        self.hints.configured.clear();
        for hop in &config.sr_mpls.first_hops {
            self.hints.configured.entry(hop.label).or_default().push(hop.clone());
        }
        let tables =
            config.steering.rules.iter().filter_map(|rule| rule.table).map(|table| table.get());
        self.tables = tables.chain([Target::MAIN_TABLE]).collect();
        let pces: Vec<_> = config.pces.iter().map(|pce| pce.address.to_canonical()).collect();
        pces.iter().for_each(|address| self.protect(*address));
        std::mem::replace(&mut self.pces, pces)
            .into_iter()
            .for_each(|address| self.unprotect(address));
    }

    /// The host's answer for a first segment. None withdraws it.
    pub fn set_first_hops(&mut self, label: Label, hops: Vec<FirstHop>) {
        match hops.is_empty() {
            true => self.hints.hosts.remove(&label),
            false => self.hints.hosts.insert(label, hops),
        };
        self.paths.suspect_watchers(Watch::Label(label)..=Watch::Label(label));
    }

    pub fn handle_ready(&mut self) {
        (self.requests.is_readable, self.notifications.is_readable) = (true, true);
    }

    pub fn submit(&mut self, order: Order) {
        // What changed before the order was given counts for it, even if the loop has yet to poll.
        self.notifications.is_readable = true;
        self.orders.push_back(order);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.retry_at
    }

    /// Does a bounded amount of work. Returns whether there may be more.
    pub fn advance(&mut self, now: Instant, feedback: &mut VecDeque<Feedback>) -> io::Result<bool> {
        self.retry(now);
        let mut busy = match std::mem::take(&mut self.activity) {
            Activity::Dumping(dump) => return self.continue_dump(dump),
            Activity::Waiting(round) => self.continue_round(round, feedback)?,
            Activity::Idle if self.needs_dump => return self.start_dump().map(|()| true),
            Activity::Idle => {
                self.read_notifications()? | (!self.needs_dump && self.start_round(feedback)?)
            }
        };
        feedback.append(&mut self.label_news);
        for policy in std::iter::from_fn(|| self.disturbed.pop_first()).take(256) {
            feedback.push_back(Feedback::SteeringChanged(policy));
            busy = true;
        }
        if self.redump_at_retry
            || !self.paths.failing.is_empty()
            || !self.failing_policies.is_empty()
        {
            self.retry_at.get_or_insert(now + RETRY);
        }
        Ok(busy)
    }

    fn retry(&mut self, now: Instant) {
        if self.retry_at.take_if(|due| *due <= now).is_some() {
            self.needs_dump |= std::mem::take(&mut self.redump_at_retry);
            self.paths.suspect.append(&mut self.paths.failing);
            self.disturbed.append(&mut self.failing_policies);
        }
    }

    /// Removes every route, rule and nexthop that has our protocol number. It blocks.
    pub fn flush(config: &Config) -> io::Result<()> {
        let mut poll = mio::Poll::new()?;
        let mut kernel = Self::new(config, poll.registry(), Token(0))?;
        kernel.submit(Order::Sweep);
        loop {
            if !kernel.advance(Instant::now(), &mut VecDeque::new())? {
                if matches!(kernel.activity, Activity::Idle) {
                    return Ok(());
                }
                poll.poll(&mut mio::Events::with_capacity(2), Some(RETRY))?;
                kernel.handle_ready();
            }
        }
    }
}
