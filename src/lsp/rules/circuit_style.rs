//! draft-ietf-pce-circuit-style-pcep-extensions: the lock, and strict paths.

use std::mem::discriminant;

use super::{Incoming, Outgoing};
use crate::lsp::{Refusal, Spec, SpecFlags};
use crate::path::{Path, SegmentList};
use crate::session::{Capabilities, Terms};
use crate::wire::*;

pub(super) fn read(spec: &mut Spec, incoming: &Incoming) -> Result<(), Refusal> {
    // A PCRep has no say in either.
    if incoming.is_reply() {
        return Ok(());
    }
    let terms = incoming.terms;
    let strict = incoming.request.extended_flags().has(ExtendedFlags::STRICT);
    if terms.has(Capabilities::STRICT_PATH) {
        spec.flags.set(SpecFlags::STRICT, strict);
    } else if strict {
        return Err(Refusal::new(
            ErrorCode::CAPABILITY,
            "the O flag is set, and strict-path was not negotiated",
        ));
    }

    let Some(lspa) = incoming.request.lspa() else { return Ok(()) };
    match find_tlv!(lspa.tlvs, Tlv::PathModification) {
        Some(_) if !terms.ours.contains(Capabilities::PATH_MODIFICATION) => {
            return Err(Refusal::new(ErrorCode::CAPABILITY, "path-modification is switched off"));
        }
        Some(tlv) => spec.lock = Some(tlv.flags & Lock::all()),
        // A PCE that does not know the TLV cannot mean anything by leaving it out.
        None if terms.has(Capabilities::PATH_MODIFICATION) => spec.lock = None,
        None => {}
    }
    Ok(())
}

/// Section 4.1: a strict path is made of adjacencies.
pub fn check_strict(spec: &Spec, path: &Path) -> Result<(), Refusal> {
    let is_vague = |hop: &&Hop| hop.loose || hop.nai().is_some_and(|nai| !nai.is_adjacency());
    match path.hops().find(is_vague) {
        Some(hop) if spec.has(SpecFlags::STRICT) => {
            Err(Refusal::unacceptable(format!("the path must be strict, and hop {hop} is not")))
        }
        _ => Ok(()),
    }
}

/// Section 4.2: under F, `proposed` passes only if it is `locked` in another encoding.
///
/// The result has the proposal's SIDs and the NAIs that were locked. Forgetting one, or learning
/// one, would let a PCE move the path in steps that each look harmless.
pub fn keep_locked(locked: &Path, proposed: &Path) -> Result<Path, Refusal> {
    let blocked = |why| Refusal::new(ErrorCode::MODIFICATION_BLOCKED, why);
    if locked.len() != proposed.len() {
        let (held, asked) = (locked.len(), proposed.len());
        return Err(blocked(format!(
            "the locked path has {held} segment lists, the new one {asked}"
        )));
    }
    let mut unmatched: Vec<_> = locked.iter().collect();
    let mut kept = Vec::new();
    for list in proposed.iter() {
        let Some(index) = unmatched.iter().position(|held| difference(held, list).is_none()) else {
            return Err(blocked(difference(unmatched[0], list).unwrap_or_default()));
        };
        let mut list = list.clone();
        for (hop, held) in list.hops.iter_mut().zip(&unmatched.remove(index).hops) {
            hop.set_nai(held.nai().copied());
        }
        kept.push(list);
    }
    let kept: Path = kept.into_iter().collect();
    Ok(if kept == *proposed { proposed.clone() } else { kept })
}

fn difference(held: &SegmentList, asked: &SegmentList) -> Option<String> {
    let mut pairs = held.hops.iter().zip(&asked.hops).enumerate();
    if let Some((index, (held, asked))) = pairs.find(|(_, (held, asked))| !is_same_hop(held, asked))
    {
        return Some(format!(
            "hop {} is locked to {held}, and {asked} is not shown to be the same",
            index + 1
        ));
    }
    let (held, asked) = (held.hops.len(), asked.hops.len());
    (held != asked).then(|| format!("the locked path has {held} hops, the new one {asked}"))
}

fn is_same_hop(held: &Hop, asked: &Hop) -> bool {
    let Some(sid) = held.sid() else { return held == asked };
    match (held.nai(), asked.nai()) {
        (Some(a), Some(b)) if a == b && a.is_adjacency() => true,
        // One SID cannot stand for two places.
        (Some(a), Some(b)) if a != b && discriminant(a) == discriminant(b) => false,
        _ => asked.sid() == Some(sid),
    }
}

/// Every PCE is told the flags in force, whether or not it offered the capability: one that does
/// not know the TLV ignores it (section 4.2).
pub(super) fn write(spec: &Spec, terms: &Terms, out: &mut Outgoing) {
    if spec.has(SpecFlags::STRICT) && terms.has(Capabilities::STRICT_PATH) {
        out.extended_flags.set(ExtendedFlags::STRICT);
    }
    let Some(flags) = spec.lock.filter(|_| terms.ours.contains(Capabilities::PATH_MODIFICATION))
    else {
        return;
    };
    let place =
        out.attributes.iter().take_while(|object| object.class() == ObjectClass::OF).count();
    if out.attributes.get(place).is_none_or(|object| object.class() != ObjectClass::LSPA) {
        out.attributes.insert(place, Body::Lspa(Lspa::default()).into());
    }
    if let Body::Lspa(lspa) = &mut out.attributes[place].body {
        lspa.tlvs.push(Tlv::PathModification(PathModification { flags }));
    }
}
