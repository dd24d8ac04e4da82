//! RFC 8231 and RFC 8281: what every PCUpd and PCInitiate must have, and who may ask for what.

use super::Incoming;
use crate::lsp::{Control, Lsp, Origin, PceId, Refusal, Spec};
use crate::session::{Capabilities, Terms};
use crate::wire::{Body, ErrorCode, LspFlags, MessageType, ObjectClass, PlspId, Raw, Request};

/// What a PCE asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Intent {
    Create,
    Update,
    ReturnDelegation,
    TakeOver,
    Delete,
    DeleteAll,
}

/// Sorts a request by what it asks for, if it is whole.
pub fn intent(kind: MessageType, request: &Request, terms: &Terms) -> Result<Intent, Refusal> {
    let updating = kind == MessageType::UPDATE;
    // RFC 8231 5.4.
    if updating && !terms.has(Capabilities::STATEFUL) {
        return Err(Refusal::fatal(ErrorCode::NOT_STATEFUL, "the session is not stateful"));
    }
    if updating && !terms.has(Capabilities::UPDATE) {
        return Err(Refusal::new(ErrorCode::NOT_DELEGATED, "updates were not negotiated"));
    }
    if !updating && !terms.has(Capabilities::STATEFUL | Capabilities::INSTANTIATION) {
        return Err(Refusal::new(ErrorCode::CAPABILITY, "instantiation was not negotiated"));
    }
    check_well_formed(request)?;
    request.srp().ok_or(ErrorCode::NO_SRP)?;
    let lsp = request.lsp().ok_or(ErrorCode::NO_LSP)?;
    let has_ero = request.has(ObjectClass::ERO);
    Ok(match (updating, request.is_removal(), lsp.plsp_id == PlspId::NONE) {
        (true, ..) if !lsp.flags.contains(LspFlags::DELEGATE) => Intent::ReturnDelegation,
        (true, ..) | (false, false, true) if !has_ero => return Err(ErrorCode::NO_ERO.into()),
        (true, ..) => Intent::Update,
        (false, true, true) => Intent::DeleteAll,
        (false, true, false) => Intent::Delete,
        (false, false, true) if request.name().is_none() => return Err(ErrorCode::NO_NAME.into()),
        (false, false, true) => Intent::Create,
        (false, false, false) if has_ero => return Err(ErrorCode::NON_ZERO_PLSP_ID.into()),
        (false, false, false) => Intent::TakeOver,
    })
}

pub fn check_well_formed(request: &Request) -> Result<(), Refusal> {
    use ObjectClass as Class;
    request.bodies().try_for_each(|body| match body {
        Body::Malformed { fault, .. } => Err(Refusal::new(fault.code, fault.to_string())),
        Body::Unknown(Raw {
            class: class @ (Class::SRP | Class::LSP | Class::ERO), kind, ..
        }) => Err(Refusal::new(ErrorCode::UNKNOWN_TYPE, format!("{class} object of type {kind}"))),
        _ => Ok(()),
    })
}

/// RFC 8231 5.7, RFC 8281 5.4 and 6.
pub fn authorize(intent: Intent, lsp: &Lsp, pce: PceId) -> Result<(), Refusal> {
    let held = lsp.delegate() == Some(pce);
    let allowed = match intent {
        Intent::TakeOver | Intent::Delete if lsp.origin != Origin::Pce => {
            return Err(ErrorCode::NOT_PCE_INITIATED.into());
        }
        // We may have handed the orphan to this PCE before it asked.
        Intent::TakeOver => held || matches!(lsp.control, Control::Orphan { .. }),
        _ => held,
    };
    if allowed { Ok(()) } else { Err(ErrorCode::NOT_DELEGATED.into()) }
}

/// An LSP's ends are fixed when it is made. Without END-POINTS the last hop may show the
/// destination (RFC 8281 5.3).
pub(super) fn read(spec: &mut Spec, incoming: &Incoming) -> Result<(), Refusal> {
    let request = incoming.request;
    match (incoming.before, request.end_points()) {
        (None, Some(ends)) => (spec.source, spec.endpoint) = ends,
        (None, None) => {
            let last_hop = spec.path.first().and_then(|list| list.hops.last()?.address());
            spec.endpoint = last_hop.unwrap_or(spec.endpoint);
        }
        // A candidate path's END-POINTS need not be its policy's endpoint (RFC 9862).
        (Some(before), Some((_, destination)))
            if request.has(ObjectClass::END_POINTS)
                && !before.endpoint.is_unspecified()
                && before.candidate.is_none()
                && destination != before.endpoint =>
        {
            return Err(Refusal::unacceptable("an LSP's destination cannot change"));
        }
        (Some(_), _) => {}
    }
    Ok(())
}
