//! What the bytes of a generalized bandwidth mean: RSVP's traffic parameters (RFC 8779 2.3).

use serde::Serialize;

use super::field::Reader;
use super::{Opaque, TrafficSpecType};

layout! {
    /// RFC 2210 3.1, in bytes and seconds.
    pub struct TokenBucket {
        [12] rate: f32,
        bucket_size: f32,
        peak_rate: f32,
        min_policed_unit: u32,
        max_packet_size: u32,
    }

    /// RFC 4606 2.1.
    pub struct SonetSdh {
        signal_type: u8,
        contiguous_concatenation: u8,
        contiguous_components: u16,
        virtual_components: u16,
        multiplier: u16,
        transparency: u32,
        profile: u32,
    }

    /// RFC 4328 3.2.
    pub struct G709 {
        signal_type: u8,
        [1] multiplexed_components: u16,
        virtual_components: u16,
        multiplier: u16,
    } [4]

    /// RFC 6003 4.
    pub struct Ethernet {
        switching_granularity: u16,
        mtu: u16,
        profiles: Opaque,
    }

    /// RFC 7139 5.
    pub struct OtnTdm {
        signal_type: u8,
        [3] virtual_components: u16,
        multiplier: u16,
        bit_rate: f32,
    }

    /// RFC 7792 4.1. The width is in units of 12.5 GHz.
    pub struct Sson {
        slot_width: u16,
    } [2]
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
pub enum TrafficParameters {
    Intserv(TokenBucket),
    SonetSdh(SonetSdh),
    G709(G709),
    Ethernet(Ethernet),
    OtnTdm(OtnTdm),
    Sson(Sson),
    /// Of an unknown type, or not of their type's length.
    Other(Opaque),
}

impl TrafficParameters {
    pub fn read(kind: TrafficSpecType, bytes: &Opaque) -> Self {
        let reader = Reader::new(&bytes.0);
        let typed = match kind {
            TrafficSpecType::INTSERV => reader.whole().map(Self::Intserv),
            TrafficSpecType::SONET_SDH => reader.whole().map(Self::SonetSdh),
            TrafficSpecType::G709 => reader.whole().map(Self::G709),
            TrafficSpecType::ETHERNET => reader.whole().map(Self::Ethernet),
            TrafficSpecType::OTN_TDM => reader.whole().map(Self::OtnTdm),
            TrafficSpecType::SSON => reader.whole().map(Self::Sson),
            _ => reader.whole().map(Self::Other),
        };
        typed.unwrap_or_else(|_| Self::Other(bytes.clone()))
    }
}
