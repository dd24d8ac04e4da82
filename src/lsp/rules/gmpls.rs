//! RFC 9504, with what it needs of RFC 8779: stateful GMPLS.

use std::net::IpAddr;

use super::{Incoming, Outgoing};
use crate::config::DataplaneKind;
use crate::lsp::{Refusal, Spec, SpecFlags};
use crate::session::{Capabilities, Terms};
use crate::wire::{
    Body, ErrorCode, ExtendedFlags, GeneralizedEndPoints, Hop, HopKind, Label, LabelSetAction,
    MessageType, Request, SetupType, Tlv, find_tlv,
};

fn end_points(request: &Request) -> Option<&GeneralizedEndPoints> {
    request.bodies().find_map(|body| match body {
        Body::GeneralizedEndPoints(ends) => Some(ends),
        _ => None,
    })
}

/// RFC 9504 7.1 and 7.4: what holds for every stateful request, deletions included.
pub fn admit(kind: MessageType, request: &Request, terms: &Terms) -> Result<(), Refusal> {
    let ends = end_points(request);
    if !request.extended_flags().has(ExtendedFlags::GMPLS) {
        return ends.map_or(Ok(()), |_| Err(ErrorCode::GENERALIZED_END_POINTS.into()));
    }
    let (needed, code) = match kind {
        MessageType::UPDATE => (Capabilities::GMPLS_UPDATE, ErrorCode::GMPLS_UPDATE),
        _ => (Capabilities::GMPLS_INSTANTIATION, ErrorCode::GMPLS_INITIATION),
    };
    if !terms.ours.contains(needed) {
        return Err(Refusal::fatal(code, format!("{needed} is switched off")));
    }
    if !terms.has(Capabilities::GMPLS) {
        // RFC 8779 2.1.2.
        return Err(Refusal::fatal(ErrorCode::NO_GMPLS_CAPABILITY, "the PCE did not offer GMPLS"));
    }
    if !terms.has(needed | Capabilities::GMPLS_REPORT) {
        return Err(Refusal::new(
            code,
            format!("the PCE did not offer both {needed} and gmpls-report"),
        ));
    }
    let ends = ends.ok_or(ErrorCode::NO_END_POINTS)?;
    find_tlv!(ends.tlvs, Tlv::LabelRequest).map(drop).ok_or(ErrorCode::NO_LABEL_REQUEST.into())
}

pub(super) fn read(spec: &mut Spec, incoming: &Incoming) -> Result<(), Refusal> {
    let flags = incoming.request.extended_flags();
    // A PCRep has no such flags, and answers for the LSP as it is.
    let is_reply = incoming.is_reply();
    let is_gmpls =
        if is_reply { spec.has(SpecFlags::GMPLS) } else { flags.has(ExtendedFlags::GMPLS) };
    match incoming.before.map(|before| before.has(SpecFlags::GMPLS)) {
        Some(true) if !is_gmpls => {
            let reason = "a GMPLS LSP needs the G flag and generalized END-POINTS in every request";
            return Err(Refusal::new(ErrorCode::NO_END_POINTS, reason));
        }
        Some(false) if is_gmpls => return Err(Refusal::unacceptable("the LSP is not a GMPLS LSP")),
        _ => {}
    }
    let Some(ends) = end_points(incoming.request) else { return Ok(()) };
    if !is_gmpls {
        return Err(ErrorCode::GENERALIZED_END_POINTS.into());
    }
    let addresses = addresses(ends)?;
    let is_old = |tlv: &Tlv| matches!(tlv, Tlv::LabelSet(set) if set.old);
    if incoming.kind == MessageType::INITIATE && ends.tlvs.iter().any(is_old) {
        return Err(ErrorCode::NEEDLESS_OLD_LABEL.into());
    }
    let wanted = find_tlv!(ends.tlvs, Tlv::LabelRequest).ok_or(ErrorCode::NO_LABEL_REQUEST)?;
    match incoming.before {
        None => (spec.source, spec.endpoint) = addresses,
        Some(before)
            if addresses.1 != before.destination() || Some(*wanted) != before.label_request() =>
        {
            return Err(Refusal::unacceptable(
                "an LSP's destination and label request cannot change",
            ));
        }
        Some(_) => {}
    }
    if !is_reply {
        spec.flags |= SpecFlags::GMPLS;
        spec.flags.set(SpecFlags::BIDIRECTIONAL, flags.has(ExtendedFlags::BIDIRECTIONAL));
        spec.granularity = flags.granularity();
    }
    Ok(())
}

