//! The attribute list of RFC 5440 and its extensions. docs/extensions.md says what taking each
//! object into account means.

use std::collections::BTreeSet;

use serde_json::json;

use super::{Incoming, Outgoing, Remarks};
use crate::lsp::{Refusal, Spec, SpecFlags};
use crate::session::Capabilities;
use crate::wire::{
    Body, ErrorCode, ExtendedFlags, Hop, HopKind, LspaFlags, Metric, MetricFlags, MetricType,
    Object, ObjectClass, Request, Tlv, find_tlv,
};

/// Whether an object can be taken into account, or else the error for insisting on it.
pub(super) fn support(body: &Body, request: &Request) -> Result<(), ErrorCode> {
    let gmpls = request.extended_flags().has(ExtendedFlags::GMPLS);
    match body {
        Body::Unknown(raw) => Err(match raw.class {
            class if class.word().is_none() => ErrorCode::UNKNOWN_CLASS,
            ObjectClass::END_POINTS if matches!(raw.kind, 3 | 4) => ErrorCode::UNSUPPORTED_TYPE,
            ObjectClass::SVEC
            | ObjectClass::LOAD_BALANCING
            | ObjectClass::PATH_KEY
            | ObjectClass::CLASS_TYPE
            | ObjectClass::BU => ErrorCode::UNSUPPORTED_CLASS,
            _ => ErrorCode::UNKNOWN_TYPE,
        }),
        Body::GeneralizedBandwidth(_) | Body::ExistingGeneralizedBandwidth(_) if !gmpls => {
            Err(ErrorCode::UNSUPPORTED_BANDWIDTH)
        }
        Body::InterLayer(_)
        | Body::SwitchLayer(_)
        | Body::RequestedAdaptation(_)
        | Body::ServerIndication(_)
            if !gmpls =>
        {
            Err(ErrorCode::UNSUPPORTED_CLASS)
        }
        Body::Vendor(vendor) if vendor.cisco().is_none() => Err(ErrorCode::UNSUPPORTED_CLASS),
        Body::Rp(_) if request.has(ObjectClass::SRP) => Err(ErrorCode::UNSUPPORTED_CLASS),
        Body::Open(_)
        | Body::Rro(_)
        | Body::NoPath(_)
        | Body::Notification(_)
        | Body::Error(_)
        | Body::Close(_) => Err(ErrorCode::UNSUPPORTED_CLASS),
        _ => Ok(()),
    }
}

/// An attribute's place in a report. A newer object replaces the one in its place.
fn place(body: &Body) -> Option<(u8, u8, u8)> {
    let rank = match body {
        Body::GeneralizedEndPoints(_) => 0,
        Body::Objective(_) => 1,
        Body::Lspa(_) => 2,
        Body::Bandwidth(_) | Body::GeneralizedBandwidth(_) => 3,
        Body::ExistingBandwidth(_) | Body::ExistingGeneralizedBandwidth(_) => 4,
        Body::Metric(metric) => return Some((5, metric.kind.0, metric.flags.bits() & 0x3)),
        Body::Iro(_) => 6,
        // RFC 5521 2.1.1.
        Body::Xro(xro) if !xro.hops.is_empty() => 7,
        Body::InterLayer(_) => 8,
        Body::SwitchLayer(_) => 9,
        Body::RequestedAdaptation(_) => 10,
        Body::ServerIndication(_) => 11,
        _ => return None,
    };
    Some((rank, 0, 0))
}

pub(super) fn read(spec: &mut Spec, incoming: &Incoming, remarks: &mut Remarks) {
    if incoming.before.is_some_and(|before| before.path != spec.path) {
        spec.attributes.retain(|object| !is_cost_of_path(&object.body));
    }
    if !incoming.is_reply() {
        // RFC 8231 6.2: an update has all that the PCE wants set.
        spec.attributes.retain(|object| is_cost_of_path(&object.body));
        spec.attributes.extend(incoming.defined.iter().flat_map(|it| &it.attributes).cloned());
        sort(spec);
    }
    let mut places = BTreeSet::new();
    for object in &incoming.request.objects {
        if support(&object.body, incoming.request).is_err() {
            remarks.skipped.push(object.clone());
        } else if let Some(place) = place(&object.body)
            // Of two objects for one place the first counts (RFC 5440 7.8, RFC 5521 2.1.2).
            && places.insert(place)
        {
            take(spec, object.clone(), incoming);
        }
    }
}

