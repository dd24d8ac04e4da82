//! RFC 9753: the P and I flags in stateful messages.

use super::{Incoming, Outgoing, attributes};
use crate::lsp::{Refusal, Spec, SpecFlags};
use crate::session::{Capabilities, Terms};
use crate::wire::{AssociationType, ErrorCode, Object, ObjectClass, Request};

/// RFC 9753 3.2.2.
pub fn check_mandatory_objects(request: &Request, terms: &Terms) -> Result<(), Refusal> {
    let required = [ObjectClass::SRP, ObjectClass::LSP, ObjectClass::ERO];
    let optional = |object: &&Object| required.contains(&object.class()) && !object.mandatory;
    match request.objects.iter().find(optional) {
        Some(object) if terms.has(Capabilities::RELAX) => {
            let reason = format!("the {} object has P clear, and RELAX was agreed", object.class());
            Err(Refusal::new(ErrorCode::P_FLAG_CLEAR, reason))
        }
        _ => Ok(()),
    }
}

/// An object with P set that we cannot take into account refuses its whole message (RFC 9753 3.4).
///
/// With RELAX off on our side the flag is ignored (3.1). With a PCE that did not offer it, an
/// unknown class still falls under RFC 5440 7.2.
pub fn screen(request: &Request, terms: &Terms) -> Result<(), Refusal> {
    if !terms.ours.contains(Capabilities::RELAX) {
        return Ok(());
    }
    for object in request.objects.iter().filter(|object| object.mandatory) {
        if let Err(code) = attributes::support(&object.body, request)
            && (terms.has(Capabilities::RELAX) || code == ErrorCode::UNKNOWN_CLASS)
        {
            let (class, kind) = object.body.id();
            let reason =
                format!("object {class}, type {kind}, has P set and cannot be taken into account");
            return Err(Refusal::new(code, reason));
        }
    }
    Ok(())
}

/// The objects that are not kept as attributes: each with the P flag that we give it, and the note
/// that a PCE has given it the other.
const UNKEPT: [(ObjectClass, bool, SpecFlags); 3] = [
    (ObjectClass::ASSOCIATION, true, SpecFlags::OPTIONAL_ASSOCIATION),
    (ObjectClass::PATH_ATTRIB, true, SpecFlags::OPTIONAL_PATH_ATTRIB),
    (ObjectClass::VENDOR, false, SpecFlags::MANDATORY_VENDOR),
];

/// RFC 9753 3.2.1.1: reports have the P flag that the PCE gave an object.
pub(super) fn read(spec: &mut Spec, incoming: &Incoming) {
    if !incoming.terms.has(Capabilities::RELAX) || incoming.is_reply() {
        return;
    }
    for (class, usual, turned) in UNKEPT {
        let mut objects = incoming.request.objects.iter().filter(|object| object.class() == class);
        // Any other group keeps its own flag.
        let counts = |it: &&Object| {
            it.body.association_type().is_none_or(|kind| kind == AssociationType::SR_POLICY)
                && attributes::support(&it.body, incoming.request).is_ok()
        };
        if let Some(object) = objects.find(counts) {
            spec.flags.set(turned, object.mandatory != usual);
        }
    }
}

pub(super) fn write(spec: &Spec, out: &mut Outgoing) {
    for (class, usual, _) in UNKEPT.into_iter().filter(|(.., turned)| spec.has(*turned)) {
        let objects = out.associations.iter_mut().chain(&mut out.path).chain(&mut out.attributes);
        objects.filter(|object| object.class() == class).for_each(|it| it.mandatory = !usual);
    }
}

/// Without RELAX both flags are sent clear (RFC 8231 7).
pub fn clear_flags_unless_agreed(objects: &mut [Object], terms: &Terms) {
    if !terms.has(Capabilities::RELAX) {
        objects.iter_mut().for_each(|object| (object.mandatory, object.ignored) = (false, false));
    }
}
