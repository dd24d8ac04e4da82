//! Every place where a real PCE needs something other than the RFCs. docs/interop.md says why.

use super::{Capabilities, Liveness, Terms};
use crate::config::Profile;
use crate::path::Path;
use crate::wire::{
    Binding, BindingDetail, BindingType, Body, Hop, HopKind, Message, MessageType, Nai,
    ObjectClass, Opaque, Raw, SRV6, Srv6Segment, Tlv,
};

impl Profile {
    /// What not to offer. Pola echoes our Open, so an agreement with it would prove nothing.
    pub(super) fn unusable(self) -> Capabilities {
        let policy_flags = Capabilities::COMPUTATION_PRIORITY
            | Capabilities::EXPLICIT_NULL
            | Capabilities::INVALIDATION
            | Capabilities::POLICY_REQUESTS;
        let multipath = Capabilities::MULTIPATH | Capabilities::WEIGHTS;
        let gmpls = Capabilities::GMPLS
            | Capabilities::GMPLS_REPORT
            | Capabilities::GMPLS_UPDATE
            | Capabilities::GMPLS_INSTANTIATION;
        let circuits = Capabilities::REVERSE_PATHS | Capabilities::GROUPS;
        match self {
            Profile::Pola => policy_flags | multipath | gmpls | circuits | Capabilities::RSVP_TE,
            // It announces association types, and drops a report that has one.
            Profile::OpenDaylight => circuits,
            _ => Capabilities::empty(),
        }
    }

    /// Releases from before RFC 8664 look for the SR capability only at the top level.
    pub(super) fn needs_top_level_sr(self) -> bool {
        matches!(self, Profile::Cisco | Profile::OpenDaylight)
    }

    /// Pola loses its framing on PCReq and PCNtf.
    pub(crate) fn takes_requests(self) -> bool {
        self != Profile::Pola
    }

    /// Pola reads a message with one system call.
    pub(crate) fn needs_one_write_per_message(self) -> bool {
        self == Profile::Pola
    }

    /// Pola closes the session on a report with SRP-ID 0 outside synchronization.
    pub(crate) fn needs_srp_id_in_every_report(self) -> bool {
        self == Profile::Pola
    }

    /// Pola closes the session on an empty ERO, and reads only segments with a SID.
    pub(crate) fn can_read(self, path: &Path) -> bool {
        self != Profile::Pola || !path.is_empty() && path.hops().all(|hop| hop.sid().is_some())
    }

    /// Pola takes our keepalive for its own, and crashes if it is 0.
    pub(super) fn liveness(self, configured: Liveness) -> Liveness {
        match (self, configured.keepalive) {
            (Profile::Pola, 0) => Liveness::new(30, None),
            _ => configured,
        }
    }

    pub(crate) fn needs_first_report_down(self) -> bool {
        self == Profile::Cisco
    }

    /// Colour in VENDOR-INFORMATION, and the binding label in TLV 65505.
    pub(crate) fn speaks_cisco(self) -> bool {
        self == Profile::Cisco
    }

    /// These send the SR Policy association without RFC 9862's capability TLV.
    pub(crate) fn predates_policy_capability(self) -> bool {
        matches!(self, Profile::Pola | Profile::Cisco)
    }

    /// Rewrites a message that we are about to send.
    pub(super) fn adapt(self, message: &mut Message) {
        if self == Profile::Pola && message.kind == MessageType::ERROR {
            // It takes the first object for the error.
            message.objects.sort_by_key(|object| object.class() != ObjectClass::ERROR);
        }
        let unreadable = |hop: &Hop| match self {
            Profile::Pola => {
                matches!(hop.kind, HopKind::Mpls(_)) && hop.nai().is_some_and(Nai::is_adjacency)
            }
            // It expects the SID structure before the NAI.
            Profile::OpenDaylight => matches!(hop.kind, HopKind::Srv6(_)),
            _ => false,
        };
        for object in &mut message.objects {
            match &mut object.body {
                Body::Ero(route) | Body::Rro(route) => {
                    let hops =
                        route.hops.iter_mut().filter(|hop| unreadable(hop) && hop.sid().is_some());
                    hops.for_each(|hop| hop.set_nai(None));
                }
                Body::Lsp(lsp) if self == Profile::OpenDaylight => {
                    lsp.tlvs.iter_mut().for_each(widen_binding_label)
                }
                _ => {}
            }
        }
    }

    /// Rewrites a message that has just arrived.
    pub(super) fn repair(self, message: &mut Message) {
        for object in &mut message.objects {
            if self == Profile::OpenDaylight
                && let Body::Malformed { raw, .. } = &object.body
                && raw.class == ObjectClass::ERO
                && let Some(bytes) = without_misplaced_nais(&raw.bytes.0)
            {
                object.body = Raw { bytes: Opaque(bytes), ..*raw }.decode();
            }
        }
    }
}

/// OpenDaylight reads four bytes where a bare label has three, so it gets a whole stack entry.
fn widen_binding_label(tlv: &mut Tlv) {
    if let Tlv::Binding(binding @ Binding { kind: BindingType::LABEL, .. }) = tlv {
        (binding.kind, binding.detail) = (BindingType::LABEL_ENTRY, BindingDetail::USUAL_ENTRY);
    }
}

/// OpenDaylight sets F on an SRv6 subobject with a SID even when it appends an NAI, and puts the
/// structure first. Taking F at its word leaves a correct subobject.
fn without_misplaced_nais(mut ero: &[u8]) -> Option<Vec<u8>> {
    let mut repaired = Vec::new();
    while let [kind, length, high, low, ..] = *ero {
        let (mut subobject, rest) = ero.split_at_checked(usize::from(length).max(4))?;
        let has = |flag| u16::from_be_bytes([high, low]) & flag != 0;
        let misplaced = kind & 0x7F == SRV6 && has(Srv6Segment::F) && !has(Srv6Segment::S);
        if misplaced {
            subobject = subobject.get(..if has(Srv6Segment::T) { 32 } else { 24 })?;
        }
        let high = if misplaced { high & 0x0F } else { high };
        repaired.extend([kind, subobject.len() as u8, high]);
        repaired.extend(&subobject[3..]);
        ero = rest;
    }
    Some(repaired)
}

impl Terms {
    /// Whether reports may carry the SR Policy association. OpenDaylight announces the
    /// association, and then drops a report that has one.
    pub fn takes_policy_association(&self) -> bool {
        let both = Capabilities::POLICY_ASSOCIATION | Capabilities::SR_POLICY;
        match self.profile {
            Profile::OpenDaylight => false,
            Profile::Pola => self.ours.contains(both),
            Profile::Cisco => self.has(Capabilities::POLICY_ASSOCIATION),
            Profile::Rfc => self.has(both),
        }
    }
}
