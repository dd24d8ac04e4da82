//! RFC 9753: the P and I flags in stateful messages.

use super::attributes;
use crate::lsp::Refusal;
use crate::session::{Capabilities, Terms};
use crate::wire::*;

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

/// Without RELAX both flags are sent clear (RFC 8231 7).
pub fn clear_flags_unless_agreed(objects: &mut [Object], terms: &Terms) {
    if !terms.has(Capabilities::RELAX) {
        objects.iter_mut().for_each(|object| (object.mandatory, object.ignored) = (false, false));
    }
}
