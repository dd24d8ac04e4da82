//! A GMPLS LSP's direction and END-POINTS say where it runs, as its hops do.

use super::blocked;
use crate::lsp::{Refusal, Spec, SpecFlags};
use crate::wire::{Body, Tlv};

fn tlvs(spec: &Spec) -> &[Tlv] {
    match spec.bodies().next() {
        Some(Body::GeneralizedEndPoints(ends)) => &ends.tlvs,
        _ => &[],
    }
}

/// The interface ID of each end, if it is unnumbered.
fn interfaces(spec: &Spec) -> impl Iterator<Item = Option<u32>> {
    tlvs(spec).iter().filter_map(|tlv| match tlv {
        Tlv::UnnumberedEndpoint(end) => Some(Some(end.interface_id)),
        Tlv::Ipv4Address(_) | Tlv::Ipv6Address(_) => Some(None),
        _ => None,
    })
}

/// The label restrictions, each with the number of ends before it (RFC 8779 2.5.1).
fn labels(spec: &Spec) -> Vec<(usize, &Tlv)> {
    let (mut ends, mut labels) = (0, Vec::new());
    for tlv in tlvs(spec) {
        match tlv {
            Tlv::LabelSet(set) if !set.old => labels.push((ends, tlv)),
            Tlv::LabelSet(_) | Tlv::LabelRequest(_) => {}
            _ => ends += 1,
        }
    }
    labels
}

pub fn check(held: &Spec, asked: &Spec) -> Result<(), Refusal> {
    if held.has(SpecFlags::BIDIRECTIONAL) != asked.has(SpecFlags::BIDIRECTIONAL) {
        Err(blocked("the B flag of a locked LSP cannot change"))
    } else if !interfaces(held).eq(interfaces(asked)) {
        Err(blocked("the interfaces at the ends of a locked LSP cannot change"))
    } else if labels(held) != labels(asked) {
        Err(blocked("the labels at the ends of a locked LSP cannot change"))
    } else {
        Ok(())
    }
}

/// A PCE need not repeat the label restrictions.
pub fn keep_labels(held: &Spec, asked: &mut Spec) {
    let is_left_out = !labels(held).is_empty() && labels(asked).is_empty();
    if is_left_out && interfaces(held).eq(interfaces(asked)) {
        asked.attributes[0].body = held.attributes[0].body.clone();
    }
}
