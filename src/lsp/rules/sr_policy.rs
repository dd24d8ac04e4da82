//! RFC 9862 with RFC 8697: the SR Policy association. Also the two other ways to give a colour,
//! RFC 9863's TLV and Cisco's vendor object.

use std::num::NonZeroU32;

use super::{Incoming, Outgoing};
use crate::config::Profile;
use crate::lsp::{Candidate, PolicyKey, Refusal, Spec, SpecFlags};
use crate::session::{Capabilities, Terms};
use crate::wire::{
    Association, AssociationFlags, AssociationType, Body, CiscoTlv, ComputationPriority, ErrorCode,
    ExplicitNullPolicy, ExtendedAssociationId, Invalidation, InvalidationFlags, MessageType,
    Object, ObjectClass, PlspId, SetupType, Tlv, Vendor, find_tlv,
};

/// Every SR Policy association has this ID.
const ASSOCIATION_ID: u16 = 1;

pub(super) fn read(spec: &mut Spec, incoming: &Incoming) -> Result<(), Refusal> {
    let cisco = incoming.request.bodies().find_map(|body| match body {
        Body::Vendor(vendor) => vendor.cisco(),
        _ => None,
    });
    let cisco = cisco.filter(|_| incoming.heeded(ObjectClass::VENDOR).is_some());
    if cisco.is_some() {
        spec.flags |= SpecFlags::CISCO_COLOR;
    }
    match the_association(incoming)? {
        Some(association) => read_association(spec, &association, incoming)?,
        None => read_color(spec, incoming, &cisco.unwrap_or_default())?,
    }

    let (tlvs, terms) = (incoming.request.lsp_tlvs(), incoming.terms);
    // Section 5.2: without its TLV each has its default. A PCRep has no say in that.
    let is_whole = !incoming.is_reply();
    if terms.has(Capabilities::COMPUTATION_PRIORITY) {
        let given = find_tlv!(tlvs, Tlv::ComputationPriority).map(|tlv| tlv.priority);
        spec.computation_priority = given.or(spec.computation_priority.filter(|_| !is_whole));
    }
    if terms.has(Capabilities::EXPLICIT_NULL) && spec.setup_type != SetupType::SRV6 {
        let given = find_tlv!(tlvs, Tlv::ExplicitNull).map(|tlv| tlv.policy);
        let default = match is_whole && !spec.is_forced() {
            true => incoming.defined.and_then(|defined| defined.explicit_null),
            false => spec.explicit_null,
        };
        spec.explicit_null = given.filter(|policy| policy.word().is_some()).or(default);
    }
    if let Some(tlv) = find_tlv!(tlvs, Tlv::Invalidation)
        && terms.has(Capabilities::INVALIDATION)
    {
        spec.flags
            .set(SpecFlags::DROP_UPON_INVALID, tlv.configured.contains(InvalidationFlags::DROP));
    }
    Ok(())
}

fn the_association(incoming: &Incoming) -> Result<Option<Association>, Refusal> {
    let terms = incoming.terms;
    let mut found = None;
    for object in &incoming.request.objects {
        let association = object.association().filter(|it| it.kind == AssociationType::SR_POLICY);
        let Some(association) = association else { continue };
        if !terms.ours.contains(Capabilities::SR_POLICY) {
            return Err(Refusal::new(
                ErrorCode::UNSUPPORTED_ASSOCIATION,
                format!("association type {}", association.kind),
            ));
        }
        if !terms.has(Capabilities::SR_POLICY) && !terms.profile.predates_policy_capability() {
            let reason = "the PCE sent an SR Policy association without offering SRPOLICY-CAPABILITY; \
                          one from before RFC 9862 needs a `profile`";
            return Err(Refusal::fatal(ErrorCode::NO_POLICY_CAPABILITY, reason));
        }
        if found.replace((object, association)).is_some() {
            return Err(Refusal::new(ErrorCode::CANNOT_JOIN, "an LSP belongs to one SR Policy"));
        }
    }
    let heeded =
        found.filter(|(object, _)| incoming.before.is_none() || !incoming.is_ignored(object));
    Ok(heeded.map(|(_, association)| association))
}

