//! One connection's state machine, from our OPEN on (RFC 4271 8).

use std::time::{Duration, Instant};

use bytes::{Buf, BytesMut};
use netgauze_bgp_pkt::BgpMessage;
use netgauze_bgp_pkt::capabilities::BgpCapability;
use netgauze_bgp_pkt::notification::{
    BgpNotificationMessage, FiniteStateMachineError, HoldTimerExpiredError, OpenMessageError,
};
use netgauze_bgp_pkt::open::BgpOpenMessage;
use netgauze_bgp_pkt::wire::deserializer::BgpParsingContext;

use super::message::{self, HEADER_LENGTH, Kind, Reset};
use super::update::Update;
use crate::config::BgpConfig;
use crate::policy::service::Family;
use crate::runtime::BgpState;

/// The hold time until the peer's OPEN (RFC 4271 8.2.2).
const OPENING: Duration = Duration::from_secs(240);

pub struct Session {
    config: BgpConfig,
    state: BgpState,
    input: BytesMut,
    output: Vec<u8>,
    context: BgpParsingContext,
    families: Vec<Family>,
    /// Zero for none.
    hold_time: Duration,
    last_heard: Instant,
    last_sent: Instant,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Incoming {
    Established,
    Update(Update),
}

impl Session {
    pub fn new(config: &BgpConfig, now: Instant) -> Self {
        Self {
            config: config.clone(),
            state: BgpState::OpenSent,
            input: BytesMut::new(),
            output: message::encode(&message::open(config)),
            context: message::context(true),
            families: Vec::new(),
            hold_time: OPENING,
            last_heard: now,
            last_sent: now,
        }
    }

    pub fn state(&self) -> BgpState {
        self.state
    }

    /// Those that both sides offer.
    pub fn families(&self) -> &[Family] {
        &self.families
    }

    pub fn hold_time(&self) -> Duration {
        self.hold_time
    }

    pub fn handle_input(&mut self, bytes: &[u8]) {
        self.input.extend_from_slice(bytes);
    }

    /// Take from its front what has been sent.
    pub fn output(&mut self) -> &mut Vec<u8> {
        &mut self.output
    }

    /// What the next whole message brings. `None` when more input is needed.
    pub fn poll(&mut self, now: Instant) -> Result<Option<Incoming>, Reset> {
        while let Some((kind, length)) = message::frame(&self.input)? {
            let mut body = self.input.split_to(length);
            body.advance(HEADER_LENGTH);
            self.last_heard = now;
            match (self.state, kind) {
                (_, Kind::Notification) => return Err(message::read_notification(&body)),
                (BgpState::OpenSent, Kind::Open) => {
                    self.accept(&message::read_open(&body)?, now)?
                }
                (BgpState::OpenConfirm, Kind::Keepalive) => {
                    self.state = BgpState::Established;
                    return Ok(Some(Incoming::Established));
                }
                // We have nothing to send again.
                (BgpState::Established, Kind::Keepalive | Kind::RouteRefresh) => {}
                (BgpState::Established, Kind::Update) => {
                    let update = Update::read(&body, &mut self.context);
                    if !update.as_ref().is_ok_and(|update| update.fault.is_none()) {
                        // RFC 7606 6.
                        log::debug!("the malformed UPDATE, after its header: {body:x}");
                    }
                    return update.map(|update| Some(Incoming::Update(update)));
                }
                (state, kind) => {
                    let error = FiniteStateMachineError::Unspecific { value: [].into() };
                    let reason = format!("the peer sent {kind:?} in state {state}");
                    let error = BgpNotificationMessage::FiniteStateMachineError(error);
                    return Err(Reset::new(error, reason));
                }
            }
        }
        Ok(None)
    }

    /// RFC 4271 6.2, and RFC 6286 2.2 for the identifier.
    fn accept(&mut self, open: &BgpOpenMessage, now: Instant) -> Result<(), Reset> {
        let refuse =
            |error, why| Err(Reset::new(BgpNotificationMessage::OpenMessageError(error), why));
        let (theirs, ours) = (open.my_asn4(), self.config.asn);
        if theirs != ours.get() {
            let why = format!("the peer is in AS {theirs}, and bgp.asn is {ours}: it must be iBGP");
            return refuse(OpenMessageError::BadPeerAs { value: [].into() }, why);
        }
        if open.bgp_id() == self.config.router_id {
            let why =
                format!("the peer has our identifier, {}; change bgp.router-id", open.bgp_id());
            return refuse(OpenMessageError::BadBgpIdentifier { value: [].into() }, why);
        }
        let (mut offered, mut has_four_octet_asns) = (Vec::new(), false);
        for capability in open.capabilities() {
            match capability {
                BgpCapability::MultiProtocolExtensions(it) => offered.push(it.address_type()),
                BgpCapability::FourOctetAs(_) => has_four_octet_asns = true,
                _ => {}
            }
        }
        // A peer that names no family has IPv4's.
        offered.extend(offered.is_empty().then_some(message::address_type(Family::Ipv4)));
        let is_offered = |family: &Family| offered.contains(&message::address_type(*family));
        self.families = Family::BOTH.into_iter().filter(is_offered).collect();
        self.context = message::context(has_four_octet_asns);
        self.hold_time = Duration::from_secs(open.hold_time().min(self.config.hold_time).into());
        self.state = BgpState::OpenConfirm;
        self.keep_alive(now);
        Ok(())
    }

    fn keep_alive(&mut self, now: Instant) {
        // A peer that does not read is not queued for without end.
        if self.output.len() < 1024 {
            self.output.extend(message::encode(&BgpMessage::KeepAlive));
        }
        self.last_sent = now;
    }

    fn keepalive_due(&self) -> Option<Instant> {
        (self.state != BgpState::OpenSent).then(|| self.last_sent + self.hold_time / 3)
    }

    /// `is_drained` is whether all that has arrived has been polled: only then is silence the peer's.
    pub fn handle_time(&mut self, now: Instant, is_drained: bool) -> Result<(), Reset> {
        if self.hold_time.is_zero() {
            return Ok(());
        }
        if is_drained && now >= self.last_heard + self.hold_time {
            let error = HoldTimerExpiredError::Unspecific { sub_code: 0, value: [].into() };
            let reason = format!("the peer was silent for {} s", self.hold_time.as_secs());
            return Err(Reset::new(BgpNotificationMessage::HoldTimerExpiredError(error), reason));
        }
        if self.keepalive_due().is_some_and(|due| due <= now) {
            self.keep_alive(now);
        }
        Ok(())
    }

    pub fn deadline(&self) -> Option<Instant> {
        let deadlines = self.keepalive_due().into_iter().chain([self.last_heard + self.hold_time]);
        deadlines.min().filter(|_| !self.hold_time.is_zero())
    }
}
