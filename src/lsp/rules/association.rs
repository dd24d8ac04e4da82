//! RFC 8697: joining and leaving association groups. The SR Policy's is in `sr_policy`, and what
//! each other type asks of its members is in its own file.

use super::{Incoming, Outgoing, bidirectional, disjoint, protection};
use crate::lsp::{Group, GroupKey, Part, Refusal, Spec};
use crate::session::{Capabilities, Terms};
use crate::wire::{
    Association, AssociationFlags, AssociationType, Body, ErrorCode, MessageType, Object, Request,
    Tlv, find_tlv,
};

/// With R, this ID means every group of a type and a source (section 6.1).
const ALL_GROUPS: u16 = 0xFFFF;
const MAX_GROUPS_OF_LSP: usize = 8;
/// At this head end.
const MAX_MEMBERS: usize = 64;

pub(super) fn read(spec: &mut Spec, incoming: &Incoming) -> Result<(), Refusal> {
    let mut groups = spec.groups().to_vec();
    let has_moved = |before: &Spec| {
        !before.path.iter().map(|list| &list.hops).eq(spec.path.iter().map(|list| &list.hops))
    };
    if !groups.is_empty() && incoming.before.is_some_and(has_moved) {
        groups.iter_mut().for_each(Group::forget_status);
    }
    let is_group = |it: &&Object| {
        it.body.association_type().is_some_and(|it| it != AssociationType::SR_POLICY)
    };
    for object in incoming.request.objects.iter().filter(is_group) {
        let Some(association) = object.association() else { continue };
        if !Capabilities::of_association(association.kind).is_some_and(|it| incoming.terms.has(it))
        {
            let reason = format!("association type {} was not negotiated", association.kind);
            return Err(Refusal::new(ErrorCode::UNSUPPORTED_ASSOCIATION, reason));
        }
        if incoming.before.is_some() && incoming.is_ignored(object) {
            continue;
        }
        let key = key_of(&association, &groups, incoming);
        // Section 6.1: R counts only in a PCUpd and a PCRpt.
        match (association.flags.contains(AssociationFlags::REMOVE), incoming.kind) {
            (true, MessageType::UPDATE) => leave(&mut groups, &key, incoming)?,
            (true, MessageType::REPORT) => {}
            _ => {
                let mandatory = object.mandatory || !incoming.terms.has(Capabilities::RELAX);
                let part = part_of(&association, spec, incoming)?;
                join(&mut groups, Group { key, part, mandatory }, incoming)?;
            }
        }
    }
    if groups != spec.groups() {
        spec.rare.change(|rare| rare.groups = groups);
    }
    check_own_groups(spec)
}

/// Whether the groups of a definition would pass if a PCE gave them. `request` describes it.
pub fn check_described(described: &Spec, request: &Request) -> Result<(), Refusal> {
    if described.groups().is_empty() {
        return Ok(());
    }
    let mut spec = Spec { rare: Default::default(), ..described.clone() };
    read(&mut spec, &Incoming::report(request, &Terms::ALL))?;
    match spec.groups().len() == described.groups().len() {
        true => Ok(()),
        false => Err(Refusal::unacceptable("a group is listed twice")),
    }
}

/// A PCE knows a group whose source is left to us by the address that it was told.
fn key_of(association: &Association, groups: &[Group], incoming: &Incoming) -> GroupKey {
    let key = GroupKey {
        kind: association.kind,
        id: association.id,
        source: association.source,
        global_source: find_tlv!(association.tlvs, Tlv::GlobalAssociationSource).copied(),
        extended_id: find_tlv!(association.tlvs, Tlv::ExtendedAssociationId).cloned(),
    };
    let is_held = |alias: &GroupKey| groups.iter().any(|group| group.key == *alias);
    let held = key.aliases(&[incoming.head_end]).into_iter().find(is_held);
    held.unwrap_or(key)
}

fn part_of(association: &Association, spec: &Spec, incoming: &Incoming) -> Result<Part, Refusal> {
    match association.kind {
        AssociationType::PROTECTION => protection::read(&association.tlvs),
        AssociationType::DISJOINT => disjoint::read(&association.tlvs),
        _ => bidirectional::read(&association.tlvs, spec, incoming),
    }
}

fn configured<'a>(key: &GroupKey, incoming: &Incoming<'a>) -> Option<&'a Group> {
    incoming.defined?.groups().iter().find(|group| group.key == *key)
}

fn join(groups: &mut Vec<Group>, mut group: Group, incoming: &Incoming) -> Result<(), Refusal> {
    let key = &group.key;
    if key.id == 0 || key.id == ALL_GROUPS {
        let reason = format!("association ID {} is reserved", key.id);
        return Err(Refusal::new(ErrorCode::MALFORMED_OBJECT, reason));
    }
    match (configured(key, incoming).map(|ours| ours.part), group.part) {
        (Some(Part::Disjoint { wanted: a, .. }), Part::Disjoint { wanted: b, .. }) if a == b => {}
        (Some(ours @ Part::Protection(Some(part))), Part::Protection(None)) if !part.protecting => {
            group.part = ours;
        }
        (Some(ours), theirs) if ours != theirs => {
            let reason = format!("the LSP's part in {key} is configured otherwise");
            return Err(Refusal::new(ErrorCode::CONFIGURED_ASSOCIATION_MISMATCH, reason));
        }
        _ => {}
    }
    match groups.iter().position(|held| held.is(&group)) {
        Some(index) if incoming.is_reply() => groups[index].part = group.part,
        Some(index) => groups[index] = group,
        // Section 6.3.3: a reply only speaks of the groups of its request.
        None if incoming.is_reply() => {}
        None if groups.len() == MAX_GROUPS_OF_LSP => {
            let reason = format!("an LSP is in at most {MAX_GROUPS_OF_LSP} groups");
            return Err(Refusal::new(ErrorCode::TOO_MANY_GROUPS, reason));
        }
        None => groups.push(group),
    }
    Ok(())
}

