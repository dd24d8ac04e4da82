//! The Linux data plane, through netlink. docs/forwarding.md describes what it installs.
//!
//! `underlay` asks the kernel about others' objects, and `own` keeps ours. `path` resolves an LSP's
//! path to nexthops, and `steer` puts those in a policy's groups and points routes at the groups.

mod arrangement;
mod follow;
mod guards;
mod listener;
mod netlink;
mod object;
mod own;
mod pass;
mod path;
mod precedence;
mod probes;
mod router;
mod settings;
mod show;
mod steer;
mod support;
mod underlay;

use std::collections::VecDeque;
use std::io;
use std::net::IpAddr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::{Duration, Instant};

use ipnet::IpNet;
use mio::{Registry, Token};

pub use self::probes::{Reading, Subject};
pub use self::support::Support;

use self::arrangement::Arrangement;
use self::follow::Follower;
use self::listener::Listener;
use self::netlink::Netlink;
use self::object::{Family, Protocol, Table};
use self::own::{BATCH, Badge, Objects};
use self::path::Paths;
use self::probes::Probes;
use self::router::Router;
use self::steer::Policies;
use self::underlay::{Underlay, Watch};
use crate::config::{Config, FirstHop};
use crate::lsp::{Place, PolicyKey};
use crate::policy::service::ServiceOrder;
use crate::policy::{Feedback, Order};
use crate::wire::{Label, PlspId, Sid};

/// How often what the kernel refused is tried again: no notification tells of a changed sysctl.
const RETRY: Duration = Duration::from_secs(5);

pub struct Kernel {
    /// Held so that no second head end takes our routes for its own stale ones.
    _claim: UnixDatagram,
    topology: Listener,
    routes: Listener,
    router: Router,
    arrangement: Arrangement,
    paths: Paths,
    policies: Policies,
    probes: Probes,
    orders: VecDeque<Order>,
    retry_at: Option<Instant>,
}

/// An abstract name belongs to its network namespace, as the routes do.
fn claim(protocol: u8) -> io::Result<UnixDatagram> {
    let name = SocketAddr::from_abstract_name(format!("headend/protocol/{protocol}"))?;
    UnixDatagram::bind_addr(&name).map_err(|error| match error.kind() {
        io::ErrorKind::AddrInUse => io::Error::other(format!(
            "another headend is using kernel.protocol {protocol} in this network namespace"
        )),
        _ => error,
    })
}

impl Kernel {
    /// Reads what an earlier run left. The sockets that listen are registered under `token`.
    pub fn new(config: &Config, registry: &Registry, token: Token) -> io::Result<Self> {
        let _claim = claim(config.kernel.protocol)?;
        let requests = Netlink::routing()?;
        let topology = Listener::topology(&requests, registry, token)?;
        let routes = Listener::routes(&requests, registry, token)?;
        let underlay = Underlay::read(Protocol(config.kernel.protocol))?;
        let mut objects = Objects::read(requests, &config.kernel)?;
        if config.steering.endpoints {
            objects.prepare_own_table();
        }
        let mut kernel = Self {
            _claim,
            topology,
            routes,
            router: Router::new(underlay, objects),
            arrangement: Arrangement::default(),
            paths: Paths::default(),
            policies: Policies::new(config.kernel.rule_priority),
            probes: Probes::default(),
            orders: VecDeque::new(),
            retry_at: None,
        };
        kernel.configure(config);
        Ok(kernel)
    }

    /// The agent installs every path again when what is configured here changes.
    pub fn configure(&mut self, config: &Config) {
        self.paths.hints_mut().configure(config);
        self.arrangement.configure(config);
        self.probes.configure(&config.addresses);
    }

    /// The host's answer for a first segment. None withdraws it.
    pub fn set_first_hops(&mut self, label: Label, hops: Vec<FirstHop>) {
        self.paths.hints_mut().set_hosts(label, hops);
        self.paths.suspect(Watch::Label(label));
    }

    /// Whether somebody else has a route for a SID.
    pub fn is_foreign(&self, sid: Sid) -> bool {
        self.router.is_foreign(sid)
    }

    /// How many packets have entered a path. `None` on a kernel that does not count them.
    pub fn packets(&self, id: PlspId) -> Option<u64> {
        self.router.objects.packets(id)
    }

    pub fn show_path(&self, id: PlspId) -> Vec<String> {
        self.paths.get(id).and_then(|held| show::path(held, &self.router)).into_iter().collect()
    }

    pub fn show_policy(&self, key: PolicyKey) -> Vec<String> {
        self.policies.get(key).map(|policy| show::policy(policy, &self.router)).unwrap_or_default()
    }

    /// The kernel's routes for a service route, and what is in their way.
    pub fn show_service_route(&self, (table, prefix): Place) -> (Vec<String>, Option<String>) {
        show::service_route((Table(table), prefix), &self.router)
    }

    /// The route that an address takes in place of the service route to this prefix.
    pub fn show_longer_route(&self, address: IpAddr, than: IpNet) -> Option<String> {
        show::longer_route(address, than, &self.router).map(|key| key.to_string())
    }

    pub fn has_service_routes(&self) -> bool {
        self.router.objects.routes().services.count() > 0
    }

