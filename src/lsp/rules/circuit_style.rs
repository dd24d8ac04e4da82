//! draft-ietf-pce-circuit-style-pcep-extensions: PATH-MODIFICATION and the O flag. What a lock
//! allows is in [`lock`].

use super::{Incoming, Outgoing};
use crate::config::Config;
use crate::lsp::{Refusal, Spec, SpecFlags, lock, sids};
use crate::path::Path;
use crate::session::{Capabilities, Terms};
use crate::wire::{
    Body, ErrorCode, ExtendedFlags, Hop, Lock, Lspa, ObjectClass, PathModification, Tlv, find_tlv,
};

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

    let lspa = incoming.heeded(ObjectClass::LSPA).and(incoming.request.lspa());
    let Some(lspa) = lspa else { return Ok(()) };
    let asked = find_tlv!(lspa.tlvs, Tlv::PathModification).map(|tlv| tlv.flags & Lock::all());
    if asked.is_some() && !terms.ours.contains(Capabilities::PATH_MODIFICATION) {
        return Err(Refusal::new(ErrorCode::CAPABILITY, "path-modification is switched off"));
    }
    spec.lock = lock::next_flags(spec.lock, asked, terms.has(Capabilities::PATH_MODIFICATION));
    Ok(())
}

/// Section 4.1: a strict path is made of adjacencies.
pub fn check_strict(spec: &Spec, path: &Path, config: &Config) -> Result<(), Refusal> {
    let is_vague = |hop: &&Hop| hop.loose || sids::is_prefix_sid(hop, config);
    match path.hops().find(is_vague) {
        Some(hop) if spec.has(SpecFlags::STRICT) => {
            Err(Refusal::unacceptable(format!("the path must be strict, and hop {hop} is not")))
        }
        _ => Ok(()),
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
