//! Keeps a session with the routing daemon, and hands its routes to the agent.

use std::time::{Duration, Instant};

use ipnet::IpNet;
use mio::Registry;
use netgauze_bgp_pkt::notification::{BgpNotificationMessage, CeaseError};

use super::link::Link;
use super::{Announcement, Incoming, Reset, Session, Update};
use crate::agent::Agent;
use crate::config::BgpConfig;
use crate::event::{Event, EventKind};
use crate::policy::Target;
use crate::policy::service::{Family, Intent};
use crate::runtime::{BgpState, BgpStatus, Feed};

/// The peer is on this router, so trying often costs nothing.
const RETRY: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(4)];
const CONNECTING: Duration = Duration::from_secs(10);
/// About how many prefixes one step takes in.
const PREFIXES: usize = 512;
/// How often a route that the agent refuses is worth an event.
const REFUSALS: Duration = Duration::from_secs(60);

/// Without `[bgp]` it does nothing.
#[derive(Default)]
pub struct Speaker {
    peer: Option<Peer>,
    is_configured: bool,
}

struct Peer {
    config: BgpConfig,
    link: Option<Link>,
    /// Of the next attempt, or for this one to connect.
    deadline: Instant,
    backoff: Duration,
    established: Option<Instant>,
    last_refusal: Option<Instant>,
    status: BgpStatus,
}

fn cease(error: CeaseError, reason: &str) -> Reset {
    Reset::new(BgpNotificationMessage::CeaseError(error), reason)
}

impl Feed for Speaker {
    fn configure(&mut self, agent: &mut Agent, now: Instant) {
        let config = agent.config().bgp.clone();
        let is_first = !std::mem::replace(&mut self.is_configured, true);
        if !is_first && config.as_ref() == self.peer.as_ref().map(|peer| &peer.config) {
            return;
        }
        if let Some(mut former) = self.peer.take() {
            let error = CeaseError::OtherConfigurationChange { value: [].into() };
            former.end(cease(error, "[bgp] has changed"), agent, now);
        }
        self.peer = config.map(|config| Peer::new(config, now));
        if self.peer.is_none() {
            Family::BOTH.into_iter().for_each(|family| agent.sweep_service_routes(family));
        }
    }

    fn handle_ready(&mut self) {
        self.peer.iter_mut().flat_map(|peer| &mut peer.link).for_each(|it| it.is_ready = true);
    }

    fn advance(&mut self, agent: &mut Agent, registry: &Registry, now: Instant) -> bool {
        let Some(peer) = &mut self.peer else { return false };
        peer.advance(agent, registry, now).unwrap_or_else(|reset| {
            peer.end(reset, agent, now);
            true
        })
    }

    fn deadline(&self) -> Option<Instant> {
        let peer = self.peer.as_ref()?;
        peer.session().map_or(Some(peer.deadline), Session::deadline)
    }

    fn status(&self, now: Instant) -> Option<BgpStatus> {
        let peer = self.peer.as_ref()?;
        let idle = if peer.link.is_some() { BgpState::Connect } else { BgpState::Idle };
        let up = peer.session().filter(|_| peer.established.is_some());
        Some(BgpStatus {
            state: peer.session().map_or(idle, Session::state),
            uptime_seconds: peer.established.map(|since| (now - since).as_secs()),
            hold_time: up.map(|session| session.hold_time().as_secs()),
            families: up.iter().flat_map(|it| it.families()).map(|it| it.word()).collect(),
            ..peer.status.clone()
        })
    }
}

impl Drop for Speaker {
    fn drop(&mut self) {
        let error = CeaseError::AdministrativeShutdown { value: [].into() };
        let link = self.peer.take().and_then(|peer| peer.link);
        link.into_iter().for_each(|link| link.close(&cease(error.clone(), "")));
    }
}

impl Peer {
    fn new(config: BgpConfig, now: Instant) -> Self {
        Self {
            status: BgpStatus::new(&config),
            config,
            link: None,
            deadline: now,
            backoff: RETRY[0],
            established: None,
            last_refusal: None,
        }
    }

    fn session(&self) -> Option<&Session> {
        self.link.as_ref()?.session.as_ref()
    }

    fn event(&self, kind: EventKind, detail: impl std::fmt::Display) -> Event {
        Event::new(kind, None, Some(format!("BGP peer {}: {detail}", self.status.peer).into()))
    }

