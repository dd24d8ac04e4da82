//! One configured PCE: its session, and the messages that we send it.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use super::backlog::Backlog;
use super::inbox::{Inbox, Received, Requester, Screening};
use crate::config::{Config, PceConfig};
use crate::lsp::report::{Audience, Occasion, is_delegable, is_visible};
use crate::lsp::rules::protection;
use crate::lsp::{Lsp, PceId, Spec};
use crate::session::{Bounds, Capabilities, Session, Settings, Terms};
use crate::wire::{Body, ErrorCode, LspObject, Message, MessageType, PlspId};

pub struct Peer {
    id: PceId,
    config: PceConfig,
    /// Its place in the configuration, which breaks ties of precedence.
    place: usize,
    session: Session,
    local: Option<IpAddr>,
    last_failure: Option<(Instant, String)>,
    last_error: Option<String>,
    overloaded_until: Option<Instant>,
    inbox: Inbox,
    backlog: Backlog,
}

impl Peer {
    pub fn new(id: PceId, config: PceConfig, place: usize, session: Session) -> Self {
        let (local, last_failure, last_error, overloaded_until) = (None, None, None, None);
        let (inbox, backlog) = Default::default();
        Self {
            id,
            config,
            place,
            session,
            local,
            last_failure,
            last_error,
            overloaded_until,
            inbox,
            backlog,
        }
    }

    pub fn reconfigure(
        &mut self,
        config: &PceConfig,
        place: usize,
        settings: Settings,
        bounds: Bounds,
        now: Instant,
    ) {
        if *self.session.settings() != settings || !self.config.has_same_transport(config) {
            self.session.restart(settings, "its configuration changed".into(), now);
        }
        (self.config, self.place, self.session.bounds) = (config.clone(), place, bounds);
    }

    pub fn id(&self) -> PceId {
        self.id
    }

    pub fn config(&self) -> &PceConfig {
        &self.config
    }

    pub fn address(&self) -> SocketAddr {
        self.config.socket_address()
    }

    pub fn place(&self) -> usize {
        self.place
    }

    pub fn session(&self) -> &Session {
        &self.session
    }

    pub fn session_mut(&mut self) -> &mut Session {
        &mut self.session
    }

    pub fn inbox(&mut self) -> &mut Inbox {
        &mut self.inbox
    }

    pub fn received(&self) -> &VecDeque<Received> {
        self.inbox.requests()
    }

    pub fn screening(&self) -> &Screening {
        self.inbox.screening()
    }

    pub fn backlog(&mut self) -> &mut Backlog {
        &mut self.backlog
    }

    pub fn is_up(&self) -> bool {
        self.session.up().is_some()
    }

    pub fn is_synchronized(&self) -> bool {
        self.is_up() && self.backlog.synchronizing().is_none()
    }

    pub fn is_overloaded(&self) -> bool {
        self.overloaded_until.is_some()
    }

    pub fn terms(&self) -> Option<Terms> {
        self.session.terms()
    }

    /// Counts its sessions.
    pub fn epoch(&self) -> u64 {
        self.session.counters.established
    }

    pub fn can_hold(&self, lsp: &Lsp) -> bool {
        self.terms().is_some_and(|terms| is_delegable(&lsp.spec, &terms))
    }

    /// Our end of the last connection.
    pub fn local(&self) -> Option<IpAddr> {
        self.local
    }

    pub fn last_failure(&self) -> Option<&(Instant, String)> {
        self.last_failure.as_ref()
    }

    pub fn last_error(&self) -> Option<&str> {
        self.last_error.as_deref()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.session.deadline().into_iter().chain(self.overloaded_until).min()
    }

    pub fn handle_connected(&mut self, local: Option<IpAddr>, now: Instant) {
        self.local = local;
        self.session.handle_connected(now);
    }

    /// Forgets what lasts for one session. Returns whether the reason is a new one.
    pub fn handle_down(&mut self, reason: &str, now: Instant) -> bool {
        (self.inbox, self.backlog, self.overloaded_until) = Default::default();
        let previous = self.last_failure.replace((now, reason.into()));
        previous.is_none_or(|(_, previous)| previous != reason)
    }

    pub fn handle_error(&mut self, words: String) {
        self.last_error = Some(words);
    }

    pub fn handle_overload(&mut self, until: Instant) {
        self.overloaded_until = Some(until);
    }

    /// Returns whether an overload has just ended.
    pub fn relieve(&mut self, now: Instant) -> bool {
        self.overloaded_until.take_if(|due| *due <= now).is_some()
    }

    pub fn audience<'a>(&self, config: &'a Config) -> Option<Audience<'a>> {
        Some(Audience { pce: self.id, terms: self.terms()?, config, local: self.local })
    }

    pub fn send(&mut self, message: Message, now: Instant) {
        self.session.send(message, now);
    }

    pub fn report(&mut self, lsp: &Lsp, occasion: Occasion, config: &Config, now: Instant) {
        let Some(audience) = self.audience(config) else { return };
        if is_visible(&lsp.spec, &audience.terms)
            && !lsp.standing.is_proposed()
            && let Some(message) = audience.report(lsp, occasion)
        {
            self.send(message, now);
        }
    }

    /// An unsolicited report. Without an `urgent` occasion, a PCE that is behind gets it later.
    pub fn notify(&mut self, lsp: &Lsp, urgent: Option<Occasion>, config: &Config, now: Instant) {
        let cursor = self.backlog.synchronizing();
        if !self.is_up() || cursor.is_some_and(|cursor| lsp.id > cursor) {
            return;
        }
        let synchronizing = cursor.is_some();
        if urgent.is_none() && (synchronizing || self.session.is_congested()) {
            self.backlog.hold([lsp.id]);
        } else {
            self.report(lsp, Occasion { synchronizing, ..urgent.unwrap_or_default() }, config, now);
        }
    }

    /// Reports the LSP as it was as removed, if this PCE cannot hear of it as it is, or must take
    /// it for another.
    pub fn withdraw(&mut self, lsp: &Lsp, former: &Spec, config: &Config, now: Instant) {
        let is_gone = |terms: Terms| {
            !is_visible(&lsp.spec, &terms)
                || terms.takes_policy_association() && !lsp.spec.keeps_identity_of(former)
                || protection::changes_tunnel(former, &lsp.spec, &terms)
        };
        let has_heard = self.backlog.synchronizing().is_none_or(|cursor| lsp.id <= cursor);
        if has_heard && self.terms().is_some_and(is_gone) {
            let synchronizing = self.backlog.synchronizing().is_some();
            let occasion = Occasion { removed: true, synchronizing, ..Occasion::default() };
            self.report(&Lsp { spec: former.clone(), ..lsp.clone() }, occasion, config, now);
        }
    }

    pub fn end_synchronization(&mut self, config: &Config, now: Instant) {
        self.backlog.synchronized_to(None);
        if let Some(audience) =
            self.audience(config).filter(|to| to.terms.has(Capabilities::STATEFUL))
        {
            self.send(audience.end_of_synchronization(), now);
        }
    }

    pub fn send_error(&mut self, requester: Requester, id: PlspId, code: ErrorCode, now: Instant) {
        // RFC 8231 8.5: this one error is followed by the LSP that it is about.
        let lsp = (code == ErrorCode::NOT_DELEGATED)
            .then(|| Body::Lsp(LspObject { plsp_id: id, ..LspObject::default() }));
        let bodies = requester.srp().into_iter().chain([Body::error(code)]).chain(lsp);
        self.send(Message::new(MessageType::ERROR, bodies), now);
    }
}
