//! The values of GMPLS (RFC 8779) and of inter-layer paths (RFC 8282).

use std::net::Ipv4Addr;

use bytes::BytesMut;
use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};

use super::field::{Fault, Field, Reader, padding};
use super::{ErrorCode, LayerFlags, Opaque, Tlv, TrafficParameters};

registry! {
    /// The LSP encoding type (RFC 3471 3.1.1).
    pub struct Encoding(u8) {
        PACKET = 1 "packet",
        ETHERNET = 2 "ethernet",
        PDH = 3 "pdh",
        SDH = 5 "sdh",
        DIGITAL_WRAPPER = 7 "digital-wrapper",
        LAMBDA = 8 "lambda",
        FIBER = 9 "fiber",
        FIBER_CHANNEL = 11 "fiber-channel",
    }

    /// The switching type (RFC 3471 3.1.1).
    pub struct Switching(u8) {
        PSC_1 = 1 "psc-1",
        PSC_2 = 2 "psc-2",
        PSC_3 = 3 "psc-3",
        PSC_4 = 4 "psc-4",
        L2SC = 51 "l2sc",
        TDM = 100 "tdm",
        LSC = 150 "lsc",
        FSC = 200 "fsc",
    }

    /// How much detail a computed route has (RFC 8779 2.2).
    pub struct Granularity(u8) {
        NODE = 1 "node",
        LINK = 2 "link",
        LABEL = 3 "label",
    }

    /// The C-Type of RSVP's SENDER_TSPEC, which gives a generalized bandwidth its layout.
    pub struct TrafficSpecType(u8) {
        INTSERV = 2 "intserv",
        SONET_SDH = 4 "sonet-sdh",
        G709 = 5 "g709",
        ETHERNET = 6 "ethernet",
        OTN_TDM = 7 "otn-tdm",
        SSON = 8 "sson",
    }

    /// RFC 3471 3.5.1.
    pub struct LabelSetAction(u8) {
        INCLUDE_LIST = 0 "include-list",
        EXCLUDE_LIST = 1 "exclude-list",
        INCLUDE_RANGE = 2 "include-range",
        EXCLUDE_RANGE = 3 "exclude-range",
    }
}

impl Switching {
    pub fn is_packet(self) -> bool {
        (Self::PSC_1..=Self::PSC_4).contains(&self)
    }
}

layout! {
    /// What kind of LSP is wanted (RFC 8779 2.5.2.4).
    #[derive(Copy, Eq)]
    pub struct LabelRequest {
        encoding: Encoding,
        switching: Switching,
        gpid: u16,
    }

    #[derive(Copy, Eq)]
    pub struct UnnumberedEndpoint {
        router_id: Ipv4Addr,
        interface_id: u32,
    }

    /// Each endpoint's TLV is followed by its restrictions (RFC 8779 2.5.1).
    pub struct GeneralizedEndPoints {
        [3] endpoint_type: u8,
        tlvs: Vec<Tlv>,
    }

    /// A row of SWITCH-LAYER (RFC 8282 3.2).
    #[derive(Copy, Eq)]
    pub struct Layer {
        encoding: Encoding,
        switching: Switching,
        flags: LayerFlags,
    }

    /// REQ-ADAP-CAP and SERVER-INDICATION (RFC 8282 3.3, 3.5).
    pub struct Adaptation {
        switching: Switching,
        encoding: Encoding,
        [2] tlvs: Vec<Tlv>,
    }
}

/// The labels that an endpoint may use (RFC 8779 2.5.2.5).
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct LabelSet {
    pub action: LabelSetAction,
    /// The set is only a preference.
    pub loose: bool,
    /// The one label is the one in use before a reoptimization.
    pub old: bool,
    pub upstream: bool,
    pub label_type: u16,
    pub labels: Vec<u32>,
}

impl Field for LabelSet {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        let word: u32 = reader.get()?;
        Ok(Self {
            action: LabelSetAction((word >> 24) as u8),
            loose: word & 0x1_0000 != 0,
            old: word & 0x8000 != 0,
            upstream: word & 0x4000 != 0,
            label_type: word as u16 & 0x3FFF,
            labels: reader.get()?,
        })
    }

    fn write(&self, out: &mut BytesMut) {
        let word = u32::from(self.action.0) << 24
            | u32::from(self.loose) << 16
            | u32::from(self.old) << 15
            | u32::from(self.upstream) << 14
            | u32::from(self.label_type & 0x3FFF);
        word.write(out);
        self.labels.write(out);
    }
}