    /// Returns whether there may be more to do at once.
    fn advance(
        &mut self,
        agent: &mut Agent,
        registry: &Registry,
        now: Instant,
    ) -> Result<bool, Reset> {
        self.connect(registry, now)?;
        let (mut budget, mut is_drained) = (PREFIXES, false);
        while let Some(link) = self.link.as_mut().filter(|_| budget > 0) {
            if self.established.is_some() && !agent.takes_service_routes() {
                break;
            }
            match link.poll(now)? {
                Some(Incoming::Established) => self.begin(agent, now),
                Some(Incoming::Update(update)) => {
                    budget = budget.saturating_sub(4 + self.take(update, agent, now))
                }
                None => {
                    is_drained = !link.is_ready;
                    break;
                }
            }
        }
        let Some(link) = &mut self.link else { return Ok(false) };
        let Some(session) = &mut link.session else { return Ok(false) };
        session.handle_time(now, is_drained)?;
        link.flush()?;
        Ok(!is_drained && (agent.has_started() || self.established.is_none()))
    }

    fn connect(&mut self, registry: &Registry, now: Instant) -> Result<(), Reset> {
        let refused = |error| Reset::silent(format!("cannot connect: {error}"));
        match &mut self.link {
            None if now >= self.deadline => {
                self.deadline = now + CONNECTING;
                self.link = Some(Link::open(&self.config, registry)?);
            }
            Some(link @ Link { session: None, .. }) => match link.tcp.take_error() {
                Ok(Some(error)) | Err(error) => return Err(refused(error.to_string())),
                Ok(None) if link.tcp.peer_addr().is_ok() => {
                    (link.session, link.is_ready) = (Some(Session::new(&self.config, now)), true)
                }
                Ok(None) if now >= self.deadline => {
                    return Err(refused(
                        "no answer; is the TCP-MD5 key the same on both sides?".into(),
                    ));
                }
                Ok(None) => {}
            },
            _ => {}
        }
        Ok(())
    }

    fn begin(&mut self, agent: &mut Agent, now: Instant) {
        self.established = Some(now);
        self.status.sessions_established += 1;
        let families = self.session().map(Session::families).unwrap_or_default();
        // No End-of-RIB will come for the others.
        let others = Family::BOTH.into_iter().filter(|family| !families.contains(family));
        others.for_each(|family| agent.sweep_service_routes(family));
        agent.push_event(self.event(EventKind::BgpUp, "established"));
    }

    fn end(&mut self, reset: Reset, agent: &mut Agent, now: Instant) {
        self.link.take().into_iter().for_each(|link| link.close(&reset));
        let since = self.established.take();
        if since.is_some() {
            agent.hold_service_routes(now);
        }
        if since.is_some() || self.status.last_failure.as_ref() != Some(&reset.reason) {
            agent.push_event(self.event(EventKind::BgpDown, &reset.reason));
        }
        self.status.last_failure = Some(reset.reason);
        self.status.end_of_rib.clear();
        // A peer that sends the same bad UPDATE each time must not have us spin.
        let has_lasted = since.is_some_and(|since| now - since > RETRY[1]);
        self.backoff = if has_lasted { RETRY[0] } else { self.backoff };
        self.deadline = now + self.backoff;
        self.backoff = (2 * self.backoff).min(RETRY[1]);
    }

    /// Returns how many prefixes it had.
    fn take(&mut self, update: Update, agent: &mut Agent, now: Instant) -> usize {
        let Update { withdrawn, announced, colors, end_of_rib, fault } = update;
        self.status.updates += 1;
        if let Some(fault) = fault {
            self.status.malformed_updates += 1;
            let named: Vec<_> = withdrawn.iter().take(8).map(IpNet::to_string).collect();
            let (count, named) = (withdrawn.len(), named.join(", "));
            let detail = format!("an UPDATE counts as a withdrawal of {count} ({named}): {fault}");
            agent.push_event(self.event(EventKind::Notice, detail));
        }
        let mut count = withdrawn.len();
        self.set(&withdrawn, None, agent, now);
        for Announcement { next_hop, prefixes } in announced {
            count += prefixes.len();
            self.set(&prefixes, Intent::new(next_hop, &colors).as_ref(), agent, now);
        }
        if let Some(family) = end_of_rib.filter(|it| !self.status.end_of_rib.contains(&it.word())) {
            self.status.end_of_rib.push(family.word());
            agent.sweep_service_routes(family);
        }
        count
    }

    fn set(
        &mut self,
        prefixes: &[IpNet],
        intent: Option<&Intent>,
        agent: &mut Agent,
        now: Instant,
    ) {
        for prefix in prefixes {
            let place = (Target::MAIN_TABLE, *prefix);
            let Err(error) = agent.set_service(place, intent) else { continue };
            // The route that it replaces is no longer what the peer says.
            agent.remove_service_route(place);
            if self.last_refusal.is_none_or(|last| now - last >= REFUSALS) {
                self.last_refusal = Some(now);
                agent.push_event(self.event(EventKind::Notice, error));
            }
        }
    }
}