    /// The service routes that an earlier run left in any of these policies.
    pub fn left_service_routes(
        &self,
        policies: Vec<PolicyKey>,
    ) -> impl Iterator<Item = (Place, PolicyKey)> {
        let owners = Badge::owners(policies.into_iter());
        let routes = self.router.objects.routes().services.groups();
        routes.filter_map(move |((Table(table), prefix), group)| {
            Some(((table, prefix), (*owners.get(&Badge::on(group)?)?)?))
        })
    }

    /// Whether the next commit has room for another service route.
    pub fn takes_service_orders(&self) -> bool {
        self.router.objects.routes().services.has_room()
    }

    pub fn serve(&mut self, order: ServiceOrder) {
        self.router.serve(order);
    }

    pub fn handle_ready(&mut self) {
        self.topology.handle_ready();
        self.routes.handle_ready();
    }

    pub fn submit(&mut self, mut order: Order) {
        // What changed before the order was given counts for it, even if the loop has yet to poll.
        self.handle_ready();
        self.probes.admit(&mut order, &mut self.paths, &mut self.router);
        self.orders.push_back(order);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.retry_at.into_iter().chain(self.probes.deadline()).min()
    }

    /// Does a bounded amount of work. Returns whether there may be more.
    pub fn advance(&mut self, now: Instant, feedback: &mut VecDeque<Feedback>) -> io::Result<bool> {
        if self.retry_at.take_if(|due| *due <= now).is_some() {
            self.paths.retry();
            self.policies.retry();
            self.router.objects.retry();
        }
        let Self { router, paths, policies, arrangement, probes, .. } = self;
        let earlier = feedback.len();
        let mut parts = Follower { router, paths, policies, arrangement, probes, feedback };
        if self.topology.read(|message| parts.take(message))? {
            parts.lost_topology()?;
        }
        if self.routes.read(|message| parts.take(message))? {
            parts.lost_routes();
        }
        parts.arrangement.apply(parts.paths, parts.router);
        let mut is_busy = parts.spread();
        // Paths whose underlay has changed do not wait behind orders.
        if parts.paths.start_rechecks(parts.router) {
            commit(&mut parts)?;
            is_busy = true;
        }
        if !self.topology.is_readable() {
            parts.paths.start_refused(parts.router);
        }
        is_busy |= start_orders(&mut self.orders, &mut parts) | commit(&mut parts)?;
        is_busy |= parts.spread() | parts.policies.advance(parts.router, parts.feedback);
        is_busy |= probes.advance(now, (paths, router), (feedback, earlier));

        if paths.has_failures() || policies.has_failures() || router.objects.is_refused() {
            self.retry_at.get_or_insert(now + RETRY);
        }
        while let Some(install) = self.probes.poll_released() {
            self.submit(Order::Install(install));
            is_busy = true;
        }
        if self.paths.has_refused() {
            // The cause may have been announced since this step read.
            self.handle_ready();
        }
        Ok(is_busy || self.topology.is_readable() || self.routes.is_readable())
    }

    /// Removes every route, rule and nexthop that has our protocol number. It blocks.
    pub fn flush(config: &Config) -> io::Result<()> {
        let _claim = claim(config.kernel.protocol)?;
        let mut objects = Objects::read(Netlink::routing()?, &config.kernel)?;
        objects.sweep();
        Family::BOTH.into_iter().for_each(|family| objects.routes_mut().services.sweep(family));
        while objects.has_work() {
            objects.commit(|_| false);
        }
        Ok(())
    }
}

/// Starts as many orders as one commit has room for. Returns whether there were any.
fn start_orders(orders: &mut VecDeque<Order>, parts: &mut Follower) -> bool {
    let Follower { router, paths, policies, feedback, .. } = parts;
    let is_busy = !orders.is_empty() || policies.is_walking();
    let mut steps = 2 * BATCH;
    for _ in 0..BATCH {
        let Some(order) = orders.pop_front_if(|_| router.objects.has_room()) else { break };
        match order {
            Order::Install(install) => paths.start_install(install, router, feedback),
            Order::Steer(steering) => policies.start_steering(steering, paths, router),
            Order::Remove(id) => {
                paths.remove(id, router);
                feedback.push_back(Feedback::Removed(id));
            }
            Order::Sweep => {
                router.underlay.end_start();
                router.objects.sweep();
                router.seek_superior_routes();
            }
        }
        // A step each keeps a small policy's route in the commit of its group.
        steps -= usize::from(policies.walk(1, router) == 0);
    }
    policies.walk(steps, router);
    is_busy
}

/// Tells the kernel, and then the agent. Returns whether there was anything to do.
fn commit(parts: &mut Follower) -> io::Result<bool> {
    let has_work = parts.router.has_work();
    if has_work {
        let vacated = parts.router.commit();
        parts.uncover(vacated);
    }
    // A small table is scanned before the answer that depends on it.
    let is_scanning = parts.scan()?;
    parts.paths.finish(parts.router, parts.feedback);
    parts.arrangement.apply(parts.paths, parts.router);
    parts.policies.finish(parts.router, parts.feedback);
    Ok(has_work || is_scanning || parts.router.has_work())
}