/// RFC 8779 2.5.
fn addresses(ends: &GeneralizedEndPoints) -> Result<(IpAddr, IpAddr), Refusal> {
    if ends.endpoint_type != 0 {
        return Err(Refusal::new(
            ErrorCode::UNSUPPORTED_ENDPOINT_TYPE,
            "only point-to-point LSPs are supported",
        ));
    }
    let mut addresses: Vec<IpAddr> = Vec::new();
    for tlv in &ends.tlvs {
        match tlv {
            Tlv::Ipv4Address(address) => addresses.push((*address).into()),
            Tlv::Ipv6Address(address) => addresses.push((*address).into()),
            Tlv::UnnumberedEndpoint(end) => addresses.push(end.router_id.into()),
            Tlv::LabelSet(set) if set.old && set.loose => {
                return Err(ErrorCode::LOOSE_OLD_LABEL.into());
            }
            Tlv::LabelSet(set)
                if set.old
                    && (set.action != LabelSetAction::INCLUDE_LIST || set.labels.len() != 1) =>
            {
                return Err(ErrorCode::BAD_OLD_LABEL.into());
            }
            Tlv::LabelRequest(_) | Tlv::LabelSet(_) => {}
            _ => return Err(ErrorCode::UNSUPPORTED_ENDPOINT_TLV.into()),
        }
    }
    match addresses[..] {
        [source, destination] => Ok((source, destination)),
        _ => Err(Refusal::new(
            ErrorCode::MALFORMED_OBJECT,
            "END-POINTS must name exactly two endpoints",
        )),
    }
}

/// Without a host's data plane there is only Linux, which switches packets and signals nothing.
pub(super) fn check(spec: &Spec, dataplane: DataplaneKind) -> Result<(), Refusal> {
    let is_sr = spec.setup_type != SetupType::RSVP_TE;
    if dataplane == DataplaneKind::Host || is_sr && !spec.has(SpecFlags::GMPLS) {
        return Ok(());
    }
    let needs_host =
        |what: String| Refusal::unacceptable(format!("{what}; that takes a host's data plane"));
    match spec.label_request() {
        None => return Err(needs_host("headend does not signal RSVP-TE".into())),
        Some(wanted) if !wanted.switching.is_packet() => {
            return Err(needs_host(format!("Linux cannot switch {}", wanted.switching)));
        }
        Some(_) => {}
    }
    if !is_sr && spec.path.iter().any(|list| first_label(&list.hops).is_none()) {
        return Err(needs_host("the path has no explicit label for its first link".into()));
    }
    if dataplane == DataplaneKind::None {
        return Ok(());
    }
    if spec.has(SpecFlags::BIDIRECTIONAL) {
        return Err(needs_host("headend installs only the forward direction in Linux".into()));
    }
    let protection = spec.bodies().find_map(|body| match body {
        Body::Lspa(lspa) => find_tlv!(lspa.tlvs, Tlv::Protection),
        _ => None,
    });
    // Link flags 0x01 and 0x02 accept extra traffic and unprotected links (RFC 3471 7.1).
    match protection {
        Some(wanted) if wanted.secondary => Err(ErrorCode::UNSUPPORTED_SECONDARY.into()),
        Some(wanted) if wanted.lsp_flags | wanted.segment_flags != 0 => {
            Err(ErrorCode::UNSUPPORTED_PROTECTION.into())
        }
        Some(wanted) if wanted.link_flags != 0 && wanted.link_flags & 0x3 == 0 => {
            Err(ErrorCode::UNSUPPORTED_LINK_PROTECTION.into())
        }
        _ => Ok(()),
    }
}

/// Puts the LSP's source into END-POINTS that left it to us.
pub fn name_source(spec: &mut Spec) {
    let Some(Body::GeneralizedEndPoints(ends)) =
        spec.attributes.first_mut().map(|first| &mut first.body)
    else {
        return;
    };
    match (ends.tlvs.first_mut(), spec.source) {
        (Some(Tlv::UnnumberedEndpoint(end)), IpAddr::V4(source)) => end.router_id = source,
        (Some(end @ (Tlv::Ipv4Address(_) | Tlv::Ipv6Address(_))), source) => {
            *end = match source {
                IpAddr::V4(source) => Tlv::Ipv4Address(source),
                IpAddr::V6(source) => Tlv::Ipv6Address(source),
            }
        }
        _ => {}
    }
}

/// The downstream label that follows the first hop (RFC 3473 5.1.1).
pub fn first_label(hops: &[Hop]) -> Option<Label> {
    let (first, rest) = hops.split_first()?;
    let labels = rest.iter().take_while(|hop| matches!(hop.kind, HopKind::Label(_)));
    labels
        .filter_map(Hop::packet_label)
        .next()
        .filter(|_| !first.loose && first.address().is_some())
}

pub fn write(spec: &Spec, out: &mut Outgoing) {
    let bits = [
        (ExtendedFlags::GMPLS, spec.has(SpecFlags::GMPLS)),
        (ExtendedFlags::BIDIRECTIONAL, spec.has(SpecFlags::BIDIRECTIONAL)),
        (ExtendedFlags::GRANULARITY_HIGH, spec.granularity.0 & 0b10 != 0),
        (ExtendedFlags::GRANULARITY_LOW, spec.granularity.0 & 0b01 != 0),
    ];
    bits.into_iter().filter(|(_, set)| *set).for_each(|(bit, _)| out.extended_flags.set(bit));
}
