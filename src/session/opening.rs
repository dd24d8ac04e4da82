//! The exchange of Opens (RFC 5440 6.2, and the OpenWait and KeepWait states of its appendix A).

use super::{Capabilities, Offer};
use crate::wire::{
    AssociationRange, AssociationType, Body, ErrorCode, Message, MessageType, Open,
    SetupTypeCapability, Tlv, Version, find_tlv,
};

/// The timers of an Open, in seconds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Liveness {
    pub keepalive: u8,
    pub dead: u8,
}

impl Liveness {
    pub fn new(keepalive: u8, dead: Option<u8>) -> Self {
        Self { keepalive, dead: dead.unwrap_or(keepalive.saturating_mul(4)) }
    }

    fn of(open: &Open) -> Self {
        Self { keepalive: open.keepalive, dead: open.dead_timer }
    }

    /// How many seconds of silence end the session with a peer that announced these timers.
    pub fn patience(self) -> Option<u64> {
        match (self.keepalive, self.dead) {
            // RFC 5440 7.3.
            (0, _) | (_, 0) => None,
            // Pola multiplies by four in eight bits; no live peer could meet the result.
            (keepalive, dead) if dead < keepalive => Some(4 * u64::from(keepalive)),
            (_, dead) => Some(dead.into()),
        }
    }
}

/// What an acceptable Open said.
#[derive(Debug, Clone, Copy, Default)]
pub struct Remote {
    pub liveness: Liveness,
    pub capabilities: Capabilities,
    /// Without PATH-SETUP-TYPE-CAPABILITY, other setup types may be inferred (RFC 8408 5).
    pub lists_setup_types: bool,
}

/// What to do about a message that arrived before the session is up.
pub enum Step {
    Wait,
    Send(Message),
    Fail(Option<ErrorCode>, String),
}

pub struct Opening {
    pub local: Liveness,
    /// RemoteOK.
    pub remote: Option<Remote>,
    /// What the PCE's Open offers, acceptable or not.
    pub offered: Option<Capabilities>,
    /// LocalOK.
    pub acknowledged: bool,
    offer: Offer,
    session_id: u8,
    peer_keepalive: [u8; 2],
    proposed: bool,
    followed_proposal: bool,
}

impl Opening {
    pub fn new(offer: Offer, local: Liveness, peer_keepalive: [u8; 2], session_id: u8) -> Self {
        let (remote, acknowledged, proposed, followed_proposal) = (None, false, false, false);
        Self {
            local: offer.profile.liveness(local),
            remote,
            offered: None,
            acknowledged,
            offer,
            session_id,
            peer_keepalive,
            proposed,
            followed_proposal,
        }
    }

    pub fn open(&self) -> Message {
        let open = Open {
            version: Version::CURRENT,
            keepalive: self.local.keepalive,
            dead_timer: self.local.dead,
            session_id: self.session_id,
            tlvs: self.offer.tlvs(),
        };
        Message::new(MessageType::OPEN, [Body::Open(open)])
    }

    pub fn handle(&mut self, message: &Message) -> Step {
        let invalid = |why| Step::Fail(Some(ErrorCode::INVALID_OPEN), why);
        if let Some(fault) = message.fault() {
            // RFC 8408 3 gives one TLV an error of its own.
            let in_setup_types = fault.tlv == Some(SetupTypeCapability::TYPE);
            let code =
                if in_setup_types { ErrorCode::MALFORMED_OBJECT } else { ErrorCode::INVALID_OPEN };
            return Step::Fail(
                Some(code),
                format!("the PCE's {} is malformed: {fault}", message.kind),
            );
        }
        let opens: Vec<_> = message
            .bodies()
            .filter_map(|body| if let Body::Open(open) = body { Some(open) } else { None })
            .collect();
        match (message.kind, &opens[..]) {
            (MessageType::OPEN, [open]) if self.remote.is_none() => self.handle_open(open),
            // A PCE that we sent a proposal to may acknowledge our Open before its second one.
            (MessageType::KEEPALIVE, _) if self.remote.is_some() || self.proposed => {
                self.acknowledged = true;
                Step::Wait
            }
            (MessageType::ERROR, opens) => self.handle_error(message, opens.first().copied()),
            (MessageType::OPEN, _) => invalid("the PCE's Open is repeated or invalid".into()),
            (kind, _) => {
                invalid(format!("the PCE sent message {kind} before the session was open"))
            }
        }
    }

