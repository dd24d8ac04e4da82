//! RFC 8800: the disjoint association. Keeping the paths apart is the PCE's work.

use crate::lsp::{Part, Refusal};
use crate::wire::{DisjointFlags, ErrorCode, Objective, Tlv, find_tlv, flag_names};

/// Section 5.3.
const OBJECTIVES: [Objective; 3] =
    [Objective::MIN_SHARED_LINKS, Objective::MIN_SHARED_SRLGS, Objective::MIN_SHARED_NODES];

pub(super) fn read(tlvs: &[Tlv]) -> Result<Part, Refusal> {
    let wanted = *find_tlv!(tlvs, Tlv::Disjointness).ok_or(ErrorCode::NO_DISJOINTNESS)?;
    // Section 5.2: T means nothing in a status.
    let achieved = find_tlv!(tlvs, Tlv::DisjointnessStatus)
        .map(|flags| *flags & (DisjointFlags::all() - DisjointFlags::STRICT));
    let objective = find_tlv!(tlvs, Tlv::Objectives).and_then(|codes| codes.first().copied());
    if let Some(objective) = objective.filter(|code| !OBJECTIVES.contains(code)) {
        let reason = format!("objective {objective} is not one for disjoint paths");
        return Err(Refusal::new(ErrorCode::INCOMPATIBLE_OBJECTIVE, reason));
    }
    Ok(Part::Disjoint { wanted: wanted & DisjointFlags::all(), achieved, objective })
}

/// Section 5.1: members differ in P alone.
pub(super) fn check(ours: DisjointFlags, theirs: DisjointFlags) -> Result<(), Refusal> {
    if ours - DisjointFlags::SHORTEST == theirs - DisjointFlags::SHORTEST {
        return Ok(());
    }
    let reason = format!("has the flags [{}]", flag_names(theirs).join(", "));
    Err(Refusal::new(ErrorCode::ASSOCIATION_MISMATCH, reason))
}
