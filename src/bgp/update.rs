//! An UPDATE as prefixes, next hops and colours, with the error handling of RFC 7606.
//!
//! The parser is given one attribute at a time, since after a malformed one it would lose its place.

use std::net::{IpAddr, Ipv6Addr};
use std::num::NonZeroU32;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use netgauze_bgp_pkt::community::{ExtendedCommunity, TransitiveOpaqueExtendedCommunity};
use netgauze_bgp_pkt::iana::PathAttributeType as Type;
use netgauze_bgp_pkt::notification::{BgpNotificationMessage, UpdateMessageError};
use netgauze_bgp_pkt::path_attribute::{PathAttribute, PathAttributeValue};
use netgauze_bgp_pkt::wire::deserializer::BgpParsingContext;
use netgauze_bgp_pkt::wire::deserializer::path_attribute::{
    AsPathParsingError, PathAttributeParsingError,
};
use netgauze_parse_utils::reader::SliceReader;
use netgauze_parse_utils::traits::{ParseFrom, ParseFromWithOneInput};

use super::message::Reset;
use crate::policy::service::{Color, ColorOnly, Family};

const OPTIONAL: u8 = 0x80;
const TRANSITIVE: u8 = 0x40;
const EXTENDED_LENGTH: u8 = 0x10;
/// The subtype of the Color extended community (RFC 9012 4.3).
const COLOR: u8 = 0x0B;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Update {
    pub withdrawn: Vec<IpNet>,
    pub announced: Vec<Announcement>,
    pub colors: Vec<Color>,
    pub end_of_rib: Option<Family>,
    /// Why what it announces is among the withdrawn.
    pub fault: Option<String>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Announcement {
    pub next_hop: IpAddr,
    pub prefixes: Vec<IpNet>,
}

struct Attribute<'a> {
    flags: u8,
    code: u8,
    value: &'a [u8],
    whole: &'a [u8],
}

fn reset(error: UpdateMessageError, why: &str) -> Reset {
    let reason = format!("the peer's UPDATE is malformed: {why}");
    Reset::new(BgpNotificationMessage::UpdateMessageError(error), reason)
}

fn malformed_list(why: &str) -> Reset {
    reset(UpdateMessageError::MalformedAttributeList { value: [].into() }, why)
}

/// A field that two octets give the length of, and what follows it.
fn counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u16::from_be_bytes(*length).into())
}

fn next_attribute<'a>(bytes: &mut &'a [u8]) -> Option<Attribute<'a>> {
    let (&[flags, code], rest) = bytes.split_first_chunk()?;
    let (value, rest) = match flags & EXTENDED_LENGTH {
        0 => rest.get(1..)?.split_at_checked(rest[0].into())?,
        _ => counted(rest)?,
    };
    let whole = bytes.split_off(..bytes.len() - rest.len())?;
    Some(Attribute { flags, code, value, whole })
}

/// RFC 7606 5.3. The bits after a prefix's length count for nothing (RFC 4271 4.3).
fn prefixes(family: Family, bytes: &[u8]) -> Option<Vec<IpNet>> {
    let (mut reader, mut prefixes) = (SliceReader::new(bytes), Vec::new());
    while !reader.is_empty() {
        let prefix: IpNet = match family {
            Family::Ipv4 => <Ipv4Net as ParseFrom>::parse(&mut reader).ok()?.into(),
            Family::Ipv6 => <Ipv6Net as ParseFrom>::parse(&mut reader).ok()?.into(),
        };
        prefixes.push(prefix.trunc());
    }
    Some(prefixes)
}

/// The type is in the first two bits of the flags, and 3 counts as 0 (RFC 9830 3).
fn color(community: &ExtendedCommunity) -> Option<Color> {
    use TransitiveOpaqueExtendedCommunity::Unassigned;
    let &ExtendedCommunity::TransitiveOpaque(Unassigned { sub_type: COLOR, value }) = community
    else {
        return None;
    };
    let [flags, _, number @ ..] = value;
    let color_only = match flags >> 6 {
        1 => ColorOnly::NullEndpoint,
        2 => ColorOnly::AnyEndpoint,
        _ => ColorOnly::No,
    };
    Some(Color { value: NonZeroU32::new(u32::from_be_bytes(number))?, color_only })
}

