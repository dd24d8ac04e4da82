//! RFC 8745: the path protection association. It tells PCEs which LSP protects which. The traffic
//! follows the policy's preferences.

use crate::lsp::{Part, Refusal, Spec};
use crate::session::{Capabilities, Terms};
use crate::wire::{ErrorCode, PathProtection, PlspId, ProtectionType, Tlv, find_tlv};

pub(super) fn read(tlvs: &[Tlv]) -> Result<Part, Refusal> {
    let Some(mut protection) = find_tlv!(tlvs, Tlv::PathProtection).copied() else {
        return Ok(Part::Protection(None));
    };
    // Section 3.2: S counts only beside P.
    protection.secondary &= protection.protecting;
    match protection.kind {
        ProtectionType::UNPROTECTED
        | ProtectionType::FULL_REROUTING
        | ProtectionType::REROUTING
        | ProtectionType::ONE_TO_N => Ok(Part::Protection(Some(protection))),
        kind => {
            let reason = format!("protection type {kind} is none of 0, 1, 2 and 4, which is 1:N");
            Err(Refusal::new(ErrorCode::UNSUPPORTED_PROTECTION_TYPE, reason))
        }
    }
}

/// Section 4.5. Each group is a tunnel, and an LSP has one Tunnel ID.
pub(super) fn in_two_groups() -> Refusal {
    Refusal::new(ErrorCode::ASSOCIATION_MISMATCH, "an LSP is in one path protection group")
}

/// Section 4.5, with 1 for the N of 1:N.
pub(super) fn check(
    (spec, ours): (&Spec, Option<PathProtection>),
    (other, theirs): (&Spec, Option<PathProtection>),
) -> Result<(), Refusal> {
    let is_open = spec.source.is_unspecified() || other.source.is_unspecified();
    if spec.destination() != other.destination() || !is_open && spec.source != other.source {
        return Err(Refusal::new(ErrorCode::PROTECTION_ENDS_MISMATCH, "has other ends"));
    }
    if let Some((_, theirs)) = ours.zip(theirs).filter(|(ours, theirs)| ours.kind != theirs.kind) {
        let reason = format!("has the protection type {}", theirs.kind);
        return Err(Refusal::new(ErrorCode::ASSOCIATION_MISMATCH, reason));
    }
    let (ours, theirs) = (ours.unwrap_or_default(), theirs.unwrap_or_default());
    match (ours.protecting, theirs.protecting) {
        (false, false) => Err(Refusal::new(ErrorCode::SURPLUS_MEMBER, "is its working LSP")),
        (true, true) if ours.kind == ProtectionType::ONE_TO_N => {
            Err(Refusal::new(ErrorCode::SURPLUS_MEMBER, "is its protecting LSP"))
        }
        _ => Ok(()),
    }
}

/// Section 3.1: the members of a group have one Tunnel ID. Groups count down from the last, as other
/// LSPs count up from the first. Our offer decides, since the PCE may begin to use the type later.
pub fn tunnel_id(spec: &Spec, terms: &Terms) -> Option<u16> {
    let group = spec.groups().iter().find(|group| matches!(group.part, Part::Protection(_)))?;
    terms.ours.contains(Capabilities::PROTECTION_ASSOCIATION).then_some(!group.key.id)
}

/// A member's LSP-ID sets it apart from all that have its Tunnel ID. Any other LSP's is 1.
pub fn identify(identifiers: &mut Tlv, tunnel_id: u16, id: PlspId) {
    let lsp_id = 2 + (id.0 % 0xFFFE) as u16;
    match identifiers {
        Tlv::Ipv4Identifiers(ids) => (ids.tunnel_id, ids.lsp_id) = (tunnel_id, lsp_id),
        Tlv::Ipv6Identifiers(ids) => (ids.tunnel_id, ids.lsp_id) = (tunnel_id, lsp_id),
        _ => {}
    }
}

/// Whether the LSP has other identifiers than it had, which RFC 8231 7.3.1 takes for another path.
pub fn changes_tunnel(former: &Spec, spec: &Spec, terms: &Terms) -> bool {
    tunnel_id(former, terms) != tunnel_id(spec, terms)
}
