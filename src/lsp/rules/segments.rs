//! RFC 8408, RFC 8664 and RFC 9603: setup types, and the EROs of SR-MPLS and SRv6.

use std::mem::discriminant;

use super::Incoming;
use crate::config::{Config, LabelRange, SrMpls};
use crate::lsp::{Refusal, Spec};
use crate::path::{Path, SegmentList};
use crate::session::Capabilities;
use crate::wire::{ErrorCode, Hop, HopKind, Label, MplsSegment, MplsSid, Nai, SetupType, Sid};

pub(super) fn read(spec: &mut Spec, incoming: &Incoming) -> Result<(), Refusal> {
    // No TLV means RSVP-TE, but PCEs leave it out where the ERO or the LSP says enough.
    let evident = match spec.path.setup_type() {
        Some(SetupType::SR_MPLS) => Some(SetupType::SR_MPLS),
        Some(_) => None,
        None => incoming.before.map(|before| before.setup_type),
    };
    spec.setup_type = incoming.request.setup_type().or(evident).unwrap_or(SetupType::RSVP_TE);

    check_mixture(&spec.path, spec.setup_type)?;
    let is_srv6 = spec.setup_type == SetupType::SRV6 && incoming.terms.has(Capabilities::SRV6);
    if spec.path.setup_type() == Some(SetupType::SRV6) && !is_srv6 {
        let reason = "SRv6 subobjects need setup type 3, and both sides' SRv6 capability";
        return Err(Refusal::new(ErrorCode::SRV6_NOT_NEGOTIATED, reason));
    }
    if !Capabilities::of_setup_type(spec.setup_type)
        .is_some_and(|needed| incoming.terms.has(needed))
    {
        let reason = format!("setup type {} was not negotiated", spec.setup_type);
        return Err(Refusal::fatal(ErrorCode::UNSUPPORTED_SETUP_TYPE, reason));
    }
    check_hops(spec)
}

pub fn check_mixture(path: &Path, setup_type: SetupType) -> Result<(), Refusal> {
    let has = |test: fn(&HopKind) -> bool| path.hops().any(|hop| test(&hop.kind));
    let mpls = has(|kind| matches!(kind, HopKind::Mpls(_)));
    let srv6 = has(|kind| matches!(kind, HopKind::Srv6(_)));
    let other = has(|kind| !matches!(kind, HopKind::Mpls(_) | HopKind::Srv6(_)));
    match (mpls, srv6, other) {
        (true, true, _) if setup_type == SetupType::SR_MPLS => Err(ErrorCode::MIXED_SR_ERO.into()),
        (true, true, _) | (_, true, true) => Err(ErrorCode::MIXED_SRV6_ERO.into()),
        (true, _, true) => Err(ErrorCode::MIXED_SR_ERO.into()),
        _ => Ok(()),
    }
}

/// What an ERO must be, whatever was negotiated.
pub fn check_hops(spec: &Spec) -> Result<(), Refusal> {
    check_path(&spec.path, spec.setup_type)
}

pub(super) fn check_path(path: &Path, setup_type: SetupType) -> Result<(), Refusal> {
    check_mixture(path, setup_type)?;
    match path.setup_type() {
        Some(found) if found != setup_type => {
            let reason = format!("setup type {setup_type} with an ERO of {found}");
            Err(Refusal::new(ErrorCode::MISMATCHED_SETUP_TYPE, reason))
        }
        _ => check_mpls_hops(path),
    }
}

/// RFC 8664 5.2.1.
fn check_mpls_hops(path: &Path) -> Result<(), Refusal> {
    for list in path.iter() {
        let mut kind_of_sid = None;
        for hop in &list.hops {
            let HopKind::Mpls(segment) = &hop.kind else { continue };
            let kind =
                segment.sid.map(|sid| discriminant(&sid.label().map_or(sid, MplsSid::Label)));
            if *kind_of_sid.get_or_insert(kind) != kind {
                return Err(ErrorCode::INCONSISTENT_SIDS.into());
            }
            let is_index = matches!(segment.sid, Some(MplsSid::Index(_)));
            if hop.loose && is_index && hop.nai().is_some_and(Nai::is_adjacency) {
                let reason = format!("adjacency SID {hop} has the L flag");
                return Err(Refusal::new(ErrorCode::MALFORMED_OBJECT, reason));
            }
            if hop.sid() == Some(Sid::Mpls(Label::IMPLICIT_NULL)) {
                return Err(Refusal::new(ErrorCode::BAD_LABEL, "label 3 cannot be pushed"));
            }
        }
    }
    Ok(())
}

