//! Service routes: what a program can ask about them, and the place where the daemon's BGP joins
//! the loop.

use std::net::SocketAddr;
use std::time::Instant;

use ipnet::IpNet;
use mio::Registry;
use serde::Serialize;

use super::{Error, Pcc};
use crate::agent::{Agent, RouteView};
use crate::config::{Config, ConfigError};
use crate::dataplane::Dataplane;
use crate::policy::service::{Family, ServiceRoute};

/// A source of service routes inside the loop. Only the daemon has one, so the library links no BGP.
pub(crate) trait Feed: Send {
    /// Follows the agent's configuration.
    fn configure(&mut self, agent: &mut Agent, now: Instant);
    fn handle_ready(&mut self);
    /// Does a bounded amount of work. Returns whether there may be more.
    fn advance(&mut self, agent: &mut Agent, registry: &Registry, now: Instant) -> bool;
    fn deadline(&self) -> Option<Instant>;
    fn status(&self, now: Instant) -> Option<BgpStatus>;
}

keywords! {
    /// RFC 4271 8.2.2.
    pub enum BgpState {
        Idle = "idle",
        Connect = "connect",
        OpenSent = "open-sent",
        OpenConfirm = "open-confirm",
        Established = "established",
    }
}

/// The daemon's session with the routing daemon.
#[derive(Debug, Clone, Serialize)]
pub struct BgpStatus {
    pub peer: SocketAddr,
    pub asn: u32,
    pub state: BgpState,
    pub uptime_seconds: Option<u64>,
    pub hold_time: Option<u64>,
    pub tcp_md5: bool,
    pub families: Vec<&'static str>,
    /// Those of which the peer has sent all that it has.
    pub end_of_rib: Vec<&'static str>,
    pub sessions_established: u64,
    pub updates: u64,
    /// Those that counted as withdrawals.
    pub malformed_updates: u64,
    pub last_failure: Option<String>,
}

impl BgpStatus {
    #[cfg(feature = "cli")]
    pub(crate) fn new(config: &crate::config::BgpConfig) -> Self {
        Self {
            peer: config.socket_address(),
            asn: config.asn.get(),
            state: BgpState::Idle,
            uptime_seconds: None,
            hold_time: None,
            tcp_md5: config.md5_key_file.is_some(),
            families: Vec::new(),
            end_of_rib: Vec::new(),
            sessions_established: 0,
            updates: 0,
            malformed_updates: 0,
            last_failure: None,
        }
    }
}

pub(super) fn require_feed(config: &Config, has_feed: bool) -> Result<(), ConfigError> {
    let message = "only the daemon speaks BGP; a program gives its own BGP's routes by calls";
    if config.bgp.is_none() || has_feed { Ok(()) } else { Err(ConfigError::at("bgp", message)) }
}

impl Pcc {
    /// Adds a service route, or replaces the one with its table and prefix. It enters the valid
    /// policy of its highest colour to its next hop, and else is left to the routing table. A
    /// host's data plane gets it among the targets of that policy's [`Steering`](crate::Steering).
    ///
    /// # Errors
    ///
    /// [`OperationError::Refused`](crate::OperationError) past `limits.service-routes`, or for a
    /// route that could not be forwarded.
    pub fn set_service_route(&mut self, route: &ServiceRoute) -> Result<(), Error> {
        Ok(self.operate().set_service_route(route)?)
    }

    /// Removes a service route, if there is one. Table 254 is the main one.
    pub fn remove_service_route(&mut self, table: u32, prefix: IpNet) {
        self.operate().remove_service_route((table, prefix));
    }

    /// Makes every service route stale, as when their source is lost. One that is not set again
    /// stays in force until [`Pcc::sweep_service_routes`], or for `timers.stale-routes`. What an
    /// earlier run left is stale from the start.
    pub fn hold_service_routes(&mut self) {
        self.operate().hold_service_routes(Instant::now());
    }

    /// Removes the stale service routes: their source has given all that it has.
    pub fn sweep_service_routes(&mut self) {
        Family::BOTH.into_iter().for_each(|family| self.operate().sweep_service_routes(family));
    }

    /// One service route, with why it enters its policy or none.
    pub fn service_route(&self, table: u32, prefix: IpNet) -> Option<RouteView> {
        let mut view = self.agent.service_route((table, prefix))?;
        match &self.dataplane {
            Dataplane::Kernel(kernel) => {
                let (routes, fault) = kernel.show_service_route((table, prefix));
                view.kernel = routes;
                view.policy.take_if(|_| fault.is_some());
                view.reasons.extend(fault.map(|fault| format!("it does not enter it: {fault}")));
            }
            Dataplane::None => {
                view.reasons.push("the data plane is none: nothing is installed".into())
            }
            Dataplane::Host(_) => {}
        }
        Some(view)
    }

    /// Takes up what an earlier run left, and has the feed follow the configuration.
    pub(super) fn start_services(&mut self, now: Instant) {
        if let Dataplane::Kernel(kernel) = &self.dataplane
            && kernel.has_service_routes()
        {
            self.agent.hold_left_routes(now);
            self.agent
                .restore_service_routes(kernel.left_service_routes(self.agent.known_policies()));
        }
        self.feed.iter_mut().for_each(|feed| feed.configure(&mut self.agent, now));
    }

    /// One exchange between the feed, the agent and the data plane.
    pub(super) fn advance_services(&mut self, now: Instant) -> bool {
        let registry = self.poll.registry();
        let mut busy =
            self.feed.as_mut().is_some_and(|it| it.advance(&mut self.agent, registry, now));
        for _ in 0..1024 {
            let order =
                self.dataplane.takes_service_orders().then(|| self.agent.poll_service_order());
            let Some(Some(order)) = order else { break };
            self.dataplane.serve(order);
            busy = true;
        }
        busy
    }
}
