//! RFC 9357: the LSP-EXTENDED-FLAG TLV that carries the other files' flags.

use super::{Incoming, Outgoing, Remarks, state_reporting};
use crate::wire::{ExtendedFlags, Tlv};

/// Unknown bits are ignored (3.2). The first few are kept for the log.
pub(super) fn read(incoming: &Incoming, remarks: &mut Remarks) {
    let provisional = state_reporting::flags(&incoming.terms.codepoints);
    let is_known = |bit: usize| {
        bit <= ExtendedFlags::STRICT.into()
            || provisional.iter().any(|flag| {
                bit == usize::from(flag.bit) && incoming.terms.ours.contains(flag.capability)
            })
    };
    let unknown = incoming.request.extended_flags().bits().filter(|bit| !is_known(*bit));
    remarks.unknown_flags = unknown.take(16).collect();
}

/// With no flag set, the shortest form is no TLV.
pub(super) fn write(out: &mut Outgoing) {
    if !out.extended_flags.0.is_empty() {
        out.lsp_tlvs.push(Tlv::ExtendedFlags(std::mem::take(&mut out.extended_flags)));
    }
}
