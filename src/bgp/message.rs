//! Framing, and every message but UPDATE (RFC 4271 4).

use netgauze_bgp_pkt::BgpMessage;
use netgauze_bgp_pkt::capabilities::{
    BgpCapability, ExtendedNextHopEncoding, ExtendedNextHopEncodingCapability,
    FourOctetAsCapability, GracefulRestartCapability, MultiProtocolExtensionsCapability,
};
use netgauze_bgp_pkt::notification::{BgpNotificationMessage, MessageHeaderError};
use netgauze_bgp_pkt::open::{BgpOpenMessage, BgpOpenMessageParameter};
use netgauze_bgp_pkt::wire::deserializer::BgpParsingContext;
use netgauze_iana::address_family::{AddressFamily, AddressType};
use netgauze_parse_utils::WritablePdu;
use netgauze_parse_utils::reader::SliceReader;
use netgauze_parse_utils::traits::ParseFromWithOneInput;

use crate::config::BgpConfig;
use crate::policy::service::Family;

pub const HEADER_LENGTH: usize = 19;
const MAX_LENGTH: usize = 4096;
/// Stands for a number that two octets cannot hold (RFC 6793 9).
const AS_TRANS: u16 = 23_456;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Open,
    Update,
    Notification,
    Keepalive,
    RouteRefresh,
}

/// Why a session ends, and what the peer is told.
#[derive(Debug)]
pub struct Reset {
    pub reason: String,
    notification: Option<BgpNotificationMessage>,
}

impl Reset {
    pub(super) fn new(notification: BgpNotificationMessage, reason: impl ToString) -> Self {
        Self { reason: reason.to_string(), notification: Some(notification) }
    }

    pub(super) fn silent(reason: impl ToString) -> Self {
        Self { reason: reason.to_string(), notification: None }
    }

    pub fn farewell(&self) -> Vec<u8> {
        let message = self.notification.clone().map(BgpMessage::Notification);
        message.map(|message| encode(&message)).unwrap_or_default()
    }
}

pub fn encode(message: &BgpMessage) -> Vec<u8> {
    let mut bytes = Vec::new();
    // Only a message that is too long fails: a NOTIFICATION that quotes a long one.
    message.write(&mut bytes).map(|()| bytes).unwrap_or_default()
}

pub fn address_type(family: Family) -> AddressType {
    if family == Family::Ipv4 { AddressType::Ipv4Unicast } else { AddressType::Ipv6Unicast }
}

pub fn open(config: &BgpConfig) -> BgpMessage {
    let unicast = |family| {
        let capability = MultiProtocolExtensionsCapability::new(address_type(family));
        BgpCapability::MultiProtocolExtensions(capability)
    };
    // An IPv4 prefix may lead to an IPv6 endpoint (RFC 8950).
    let over_ipv6 = ExtendedNextHopEncoding::new(AddressType::Ipv4Unicast, AddressFamily::IPv6);
    let capabilities = [
        unicast(Family::Ipv4),
        unicast(Family::Ipv6),
        BgpCapability::ExtendedNextHopEncoding(ExtendedNextHopEncodingCapability::new([over_ipv6])),
        // Without a family this only asks for End-of-RIB (RFC 4724 3).
        BgpCapability::GracefulRestartCapability(GracefulRestartCapability::new(
            false,
            false,
            0,
            [],
        )),
        BgpCapability::FourOctetAs(FourOctetAsCapability::new(config.asn.get())),
    ];
    let short_asn = config.asn.get().try_into().unwrap_or(AS_TRANS);
    let parameters = [BgpOpenMessageParameter::new_capabilities(capabilities)];
    BgpMessage::Open(BgpOpenMessage::new(short_asn, config.hold_time, config.router_id, parameters))
}

/// The kind and length of the first message, once all of it has come (RFC 4271 6.1).
pub fn frame(input: &[u8]) -> Result<Option<(Kind, usize)>, Reset> {
    let Some(&[ref marker @ .., high, low, code]) = input.first_chunk::<HEADER_LENGTH>() else {
        return Ok(None);
    };
    let refuse = |error, reason: String| {
        Err(Reset::new(BgpNotificationMessage::MessageHeaderError(error), reason))
    };
    if *marker != [0xFF; 16] {
        let error = MessageHeaderError::ConnectionNotSynchronized { value: [].into() };
        return refuse(error, "the peer does not speak BGP".into());
    }
    let (kind, lengths) = match code {
        1 => (Kind::Open, 29..=MAX_LENGTH),
        2 => (Kind::Update, 23..=MAX_LENGTH),
        3 => (Kind::Notification, 21..=MAX_LENGTH),
        4 => (Kind::Keepalive, HEADER_LENGTH..=HEADER_LENGTH),
        5 => (Kind::RouteRefresh, HEADER_LENGTH..=MAX_LENGTH),
        _ => {
            let error = MessageHeaderError::BadMessageType { value: [code].into() };
            return refuse(error, format!("the peer sent a message of unknown type {code}"));
        }
    };
    let length = usize::from(u16::from_be_bytes([high, low]));
    if !lengths.contains(&length) {
        let error = MessageHeaderError::BadMessageLength { value: [high, low].into() };
        return refuse(error, format!("the peer sent a message of type {code} and {length} bytes"));
    }
    Ok((input.len() >= length).then_some((kind, length)))
}

/// We have no use for a capability that we cannot read.
pub fn context(has_four_octet_asns: bool) -> BgpParsingContext {
    let (labels, add_path) = Default::default();
    BgpParsingContext::new(has_four_octet_asns, labels, add_path, false, false, false, true)
}

pub fn read_open(body: &[u8]) -> Result<BgpOpenMessage, Reset> {
    BgpOpenMessage::parse(&mut SliceReader::new(body), &mut context(true)).map_err(|error| {
        let reason = format!("the peer's OPEN is malformed: {error}");
        Reset::new(BgpNotificationMessage::OpenMessageError(error.into()), reason)
    })
}

/// The peer's NOTIFICATION in words (RFC 4271 4.5).
pub fn read_notification(body: &[u8]) -> Reset {
    let [code, subcode] = body.first_chunk().copied().unwrap_or_default();
    let meaning = match (code, subcode) {
        (1, _) => "message header error",
        (2, 2) => "it expects another AS number than bgp.asn",
        (2, 3) => "it refuses bgp.router-id",
        (2, 6) => "it refuses bgp.hold-time",
        (2, _) => "it refuses our OPEN",
        (3, _) => "UPDATE error",
        (4, _) => "its hold timer expired",
        (5, _) => "state machine error",
        (6, _) => "cease",
        _ => "unknown code",
    };
    Reset::silent(format!("the peer sent NOTIFICATION {code}/{subcode}: {meaning}"))
}