/// What has been read of one message's attributes.
struct Reader<'a> {
    context: &'a mut BgpParsingContext,
    update: Update,
    seen: Vec<u8>,
    next_hop: Option<IpAddr>,
}

impl Update {
    /// `body` follows the header. An error is one that ends the session.
    pub fn read(body: &[u8], context: &mut BgpParsingContext) -> Result<Self, Reset> {
        let fields = counted(body).and_then(|(withdrawn, rest)| Some((withdrawn, counted(rest)?)));
        let (withdrawn, (mut attributes, nlri)) =
            fields.ok_or_else(|| malformed_list("its lengths exceed the message"))?;
        let network_field = |bytes| {
            let error = UpdateMessageError::InvalidNetworkField { value: [].into() };
            prefixes(Family::Ipv4, bytes).ok_or_else(|| reset(error, "a prefix cannot be read"))
        };
        let (withdrawn, nlri) = (network_field(withdrawn)?, network_field(nlri)?);
        let end_of_rib = (body == [0; 4]).then_some(Family::Ipv4);
        let update = Self { withdrawn, end_of_rib, ..Self::default() };
        let mut reader = Reader { context, update, seen: Vec::new(), next_hop: None };
        while !attributes.is_empty() {
            let Some(attribute) = next_attribute(&mut attributes) else {
                // Prefixes that cannot be found cannot be withdrawn (RFC 7606 3 j).
                if matches!(attributes.get(1).map(|code| Type::try_from(*code)), Some(Ok(it)) if is_nlri(it))
                {
                    return Err(malformed_list("its prefixes overrun the attributes"));
                }
                reader.note("an attribute overruns the others' length".into());
                break;
            };
            reader.take(&attribute)?;
        }
        reader.finish(nlri)
    }
}

fn is_nlri(kind: Type) -> bool {
    matches!(kind, Type::MpReachNlri | Type::MpUnreachNlri)
}

