//! The bidirectional SR association, type 8, by the rules that RFC 9059 has for its double-sided
//! one. Each head end holds the direction that starts at it.

use super::Incoming;
use crate::lsp::{Part, Refusal, Spec};
use crate::wire::{BidirectionalFlags, ErrorCode, SetupType, Tlv, find_tlv};

const NOT_OURS: &str = "the LSP back starts at the other head end; give it as a reverse path";

pub(super) fn read(tlvs: &[Tlv], spec: &Spec, incoming: &Incoming) -> Result<Part, Refusal> {
    if !spec.endpoint.is_unspecified() && spec.endpoint == incoming.reported_source {
        return Err(Refusal::new(ErrorCode::CANNOT_JOIN, NOT_OURS));
    }
    // Section 4.2: without the TLV it is the forward LSP, and not co-routed.
    let flags = find_tlv!(tlvs, Tlv::Bidirectional).copied().unwrap_or_default();
    Ok(Part::Bidirectional(flags & BidirectionalFlags::all()))
}

/// Section 5.7, for an LSP that is in so many of these groups.
pub(super) fn check_member(spec: &Spec, groups: usize) -> Result<(), Refusal> {
    if groups > 1 {
        let reason = "an LSP is in one bidirectional group";
        return Err(Refusal::new(ErrorCode::BIDIRECTIONAL_GROUP_MISMATCH, reason));
    }
    if ![SetupType::SR_MPLS, SetupType::SRV6].contains(&spec.setup_type) {
        let reason = format!("a bidirectional SR group takes no LSP of {}", spec.setup_type);
        return Err(Refusal::new(ErrorCode::BIDIRECTIONAL_SETUP_TYPE, reason));
    }
    Ok(())
}

/// Section 5.7: what is wrong with two LSPs of one head end in one group.
pub(super) fn second_member(
    (spec, ours): (&Spec, BidirectionalFlags),
    (other, theirs): (&Spec, BidirectionalFlags),
) -> Refusal {
    let differences = ours ^ theirs;
    if !differences.contains(BidirectionalFlags::REVERSE) {
        Refusal::new(ErrorCode::DIRECTION_MISMATCH, "has the same direction")
    } else if differences.contains(BidirectionalFlags::CO_ROUTED) {
        Refusal::new(ErrorCode::CO_ROUTING_MISMATCH, "only one of the two is co-routed")
    } else if (spec.source, spec.destination()) != (other.destination(), other.source) {
        Refusal::new(ErrorCode::BIDIRECTIONAL_ENDS_MISMATCH, "does not run the opposite way")
    } else {
        Refusal::new(ErrorCode::CANNOT_JOIN, NOT_OURS)
    }
}