/// The PROTECTION-ATTRIBUTE TLV (RFC 8779 2.8), whose fields are those of RFC 4872 and RFC 4873.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields, rename_all(deserialize = "kebab-case"))]
pub struct Protection {
    pub secondary: bool,
    pub protecting: bool,
    pub notification: bool,
    pub operational: bool,
    /// The LSP's protection type: six bits, 0 for unprotected.
    pub lsp_flags: u8,
    /// The protection wanted of each link: six bits, 0 for any.
    pub link_flags: u8,
    pub in_place: bool,
    pub required: bool,
    /// The protection type of a segment: six bits.
    pub segment_flags: u8,
}

impl Field for Protection {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        let [roles, lsp, _, link, segment_roles, segment, _, _] = reader.get::<[u8; 8]>()?;
        Ok(Self {
            secondary: roles & 0x80 != 0,
            protecting: roles & 0x40 != 0,
            notification: roles & 0x20 != 0,
            operational: roles & 0x10 != 0,
            lsp_flags: lsp & 0x3F,
            link_flags: link & 0x3F,
            in_place: segment_roles & 0x80 != 0,
            required: segment_roles & 0x40 != 0,
            segment_flags: segment & 0x3F,
        })
    }

    fn write(&self, out: &mut BytesMut) {
        let high_bits = |bits: &[bool]| {
            bits.iter().zip((0..8).rev()).map(|(&bit, shift)| u8::from(bit) << shift).sum()
        };
        let roles = [self.secondary, self.protecting, self.notification, self.operational];
        [high_bits(&roles), self.lsp_flags & 0x3F, 0, self.link_flags & 0x3F].write(out);
        [high_bits(&[self.in_place, self.required]), self.segment_flags & 0x3F, 0, 0].write(out);
    }
}

/// BANDWIDTH of object type 3 or 4 (RFC 8779 2.3).
#[derive(Debug, Clone, PartialEq)]
pub struct GeneralizedBandwidth {
    pub spec_type: TrafficSpecType,
    /// RSVP's traffic parameters for that type.
    pub forward: Opaque,
    /// Empty when both directions are alike.
    pub reverse: Opaque,
    pub tlvs: Vec<Tlv>,
}

impl GeneralizedBandwidth {
    pub fn forward_parameters(&self) -> TrafficParameters {
        TrafficParameters::read(self.spec_type, &self.forward)
    }

    pub fn reverse_parameters(&self) -> Option<TrafficParameters> {
        (!self.reverse.0.is_empty()).then(|| TrafficParameters::read(self.spec_type, &self.reverse))
    }
}

impl Serialize for GeneralizedBandwidth {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("GeneralizedBandwidth", 4)?;
        fields.serialize_field("spec_type", &self.spec_type)?;
        fields.serialize_field("forward", &self.forward_parameters())?;
        fields.serialize_field("reverse", &self.reverse_parameters())?;
        fields.serialize_field("tlvs", &self.tlvs)?;
        fields.end()
    }
}

impl Field for GeneralizedBandwidth {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        let read = |reader: &mut Reader| {
            let forward = usize::from(reader.get::<u16>()?);
            let reverse = usize::from(reader.get::<u16>()?);
            if forward == 0 {
                return Err(reader.fault("no traffic parameters"));
            }
            let [spec_type, ..] = reader.get::<[u8; 4]>()?;
            let specs = (reader.take(forward)?.get()?, reader.take(reverse)?.get()?);
            reader.skip_padding(forward + reverse);
            let spec_type = TrafficSpecType(spec_type);
            Ok(Self { spec_type, forward: specs.0, reverse: specs.1, tlvs: reader.get()? })
        };
        read(reader).map_err(|fault| Fault { code: ErrorCode::BAD_BANDWIDTH, ..fault })
    }

    fn write(&self, out: &mut BytesMut) {
        let (forward, reverse) = (self.forward.0.len(), self.reverse.0.len());
        (forward as u16).write(out);
        (reverse as u16).write(out);
        [self.spec_type.0, 0, 0, 0].write(out);
        self.forward.write(out);
        self.reverse.write(out);
        out.resize(out.len() + padding(forward + reverse), 0);
        self.tlvs.write(out);
    }
}