fn read_association(
    spec: &mut Spec,
    association: &Association,
    incoming: &Incoming,
) -> Result<(), Refusal> {
    let mismatch = |reason| Refusal::new(ErrorCode::POLICY_MISMATCH, reason);
    let missing =
        |tlv| Refusal::new(ErrorCode::NO_POLICY_TLV, format!("the association has no {tlv}"));
    let tlvs = &association.tlvs;
    let policy = find_tlv!(tlvs, Tlv::ExtendedAssociationId)
        .ok_or_else(|| missing("extended association ID"))?;
    let id = *find_tlv!(tlvs, Tlv::CandidateId).ok_or_else(|| missing("SRPOLICY-CPATH-ID"))?;
    let &ExtendedAssociationId::Policy { color, endpoint } = policy else {
        return Err(mismatch("the extended association ID is not a colour and an endpoint"));
    };
    let color = NonZeroU32::new(color).ok_or_else(|| mismatch("the colour is 0"))?;
    if association.id != ASSOCIATION_ID {
        return Err(mismatch("the association ID is not 1"));
    }
    if association.flags.contains(AssociationFlags::REMOVE) && incoming.kind == MessageType::UPDATE
    {
        // RFC 8697 6.1 and 6.4.
        let is_member =
            |lsp: &Spec| lsp.policy(PlspId::NONE) == Some(PolicyKey::colored(endpoint, color));
        return Err(match incoming.before.is_some_and(is_member) {
            true => mismatch("a candidate path cannot leave its policy"),
            false => ErrorCode::UNKNOWN_ASSOCIATION.into(),
        });
    }
    match incoming.before {
        None => {
            let is_given = incoming.request.end_points().is_some() || spec.has(SpecFlags::GMPLS);
            let differs = is_given && spec.endpoint != endpoint && !spec.endpoint.is_unspecified();
            spec.rare.change(|rare| rare.other_destination = differs.then_some(spec.endpoint));
            (spec.source, spec.endpoint) = (association.source, endpoint);
        }
        Some(before) if before.endpoint != endpoint => {
            return Err(mismatch("the endpoint cannot change"));
        }
        Some(before) if before.candidate.is_none() && before.source.is_unspecified() => {
            spec.source = association.source;
        }
        Some(before)
            if ![before.source, incoming.reported_source].contains(&association.source) =>
        {
            return Err(mismatch("the association's source, the head end, cannot change"));
        }
        Some(_) => {}
    }
    let candidate = spec.candidate.get_or_insert(Candidate::new(color, id));
    if candidate.color != color {
        return Err(mismatch("the colour cannot change"));
    }
    if candidate.id != id {
        return Err(Refusal::new(
            ErrorCode::CANDIDATE_MISMATCH,
            "the candidate path's identifier cannot change",
        ));
    }
    candidate.preference =
        find_tlv!(tlvs, Tlv::Preference).copied().unwrap_or(Candidate::DEFAULT_PREFERENCE);
    candidate.policy_name = find_tlv!(tlvs, Tlv::PolicyName).cloned();
    candidate.name = find_tlv!(tlvs, Tlv::CandidateName).cloned();
    Ok(())
}

/// Colour 0 is no colour, and no colour is never turned into one.
fn read_color(spec: &mut Spec, incoming: &Incoming, cisco: &[CiscoTlv]) -> Result<(), Refusal> {
    let colors =
        [find_tlv!(incoming.request.lsp_tlvs(), Tlv::Color), find_tlv!(cisco, CiscoTlv::Color)];
    for color in colors.into_iter().flatten().filter_map(|color| NonZeroU32::new(*color)) {
        let terms = incoming.terms;
        let is_sr = spec.setup_type != SetupType::RSVP_TE;
        if incoming.before.is_none()
            && is_sr
            && terms.profile == Profile::Rfc
            && terms.takes_policy_association()
        {
            let reason = "the SR Policy association was negotiated, and the colour came without it";
            return Err(Refusal::new(ErrorCode::NO_POLICY_ASSOCIATION, reason));
        }
        let candidate =
            spec.candidate.get_or_insert(Candidate::new(color, incoming.default_candidate_id));
        if candidate.color != color {
            let reason = format!("colour {color} is not the LSP's colour, {}", candidate.color);
            return Err(Refusal::new(ErrorCode::INCONSISTENT_COLOR, reason));
        }
        if let Some(preference) = find_tlv!(cisco, CiscoTlv::Preference) {
            candidate.preference = *preference;
        }
    }
    Ok(())
}

pub(super) fn write(spec: &Spec, terms: &Terms, out: &mut Outgoing) {
    if let Some(priority) =
        spec.computation_priority.filter(|_| terms.has(Capabilities::COMPUTATION_PRIORITY))
    {
        out.lsp_tlvs.push(Tlv::ComputationPriority(ComputationPriority { priority }));
    }
    if let Some(policy) = spec.explicit_null.filter(|_| terms.has(Capabilities::EXPLICIT_NULL)) {
        out.lsp_tlvs.push(Tlv::ExplicitNull(ExplicitNullPolicy { policy }));
    }
    if spec.has(SpecFlags::DROP_UPON_INVALID) && terms.has(Capabilities::INVALIDATION) {
        let (operational, configured) = (InvalidationFlags::empty(), InvalidationFlags::DROP);
        out.lsp_tlvs.push(Tlv::Invalidation(Invalidation { operational, configured }));
    }

    let Some(candidate) = &spec.candidate else { return };
    let color = candidate.color.get();
    if terms.takes_policy_association() {
        out.associations.push(Body::from(association(spec, candidate)).into());
    } else if terms.has(Capabilities::COLOR) {
        out.lsp_tlvs.push(Tlv::Color(color));
    }
    if terms.profile.speaks_cisco() || spec.has(SpecFlags::CISCO_COLOR) {
        let tlvs = vec![CiscoTlv::Color(color), CiscoTlv::Preference(candidate.preference)];
        // With P clear, so that a PCE of another make may skip it.
        out.attributes.push(Object::plain(Body::Vendor(Vendor::from_cisco(tlvs))));
    }
}

fn association(spec: &Spec, candidate: &Candidate) -> Association {
    let policy =
        ExtendedAssociationId::Policy { color: candidate.color.get(), endpoint: spec.endpoint };
    let mut tlvs = vec![
        Tlv::ExtendedAssociationId(policy),
        Tlv::CandidateId(candidate.id),
        Tlv::Preference(candidate.preference),
    ];
    tlvs.extend(candidate.policy_name.clone().map(Tlv::PolicyName));
    tlvs.extend(candidate.name.clone().map(Tlv::CandidateName));
    let (flags, kind) = (AssociationFlags::empty(), AssociationType::SR_POLICY);
    Association { flags, kind, id: ASSOCIATION_ID, source: spec.source, tlvs }
}