    fn handle_open(&mut self, open: &Open) -> Step {
        let fail =
            |code: ErrorCode| Step::Fail(Some(code), format!("we refused the PCE's Open: {code}"));
        if open.version != Version::CURRENT {
            return fail(ErrorCode::VERSION);
        }
        let capabilities = match Capabilities::of_open(open, &self.offer.codepoints) {
            Ok(capabilities) => capabilities,
            Err(code) => return fail(code),
        };
        let ranges = find_tlv!(open.tlvs, Tlv::AssociationRanges);
        if ranges.is_some_and(|ranges| !are_sound(ranges, self.offer.capabilities)) {
            return fail(ErrorCode::INVALID_OPEN);
        }
        self.offered = Some(capabilities);
        let lists_setup_types = find_tlv!(open.tlvs, Tlv::SetupTypeCapability).is_some();
        let common = capabilities & self.offer.capabilities & Capabilities::SETUP_TYPES;
        if lists_setup_types && common.is_empty() {
            return fail(ErrorCode::MISMATCHED_SETUP_TYPE);
        }
        let keepalive = open.keepalive.clamp(self.peer_keepalive[0], self.peer_keepalive[1]);
        if keepalive != open.keepalive {
            if std::mem::replace(&mut self.proposed, true) {
                return fail(ErrorCode::STILL_UNACCEPTABLE);
            }
            let dead_timer = Liveness::new(keepalive, None).dead;
            let proposal = Open { keepalive, dead_timer, tlvs: Vec::new(), ..*open };
            let objects = [Body::error(ErrorCode::NEGOTIABLE), Body::Open(proposal)];
            return Step::Send(Message::new(MessageType::ERROR, objects));
        }
        self.remote =
            Some(Remote { liveness: Liveness::of(open), capabilities, lists_setup_types });
        Step::Send(Message::new(MessageType::KEEPALIVE, []))
    }

    fn handle_error(&mut self, message: &Message, proposal: Option<&Open>) -> Step {
        let negotiable = message.errors().any(|code| code == ErrorCode::NEGOTIABLE);
        let Some(proposal) = proposal.filter(|_| negotiable).map(Liveness::of) else {
            return Step::Fail(
                None,
                format!("the PCE refused the session: {}", message.errors_in_words()),
            );
        };
        let Liveness { keepalive, dead } = proposal;
        let workable = dead == 0 || keepalive == 0 || dead > keepalive;
        if !workable || std::mem::replace(&mut self.followed_proposal, true) {
            let why = format!(
                "we refused the PCE's proposal of keepalive {keepalive}, dead timer {dead}"
            );
            return Step::Fail(Some(ErrorCode::PROPOSAL_REFUSED), why);
        }
        self.local = proposal;
        Step::Send(self.open())
    }
}

/// RFC 8697 5.1. Of our types, only these two have IDs that an operator configures.
fn are_sound(ranges: &[AssociationRange], ours: Capabilities) -> bool {
    let is_ours =
        |kind: &_| Capabilities::of_association(*kind).is_some_and(|it| ours.contains(it));
    let kinds = [AssociationType::DISJOINT, AssociationType::BIDIRECTIONAL_SR];
    kinds.into_iter().filter(is_ours).all(|kind| {
        let spans = ranges.iter().filter(|range| range.kind == kind);
        let mut spans: Vec<_> = spans
            .map(|it| (u32::from(it.start), u32::from(it.start) + u32::from(it.range)))
            .collect();
        spans.sort_unstable();
        spans.iter().all(|(start, end)| 0 < *start && start < end && *end <= 0xFFFF)
            && spans.is_sorted_by(|earlier, later| earlier.1 <= later.0)
    })
}