fn is_cost_of_path(body: &Body) -> bool {
    let Body::Metric(Metric { flags, .. }) = body else { return false };
    flags.contains(MetricFlags::COMPUTED) && !flags.contains(MetricFlags::BOUND)
}

fn take(spec: &mut Spec, mut object: Object, incoming: &Incoming) {
    if let Body::Lspa(lspa) = &mut object.body {
        // The lock is kept apart, and what we do not understand is not ours to report.
        lspa.tlvs.retain(|tlv| matches!(tlv, Tlv::Protection(_)) && spec.has(SpecFlags::GMPLS));
        // RFC 9488 5.1: a PCE that does not know E clears it, so that of our own LSP stays ours.
        // So does the L that it enforces.
        if let Some(ours) = incoming.defined.map(|defined| defined.lspa().flags) {
            let mut held = LspaFlags::ENFORCEMENT;
            held.set(LspaFlags::LOCAL_PROTECTION, ours.contains(LspaFlags::ENFORCEMENT));
            lspa.flags = (lspa.flags - held) | (ours & held);
        }
    }
    let relax = incoming.terms.has(Capabilities::RELAX);
    object.ignored = incoming.is_ignored(&object);
    if let Some(before) = incoming.before.filter(|_| object.ignored) {
        // It changes nothing: it only says which of the LSP's constraints the path may break.
        let Some(held) = before.bodies().find(|held| place(held) == place(&object.body)) else {
            return;
        };
        object.body = held.clone();
    }
    match spec.attributes.binary_search_by_key(&place(&object.body), |old| place(&old.body)) {
        // A reply leaves our constraints as they are, and can only waive an optional one.
        Ok(index) if incoming.is_reply() => {
            let ours = &mut spec.attributes[index];
            ours.ignored = object.ignored && !ours.mandatory;
        }
        Ok(index) => {
            let old = &mut spec.attributes[index];
            *old = Object {
                mandatory: if relax { object.mandatory } else { old.mandatory },
                ..object
            };
        }
        Err(index) => {
            spec.attributes.reserve_exact(1);
            spec.attributes
                .insert(index, Object { mandatory: object.mandatory || !relax, ..object });
        }
    }
}

/// A path must not visibly break a constraint that the PCE is bound to.
pub(super) fn check(spec: &Spec, excused: &[Object]) -> Result<(), Refusal> {
    if let Some(bandwidth) = spec.bandwidth().filter(|bytes| !(0.0..=f32::MAX).contains(bytes)) {
        return Err(Refusal::unacceptable(format!("the bandwidth is {bandwidth}")));
    }
    let binding = spec.attributes.iter().filter(|object| object.mandatory && !object.ignored);
    for object in binding.filter(|object| !excused.contains(object)) {
        match &object.body {
            Body::Metric(Metric { flags, kind: MetricType::SID_DEPTH, value })
                if flags.contains(MetricFlags::BOUND)
                    && spec.path.iter().any(|list| list.hops.len() as f32 > *value) =>
            {
                return Err(Refusal::unacceptable(format!("the path has more than {value} SIDs")));
            }
            Body::Xro(xro) => check_exclusions(spec, &xro.hops)?,
            _ => {}
        }
    }
    Ok(())
}

fn check_exclusions(spec: &Spec, exclusions: &[Hop]) -> Result<(), Refusal> {
    for exclusion in exclusions.iter().filter(|exclusion| !exclusion.loose) {
        let HopKind::Prefix { prefix, .. } = exclusion.kind else { continue };
        let excluded = |hop: &&Hop| hop.address().is_some_and(|address| prefix.contains(&address));
        if let Some(hop) = spec.path.hops().find(excluded) {
            return Err(Refusal::unacceptable(format!("hop {hop} is excluded by {exclusion}")));
        }
    }
    Ok(())
}