/// The path with every SID as a data plane needs it (RFC 8664 5.2.2), and without the lists that
/// carry nothing (RFC 9256 5.1).
pub fn translate(path: &Path, config: &Config) -> Result<Path, Refusal> {
    check_depth(path, config)?;
    let is_ready = |hop: &Hop| match &hop.kind {
        HopKind::Mpls(segment) => matches!(segment.sid, Some(MplsSid::Label(_))),
        HopKind::Srv6(segment) => segment.sid.is_some(),
        _ => true,
    };
    let reverse_hops = path.iter().flat_map(SegmentList::reverse_paths).flatten();
    if path.hops().chain(reverse_hops).all(is_ready) && path.iter().all(|list| list.weight != 0) {
        return Ok(path.clone());
    }
    let translate_hops = |hops: &[Hop]| -> Result<_, Refusal> {
        hops.iter().map(|hop| translate_hop(hop, &config.sr_mpls)).collect()
    };
    let translate_list = |list: &SegmentList| {
        // A reverse path only informs us, so one that we cannot resolve stays as it came.
        let mut reverses = list.reverses.clone();
        for reverse in &mut reverses {
            if let Ok(hops) = translate_hops(&reverse.hops) {
                reverse.hops = hops;
            }
        }
        Ok(SegmentList { hops: translate_hops(&list.hops)?, reverses, ..*list })
    };
    path.iter().filter(|list| list.weight != 0).map(translate_list).collect()
}

/// RFC 8664 5.1 and RFC 9603 5.1.
pub fn check_depth(path: &Path, config: &Config) -> Result<(), Refusal> {
    let (msd, code) = match path.setup_type() {
        Some(SetupType::SR_MPLS) => (config.sr_mpls.msd, ErrorCode::TOO_MANY_SR_HOPS),
        Some(SetupType::SRV6) => (config.srv6.msd, ErrorCode::TOO_MANY_SRV6_HOPS),
        _ => return Ok(()),
    };
    match path.iter().map(|list| list.hops.len()).find(|depth| *depth > msd.into()) {
        Some(depth) => {
            Err(Refusal::new(code, format!("{depth} segments are more than the MSD of {msd}")))
        }
        None => Ok(()),
    }
}

fn translate_hop(hop: &Hop, mpls: &SrMpls) -> Result<Hop, Refusal> {
    let unresolvable = |reason| Refusal::new(ErrorCode::UNSUPPORTED_PARAMETER, reason);
    let segment = match &hop.kind {
        HopKind::Mpls(segment) => segment,
        HopKind::Srv6(segment) if segment.sid.is_none() => {
            return Err(unresolvable(format!("SRv6 hop {hop} has no SID")));
        }
        _ => return Ok(hop.clone()),
    };
    let label = match segment.sid {
        Some(MplsSid::Label(label)) => label,
        // TC, S and TTL are ours to choose.
        Some(MplsSid::Entry(entry)) => Label::from_entry(entry),
        Some(MplsSid::Index(index)) if hop.nai().is_some_and(Nai::is_adjacency) => {
            in_block(index, mpls.srlb, "srlb", [ErrorCode::NO_SRLB, ErrorCode::BEYOND_SRLB])?
        }
        Some(MplsSid::Index(index)) => {
            in_block(index, mpls.srgb, "srgb", [ErrorCode::NO_SRGB, ErrorCode::BEYOND_SRGB])?
        }
        None if mpls.nais.is_empty() => {
            return Err(unresolvable(format!(
                "hop {hop} has no SID, and no [[sr-mpls.nai]] is configured"
            )));
        }
        None => {
            let entry = mpls.nais.iter().find(|entry| Some(&entry.nai) == hop.nai());
            let reason = || format!("no [[sr-mpls.nai]] matches hop {hop}");
            entry.ok_or_else(|| Refusal::new(ErrorCode::UNRESOLVED_NAI, reason()))?.label
        }
    };
    let segment = MplsSegment { sid: Some(MplsSid::Label(label)), nai: segment.nai.clone() };
    Ok(Hop { loose: hop.loose, kind: HopKind::Mpls(segment) })
}

fn in_block(
    index: u32,
    block: Option<LabelRange>,
    key: &str,
    [missing, beyond]: [ErrorCode; 2],
) -> Result<Label, Refusal> {
    let block =
        block.ok_or_else(|| Refusal::new(missing, format!("index {index} needs sr-mpls.{key}")))?;
    block
        .nth(index)
        .ok_or_else(|| Refusal::new(beyond, format!("index {index} is beyond sr-mpls.{key}")))
}
