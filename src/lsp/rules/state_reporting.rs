//! draft-sidor-pce-lsp-state-reporting-extensions: the X (explicit) and T (transit-eligible) flags.

use super::{Incoming, Outgoing};
use crate::config::Codepoints;
use crate::lsp::{Refusal, Spec, SpecFlags};
use crate::session::{Capabilities, Terms};
use crate::wire::{ErrorCode, Request};

pub(super) struct Flag {
    letter: char,
    kept_as: SpecFlags,
    pub capability: Capabilities,
    pub bit: u16,
    error: ErrorCode,
}

pub(super) fn flags(codepoints: &Codepoints) -> [Flag; 2] {
    [
        Flag {
            letter: 'X',
            kept_as: SpecFlags::EXPLICIT,
            capability: Capabilities::EXPLICIT_PATH,
            bit: codepoints.explicit_path_flag,
            error: codepoints.explicit_path_error,
        },
        Flag {
            letter: 'T',
            kept_as: SpecFlags::TRANSIT_ELIGIBLE,
            capability: Capabilities::TRANSIT_ELIGIBLE,
            bit: codepoints.transit_eligible_flag,
            error: codepoints.transit_eligible_error,
        },
    ]
}

/// The errors of sections 4.1 and 4.2, which refuse nothing. A flag that is switched off is only
/// an unknown bit.
pub fn unnegotiated(request: &Request, terms: &Terms) -> impl Iterator<Item = Refusal> {
    let one_sided = terms.ours - terms.theirs;
    let is_misused = move |flag: &Flag| {
        one_sided.contains(flag.capability) && request.extended_flags().has(flag.bit)
    };
    flags(&terms.codepoints).into_iter().filter(is_misused).map(|flag| {
        let Flag { letter, capability, error, .. } = flag;
        Refusal::new(
            error,
            format!("the {letter} flag is ignored: {capability} was not negotiated"),
        )
    })
}

pub(super) fn read(spec: &mut Spec, incoming: &Incoming) {
    // X is said of one path, and does not pass to the next.
    if incoming.before.is_some_and(|before| before.path != spec.path) {
        spec.flags -= SpecFlags::EXPLICIT;
    }
    for flag in flags(&incoming.terms.codepoints) {
        if incoming.terms.has(flag.capability) {
            spec.flags.set(flag.kept_as, incoming.request.extended_flags().has(flag.bit));
        }
    }
}

pub(super) fn write(spec: &Spec, terms: &Terms, out: &mut Outgoing) {
    for flag in flags(&terms.codepoints) {
        // T is a statement about the binding SID.
        let applies = flag.kept_as != SpecFlags::TRANSIT_ELIGIBLE || !spec.bindings.is_empty();
        if spec.has(flag.kept_as) && terms.has(flag.capability) && applies {
            out.extended_flags.set(flag.bit);
        }
    }
}
