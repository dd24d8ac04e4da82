//! RFC 9604: binding SIDs, and Cisco's older TLV for a binding label.

use super::{Incoming, Outgoing, Remarks};
use crate::config::{Config, DataplaneKind};
use crate::lsp::{Refusal, Spec, SpecFlags, sids};
use crate::session::Terms;
use crate::wire::{
    Binding, BindingDetail, BindingType, Body, CiscoBinding, ErrorCode, LspFlags, LspObject,
    Message, MessageType, Notification, Request, Rp, SetupType, Sid, Tlv, find_tlv,
};

const MAX_BINDINGS: usize = 8;

fn bindings(request: &Request) -> impl Iterator<Item = &Binding> {
    request.lsp_tlvs().iter().filter_map(|tlv| match tlv {
        Tlv::Binding(binding) => Some(binding),
        _ => None,
    })
}

/// Section 5: a PCE sends the TLV only in its requests. A PCErr may echo one of ours.
pub fn is_misplaced(message: &Message) -> bool {
    let has_binding = |body: &Body| match body {
        Body::Lsp(LspObject { tlvs, .. })
        | Body::Rp(Rp { tlvs, .. })
        | Body::Notification(Notification { tlvs, .. }) => find_tlv!(tlvs, Tlv::Binding).is_some(),
        _ => false,
    };
    matches!(message.kind, MessageType::REPLY | MessageType::NOTIFICATION)
        && message.bodies().any(has_binding)
}

pub fn is_in(request: &Request) -> bool {
    request.lsp_tlvs().iter().any(|tlv| matches!(tlv, Tlv::Binding(_) | Tlv::CiscoBinding(_)))
}

/// The values that a request names.
pub fn specified(request: &Request) -> impl Iterator<Item = Sid> + Clone {
    request.lsp_tlvs().iter().filter_map(|tlv| match tlv {
        Tlv::Binding(binding) => binding.sid,
        Tlv::CiscoBinding(binding) => Some(Sid::Mpls(binding.label)),
        _ => None,
    })
}

pub fn is_label(binding: &Binding) -> bool {
    matches!(binding.kind, BindingType::LABEL | BindingType::LABEL_ENTRY)
}

/// The faults that show in the TLVs alone. Each refuses its whole message (section 5).
pub fn screen(request: &Request) -> Result<(), Refusal> {
    // Section 8: only a central controller allocates our SIDs, and we offer no PCECC.
    if request.lsp().is_some_and(|lsp| lsp.flags.contains(LspFlags::PCE_ALLOCATION)) {
        return Err(Refusal::fatal(ErrorCode::PCECC, "the LSP object has the P flag"));
    }
    if bindings(request).count() > 2 * MAX_BINDINGS {
        return Err(too_many());
    }
    for binding in bindings(request) {
        if binding.kind.word().is_none() {
            return Err(Refusal::new(
                ErrorCode::INVALID_BINDING,
                format!("binding type {}", binding.kind),
            ));
        }
        if let BindingDetail::Structure { behavior, structure } = binding.detail
            && (behavior == 0 || !structure.fits())
        {
            return Err(ErrorCode::BAD_SID_STRUCTURE.into());
        }
        let Some(sid) = binding.sid else { continue };
        check_value(sid)?;
        if bindings(request).any(|other| other.sid == binding.sid && other.kind != binding.kind) {
            return Err(ErrorCode::INCONSISTENT_BINDINGS.into());
        }
    }
    Ok(())
}

fn too_many() -> Refusal {
    Refusal::new(
        ErrorCode::BINDING_UNAVAILABLE,
        format!("an LSP holds at most {MAX_BINDINGS} binding SIDs"),
    )
}

fn check_value(sid: Sid) -> Result<(), Refusal> {
    let invalid = match sid {
        Sid::Mpls(label) => label.is_special(),
        Sid::Srv6(ip) => {
            ip.is_unspecified()
                || ip.is_loopback()
                || ip.is_multicast()
                || ip.is_unicast_link_local()
        }
    };
    if invalid {
        return Err(Refusal::new(
            ErrorCode::INVALID_BINDING,
            format!("{sid} cannot be a binding SID"),
        ));
    }
    Ok(())
}

/// Values that a request leaves out stay bound. A TLV without a value stays without one, until
/// the agent allocates it.
pub(super) fn read(
    spec: &mut Spec,
    incoming: &Incoming,
    remarks: &mut Remarks,
) -> Result<(), Refusal> {
    let is_removal = |binding: &&Binding| binding.remove && incoming.kind == MessageType::UPDATE;
    for removal in bindings(incoming.request).filter(is_removal) {
        let held = spec.bindings.iter().position(|held| held.sid == removal.sid);
        remarks.unbound.push(spec.bindings.remove(held.ok_or(ErrorCode::BINDING_NOT_HELD)?));
    }
    for binding in bindings(incoming.request).filter(|binding| !is_removal(binding)) {
        let satisfies = |held: &Binding| match binding.sid {
            Some(_) => held.sid == binding.sid,
            None => is_label(held) == is_label(binding),
        };
        if !spec.bindings.iter().any(satisfies) {
            spec.bindings.push(Binding { remove: false, ..binding.clone() });
        }
    }
    if let Some(cisco) = find_tlv!(incoming.request.lsp_tlvs(), Tlv::CiscoBinding) {
        let sid = Sid::Mpls(cisco.label);
        check_value(sid)?;
        spec.flags |= SpecFlags::CISCO_BINDING;
        if spec.binding_sids().all(|held| held != sid) {
            // This TLV has no R flag: a new label replaces the old.
            let labels = spec.bindings.extract_if(.., |held| is_label(held));
            remarks.unbound.extend(labels.filter(|held| held.sid.is_some()));
            spec.bindings.push(sid.into());
        }
    }
    spec.bindings.shrink_to_fit();
    if spec.bindings.len() > MAX_BINDINGS { Err(too_many()) } else { Ok(()) }
}

pub(super) fn check(spec: &Spec, before: Option<&Spec>, config: &Config) -> Result<(), Refusal> {
    let unavailable = |reason| Err(Refusal::new(ErrorCode::BINDING_UNAVAILABLE, reason));
    for binding in &spec.bindings {
        let crosses = is_label(binding) == (spec.setup_type == SetupType::SRV6);
        if crosses && config.dataplane == DataplaneKind::Kernel {
            return unavailable(format!(
                "Linux cannot bind a {} to a path of {}",
                binding.kind, spec.setup_type
            ));
        }
        // One that the SRGB has since grown over must not stand in the way of every request.
        let is_held = before.is_some_and(|before| before.bindings.contains(binding));
        if let Some(sid) = binding.sid.filter(|_| !is_held)
            && let Some(meaning) = sids::protected(sid, config)
        {
            return Err(meaning.refusal(sid));
        }
    }
    Ok(())
}

pub(super) fn write(spec: &Spec, terms: &Terms, out: &mut Outgoing) {
    out.lsp_tlvs.extend(spec.bindings.iter().cloned().map(Tlv::Binding));
    if (terms.profile.speaks_cisco() || spec.has(SpecFlags::CISCO_BINDING))
        && let Some(Sid::Mpls(label)) = spec.binding_sids().find(|sid| matches!(sid, Sid::Mpls(_)))
    {
        out.lsp_tlvs.push(Tlv::CiscoBinding(CiscoBinding { label }));
    }
}