impl Reader<'_> {
    fn note(&mut self, fault: String) {
        self.update.fault.get_or_insert(fault);
    }

    fn has(&self, kind: Type) -> bool {
        self.seen.contains(&kind.into())
    }

    fn take(&mut self, attribute: &Attribute) -> Result<(), Reset> {
        // RFC 7606 3 g.
        let is_repeated = self.seen.contains(&attribute.code);
        self.seen.extend((!is_repeated).then_some(attribute.code));
        match Type::try_from(attribute.code) {
            Ok(kind) if is_nlri(kind) && is_repeated => {
                return Err(malformed_list("a multiprotocol attribute is repeated"));
            }
            _ if is_repeated => {}
            Ok(kind) if is_nlri(kind) => self.take_nlri(kind, attribute).ok_or_else(|| {
                let value = attribute.whole.into();
                reset(UpdateMessageError::OptionalAttributeError { value }, &format!("bad {kind}"))
            })?,
            // RFC 7606 7, and RFC 8092 6.
            Ok(
                kind @ (Type::Origin
                | Type::AsPath
                | Type::NextHop
                | Type::MultiExitDiscriminator
                | Type::LocalPreference
                | Type::Communities
                | Type::OriginatorId
                | Type::ClusterList
                | Type::ExtendedCommunities
                | Type::ExtendedCommunitiesIpv6
                | Type::LargeCommunities),
            ) => self.take_plain(kind, attribute),
            // Wrong flags are a fault, and a wrong length only has it discarded (RFC 7606 3 c, f).
            Ok(kind @ (Type::AtomicAggregate | Type::Aggregator)) => {
                let proper = if kind == Type::Aggregator { OPTIONAL } else { 0 } | TRANSITIVE;
                if attribute.flags & (OPTIONAL | TRANSITIVE) != proper {
                    self.note(format!("its {kind} has the wrong flags"));
                }
            }
            _ if attribute.flags & OPTIONAL == 0 => {
                let value = attribute.whole.into();
                let why = format!("attribute {} is not optional, and unknown", attribute.code);
                return Err(reset(
                    UpdateMessageError::UnrecognizedWellKnownAttribute { value },
                    &why,
                ));
            }
            _ => {}
        }
        Ok(())
    }

    fn take_plain(&mut self, kind: Type, attribute: &Attribute) {
        if attribute.value.is_empty() && kind != Type::AsPath {
            return self.note(format!("its {kind} is empty"));
        }
        match PathAttribute::parse(&mut SliceReader::new(attribute.whole), &mut *self.context) {
            Ok(read) => match read.value() {
                PathAttributeValue::NextHop(it) => self.next_hop = Some(it.next_hop().into()),
                PathAttributeValue::ExtendedCommunities(all) => {
                    self.update.colors.extend(all.communities().iter().filter_map(color))
                }
                _ => {}
            },
            // The parser does not know a confederation's segments (RFC 5065 3).
            Err(PathAttributeParsingError::AsPathError(
                AsPathParsingError::UndefinedAsPathSegmentType { code: 3 | 4, .. },
            )) => {}
            Err(error) => self.note(format!("its {kind} is malformed: {error}")),
        }
    }

    /// RFC 4760 3 and 4. `None` if it is malformed (RFC 7606 5.3 and 7.11).
    fn take_nlri(&mut self, kind: Type, attribute: &Attribute) -> Option<()> {
        (attribute.flags & (OPTIONAL | TRANSITIVE) == OPTIONAL).then_some(())?;
        let (family, rest) = match attribute.value.split_first_chunk()? {
            ([0, 1, 1], rest) => (Family::Ipv4, rest),
            ([0, 2, 1], rest) => (Family::Ipv6, rest),
            _ => return Some(()),
        };
        if kind == Type::MpUnreachNlri {
            self.update.withdrawn.extend(prefixes(family, rest)?);
            self.update.end_of_rib = rest.is_empty().then_some(family);
            return Some(());
        }
        let (length, rest) = rest.split_first()?;
        let (next_hop, rest) = rest.split_at_checked((*length).into())?;
        let next_hop: IpAddr = match (family, length) {
            (Family::Ipv4, 4) => <[u8; 4]>::try_from(next_hop).ok()?.into(),
            // A link-local address may follow the global one.
            (_, 16 | 32) => Ipv6Addr::from(*next_hop.first_chunk::<16>()?).into(),
            _ => return None,
        };
        let prefixes = prefixes(family, rest.get(1..)?)?;
        self.update.announced.push(Announcement { next_hop, prefixes });
        Some(())
    }

    fn finish(mut self, nlri: Vec<IpNet>) -> Result<Update, Reset> {
        let announces = !nlri.is_empty() || self.has(Type::MpReachNlri);
        if let Some(fault) = self.update.fault.as_ref().filter(|_| !announces) {
            // RFC 7606 5.2.
            return Err(malformed_list(fault));
        }
        let mandatory = [Type::Origin, Type::AsPath].into_iter().filter(|_| announces);
        let mut mandatory = mandatory.chain((!nlri.is_empty()).then_some(Type::NextHop));
        if let Some(missing) = mandatory.find(|kind| !self.has(*kind)) {
            self.note(format!("it has no {missing}"));
        }
        let mut update = self.update;
        let is_alone = self.seen.len() <= 1 && update.withdrawn.is_empty() && !announces;
        update.end_of_rib.take_if(|_| !is_alone);
        match self.next_hop.filter(|_| update.fault.is_none()) {
            _ if nlri.is_empty() => {}
            Some(next_hop) => update.announced.push(Announcement { next_hop, prefixes: nlri }),
            None => update.withdrawn.extend(nlri),
        }
        if update.fault.is_some() {
            update.withdrawn.extend(update.announced.drain(..).flat_map(|it| it.prefixes));
        }
        Ok(update)
    }
}
