//! draft-sidor-pce-lsp-state-reporting-extensions: the X (explicit) and T (transit-eligible) flags.

use super::{Outgoing, Reading, Remarks};
use crate::config::Codepoints;
use crate::lsp::{Marks, Refusal, Spec};
use crate::session::{Capabilities, Terms};
use crate::wire::ErrorCode;

pub(super) struct Flag {
    letter: char,
    mark: Marks,
    pub capability: Capabilities,
    pub bit: u16,
    error: ErrorCode,
}

pub(super) fn flags(codepoints: &Codepoints) -> [Flag; 2] {
    [
        Flag {
            letter: 'X',
            mark: Marks::EXPLICIT,
            capability: Capabilities::EXPLICIT_PATH,
            bit: codepoints.explicit_path_flag,
            error: codepoints.explicit_path_error,
        },
        Flag {
            letter: 'T',
            mark: Marks::TRANSIT_ELIGIBLE,
            capability: Capabilities::TRANSIT_ELIGIBLE,
            bit: codepoints.transit_eligible_flag,
            error: codepoints.transit_eligible_error,
        },
    ]
}

/// Sections 4.1 and 4.2. A flag that is switched off is only an unknown bit.
pub(super) fn read(spec: &mut Spec, reading: &Reading, remarks: &mut Remarks) {
    for flag in flags(&reading.terms.codepoints) {
        let set = reading.request.extended_flags().has(flag.bit);
        if reading.terms.has(flag.capability) {
            spec.marks.set(flag.mark, set);
        } else if set && reading.terms.ours.contains(flag.capability) {
            let reason = format!(
                "the {} flag is ignored: {} was not negotiated",
                flag.letter, flag.capability
            );
            remarks.errors.push(Refusal::new(flag.error, reason));
        }
    }
}

pub(super) fn write(spec: &Spec, terms: &Terms, out: &mut Outgoing) {
    for flag in flags(&terms.codepoints) {
        // T is a statement about the binding SID.
        let applies = flag.mark != Marks::TRANSIT_ELIGIBLE || !spec.bindings.is_empty();
        if spec.has(flag.mark) && terms.has(flag.capability) && applies {
            out.extended_flags.set(flag.bit);
        }
    }
}