fn leave(groups: &mut Vec<Group>, key: &GroupKey, incoming: &Incoming) -> Result<(), Refusal> {
    let is_meant = |group: &Group| match key.id {
        ALL_GROUPS => {
            let aliases = group.key.aliases(&[incoming.head_end]);
            group.key.kind == key.kind && aliases.iter().any(|alias| alias.source == key.source)
        }
        _ => group.key == *key,
    };
    let mut meant = groups.iter().filter(|group| is_meant(group)).peekable();
    if meant.peek().is_none() && key.id != ALL_GROUPS {
        let reason = format!("the LSP is not in {key}");
        return Err(Refusal::new(ErrorCode::UNKNOWN_ASSOCIATION, reason));
    }
    if let Some(group) = meant.find_map(|group| configured(&group.key, incoming)) {
        let reason = format!("the LSP is in {} by configuration", group.key);
        return Err(Refusal::new(ErrorCode::CONFIGURED_ASSOCIATION_MISMATCH, reason));
    }
    groups.retain(|group| !is_meant(group));
    Ok(())
}

fn check_own_groups(spec: &Spec) -> Result<(), Refusal> {
    let count = |kind| spec.groups().iter().filter(|group| group.key.kind == kind).count();
    if count(AssociationType::BIDIRECTIONAL_SR) > 0 {
        bidirectional::check_member(spec, count(AssociationType::BIDIRECTIONAL_SR))?;
    }
    if count(AssociationType::PROTECTION) > 1 {
        return Err(protection::in_two_groups());
    }
    Ok(())
}

/// Whether an LSP can be in a group beside `others`: LSPs with their names, of which those count
/// that are in it under one of `aliases`.
pub fn check_members<'a, N: std::fmt::Display>(
    spec: &Spec,
    group: &Group,
    aliases: &[GroupKey],
    others: impl Iterator<Item = (N, &'a Spec)>,
) -> Result<(), Refusal> {
    let mut members = 1;
    for (name, other) in others {
        let is_same = |theirs: &&Group| aliases.contains(&theirs.key);
        let Some(theirs) = other.groups().iter().find(is_same) else { continue };
        members += 1;
        let verdict = match (group.part, theirs.part) {
            _ if members > MAX_MEMBERS => {
                let reason = format!("a group has at most {MAX_MEMBERS} LSPs");
                Err(Refusal::new(ErrorCode::TOO_MANY_MEMBERS, reason))
            }
            (Part::Protection(a), Part::Protection(b)) => protection::check((spec, a), (other, b)),
            (Part::Disjoint { wanted: a, .. }, Part::Disjoint { wanted: b, .. }) => {
                disjoint::check(a, b)
            }
            (Part::Bidirectional(a), Part::Bidirectional(b)) => {
                Err(bidirectional::second_member((spec, a), (other, b)))
            }
            _ => Ok(()),
        };
        verdict.map_err(|Refusal { verdict, reason }| {
            let reason = format!("\"{name}\" is in {} too, and {reason}", group.key);
            Refusal { verdict, reason }
        })?;
    }
    Ok(())
}

/// A PCE hears only of the types that it negotiated.
pub fn is_told(group: &Group, terms: &Terms) -> bool {
    Capabilities::of_association(group.key.kind).is_some_and(|needed| terms.has(needed))
}

pub fn object(group: &Group, flags: AssociationFlags) -> Object {
    let GroupKey { kind, id, source, global_source, extended_id } = group.key.clone();
    let mut tlvs = Vec::from_iter(global_source.map(Tlv::GlobalAssociationSource));
    tlvs.extend(extended_id.map(Tlv::ExtendedAssociationId));
    match group.part {
        Part::Protection(protection) => tlvs.extend(protection.map(Tlv::PathProtection)),
        Part::Bidirectional(flags) => tlvs.push(Tlv::Bidirectional(flags)),
        Part::Disjoint { wanted, achieved, objective } => {
            tlvs.push(Tlv::Disjointness(wanted));
            tlvs.extend(achieved.map(Tlv::DisjointnessStatus));
            tlvs.extend(objective.map(|objective| Tlv::Objectives(vec![objective])));
        }
    }
    let body = Body::from(Association { flags, kind, id, source, tlvs });
    Object { mandatory: group.mandatory, ignored: false, body }
}

/// They go before the SR Policy's, since Pola takes its colour from the last association.
pub(super) fn write(spec: &Spec, terms: &Terms, out: &mut Outgoing) {
    for (place, group) in spec.groups().iter().filter(|group| is_told(group, terms)).enumerate() {
        out.associations.insert(place, object(group, AssociationFlags::empty()));
    }
}