/// RFC 8664 4.5: a SID depth is asked for as a bound, and never above the MSD of the Open.
pub fn bounded_depth(body: &Body, msd: u8) -> Option<Body> {
    let Body::Metric(metric @ Metric { kind: MetricType::SID_DEPTH, .. }) = body else {
        return None;
    };
    let is_within = metric.flags.contains(MetricFlags::BOUND) && metric.value <= msd.into();
    let bounded = Metric { flags: metric.flags | MetricFlags::BOUND, value: msd.into(), ..*metric };
    (!is_within && !is_cost_of_path(body)).then_some(Body::Metric(bounded))
}

/// The attributes of `last` that `next` has none in the place of, but for a path's cost.
pub fn left_out<'a>(last: &'a Spec, next: &Spec) -> Vec<&'a Object> {
    let is_replaced = |old: &Body| next.bodies().any(|new| place(new) == place(old));
    let kept = last.attributes.iter().filter(|object| !is_cost_of_path(&object.body));
    kept.filter(|object| !is_replaced(&object.body)).collect()
}

/// Puts the attributes in the order of a report.
pub fn sort(spec: &mut Spec) {
    spec.attributes.sort_by_key(|object| place(&object.body));
}

pub(super) fn write(spec: &Spec, out: &mut Outgoing) {
    for object in &spec.attributes {
        let part = match object.body {
            Body::GeneralizedEndPoints(_) => &mut out.end_points,
            _ => &mut out.attributes,
        };
        part.push(object.clone());
    }
}

/// RFC 9488 5. `None` without E.
pub fn enforcement_in_words(flags: LspaFlags) -> Option<&'static str> {
    flags.contains(LspaFlags::ENFORCEMENT).then_some(
        match flags.contains(LspaFlags::LOCAL_PROTECTION) {
            true => "protection mandatory",
            false => "unprotected mandatory",
        },
    )
}

/// An attribute in a few words, for the operator.
pub fn in_words(body: &Body) -> String {
    let hops = |hops: &[Hop]| hops.iter().map(Hop::to_string).collect::<Vec<_>>().join(" ");
    match body {
        Body::Objective(objective) => format!("objective {}", objective.code),
        Body::Lspa(lspa) => format!(
            "affinities exclude-any {:#x} include-any {:#x} include-all {:#x}, priorities {} and {}{}",
            lspa.exclude_any,
            lspa.include_any,
            lspa.include_all,
            lspa.setup_priority,
            lspa.holding_priority,
            enforcement_in_words(lspa.flags).map(|words| format!(", {words}")).unwrap_or_default()
        ),
        Body::Bandwidth(bandwidth) => format!("bandwidth {} bytes/s", bandwidth.bytes_per_second),
        Body::GeneralizedBandwidth(bandwidth) => {
            format!("bandwidth {} {}", bandwidth.spec_type, json!(bandwidth.forward_parameters()))
        }
        Body::Metric(Metric { flags, kind, value }) if flags.contains(MetricFlags::BOUND) => {
            format!("metric {kind} at most {value}")
        }
        Body::Metric(metric) => format!("metric {} {}", metric.kind, metric.value),
        Body::Iro(iro) => format!("include {}", hops(&iro.hops)),
        Body::Xro(xro) => format!("exclude {}", hops(&xro.hops)),
        Body::GeneralizedEndPoints(ends) => {
            find_tlv!(ends.tlvs, Tlv::LabelRequest).map_or_else(String::new, |wanted| {
                format!(
                    "encoding {}, switching {}, G-PID {}",
                    wanted.encoding, wanted.switching, wanted.gpid
                )
            })
        }
        other => format!("{} {}", other.id().0, json!(other)),
    }
}
