//! STAMP test packets in unauthenticated mode (RFC 8762 4.2.1 and 4.3.1, RFC 8972 3).

use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// Of a Session-Sender's packet, and of its reflection.
pub const LENGTH: usize = 44;
/// A TWAMP Light reflector may end its packet with the Session-Sender TTL.
const SHORTEST_REFLECTION: usize = 41;

/// The low bits of a timestamp that are drawn at random. A reflector gives back nothing else that
/// could tell our packet from one made up by somebody who has seen the last.
const NONCE_BITS: u16 = 16;
/// S and Z clear, and an error of what those bits are worth (RFC 4656 4.1.2).
const ERROR_ESTIMATE: u16 = NONCE_BITS << 8 | 1;
/// The Z flag, in an Error Estimate's first byte.
const PTP_FORMAT: u8 = 0x40;

/// NTP's 64-bit format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Timestamp(u64);

impl Timestamp {
    pub fn new(time: SystemTime, nonce: u16) -> Self {
        const SECONDS_TO_1970: u64 = 2_208_988_800;
        let time = time.duration_since(UNIX_EPOCH).unwrap_or_default();
        let fraction = (u64::from(time.subsec_nanos()) << 32) / 1_000_000_000;
        let exact = time.as_secs().wrapping_add(SECONDS_TO_1970) << 32 | fraction;
        Self(exact >> NONCE_BITS << NONCE_BITS | u64::from(nonce))
    }
}

/// An `ssid` of 0 is none.
pub fn write(sequence: u32, timestamp: Timestamp, ssid: u16) -> [u8; LENGTH] {
    let mut packet = [0; LENGTH];
    packet[..4].copy_from_slice(&sequence.to_be_bytes());
    packet[4..12].copy_from_slice(&timestamp.0.to_be_bytes());
    packet[12..14].copy_from_slice(&ERROR_ESTIMATE.to_be_bytes());
    packet[14..16].copy_from_slice(&ssid.to_be_bytes());
    packet
}

/// What a packet says of the probe that it claims to be, or to answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Returned {
    pub sequence: u32,
    pub timestamp: Timestamp,
    /// How long the reflector kept it. `None` for a Session-Sender's packet.
    pub residence: Option<Duration>,
}

pub fn read(packet: &[u8]) -> Option<Returned> {
    let packet: &[u8; SHORTEST_REFLECTION] = packet.first_chunk()?;
    let word = |at: usize| packet[at..].first_chunk().copied().map(u32::from_be_bytes);
    let time = |at: usize| packet[at..].first_chunk().copied().map(u64::from_be_bytes);
    // Where a reflection has the sender's timestamp, a sender's packet must be zero.
    if time(28)? == 0 {
        let (sequence, timestamp) = (word(0)?, Timestamp(time(4)?));
        return Some(Returned { sequence, timestamp, residence: None });
    }
    let since_epoch = |time: u64| {
        let (seconds, low) = (time >> 32, time & u64::from(u32::MAX));
        let nanos = if packet[12] & PTP_FORMAT == 0 { (low * 1_000_000_000) >> 32 } else { low };
        Duration::from_secs(seconds) + Duration::from_nanos(nanos)
    };
    let residence = since_epoch(time(4)?).saturating_sub(since_epoch(time(16)?));
    let (sequence, timestamp) = (word(24)?, Timestamp(time(28)?));
    Some(Returned { sequence, timestamp, residence: Some(residence) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_probe_is_laid_out_as_in_rfc_8972_figure_1() {
        let time = UNIX_EPOCH + Duration::from_millis(1500);
        let packet = write(7, Timestamp::new(time, 0xABCD), 0x0102);
        assert_eq!(packet[..16], *b"\0\0\0\x07\x83\xaa\x7e\x81\x80\0\xab\xcd\x10\x01\x01\x02");
        assert_eq!(packet[16..], [0; 28]);
    }

    #[test]
    fn a_reflection_is_read_as_in_figure_2_in_either_format_of_time() {
        let reflection = |sent: &[u8], estimate: &[u8]| {
            let (received, sender) = (b"\0\0\0\x09\0\0\0\0", b"\0\0\0\x07\0\0\0\x01\0\0\0\x02");
            [b"\0\0\0\x63", sent, estimate, b"\x01\x02", received, sender, b"\x10\x01\0\0\xff"]
                .concat()
        };
        let residence = Some(Duration::from_millis(250));
        let expected = Some(Returned { sequence: 7, timestamp: Timestamp(1 << 32 | 2), residence });
        let ntp = reflection(b"\0\0\0\x09\x40\0\0\0", b"\0\x01");
        assert_eq!(read(&ntp), expected);
        assert_eq!(read(&reflection(b"\0\0\0\x09\x0e\xe6\xb2\x80", b"\x40\x01")), expected);
        assert!((0..ntp.len()).all(|length| read(&ntp[..length]).is_none()));
    }
}
