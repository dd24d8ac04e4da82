//! The frames of a pcap or pcapng file, one at a time.

use std::io::{self, Read};

use pcap_file::DataLink;
use pcap_file::pcap::PcapReader;

/// No capturing tool writes a larger packet.
const MAX_BLOCK: usize = 16 << 20;
const MAX_INTERFACES: usize = 1 << 20;

/// Reads frames until the end, or until damage, which it names.
pub struct Capture<R: Read> {
    format: Format<R>,
    /// Of the next packet or block.
    offset: u64,
    frame: Vec<u8>,
}

enum Format<R: Read> {
    Pcap(PcapReader<R>),
    /// Framed here, since pcap-file refuses a file for any comment or name that is not UTF-8.
    PcapNg {
        reader: R,
        is_big_endian: bool,
        interfaces: Vec<DataLink>,
    },
}

const SECTION: [u8; 4] = [0x0A, 0x0D, 0x0D, 0x0A];

pub fn is_capture(head: &[u8]) -> bool {
    match head.first_chunk() {
        Some(&SECTION) => head.contains(&0),
        Some([0xA1, 0xB2, ..] | [.., 0xB2, 0xA1]) => true,
        _ => false,
    }
}

fn damaged(offset: u64) -> String {
    format!("the capture is damaged or cut short at byte {offset}")
}

impl<R: Read> Capture<R> {
    /// `reader` yields `head` too.
    pub fn open(head: &[u8], reader: R) -> Result<Self, String> {
        const PCAP_HEADER: u64 = 24;
        let (format, offset) = if head.starts_with(&SECTION) {
            (Format::PcapNg { reader, is_big_endian: false, interfaces: Vec::new() }, 0)
        } else {
            (Format::Pcap(PcapReader::new(reader).map_err(|_| damaged(0))?), PCAP_HEADER)
        };
        Ok(Self { format, offset, frame: Vec::new() })
    }

    pub fn next_frame(&mut self) -> Result<Option<(DataLink, &[u8])>, String> {
        const RECORD_HEADER: u64 = 16;
        /// The rest of the field may give the length of a checksum.
        const LINK_TYPE: u32 = 0xFFFF;
        let Self { format, offset, frame } = self;
        match format {
            Format::Pcap(reader) => {
                let link = DataLink::from(u32::from(reader.header().datalink) & LINK_TYPE);
                let Some(packet) = reader.next_raw_packet() else { return Ok(None) };
                frame.clear();
                frame.extend_from_slice(&packet.map_err(|_| damaged(*offset))?.data);
                *offset += RECORD_HEADER + frame.len() as u64;
                Ok(Some((link, frame)))
            }
            Format::PcapNg { reader, is_big_endian, interfaces } => loop {
                let start = *offset;
                read_block(reader, is_big_endian, frame).map_err(|_| damaged(start))?;
                if frame.is_empty() {
                    return Ok(None);
                }
                *offset += frame.len() as u64;
                let block = Block { bytes: frame, is_big_endian: *is_big_endian };
                if let Some((link, range)) = block.take(interfaces).ok_or_else(|| damaged(start))? {
                    return Ok(Some((link, &frame[range])));
                }
            },
        }
    }
}

/// Leaves `bytes` empty at the end of the file.
fn read_block(
    reader: &mut impl Read,
    is_big_endian: &mut bool,
    bytes: &mut Vec<u8>,
) -> io::Result<()> {
    const SHORTEST: usize = 12;
    bytes.clear();
    if reader.take(SHORTEST as u64).read_to_end(bytes)? == 0 {
        return Ok(());
    }
    if bytes.starts_with(&SECTION) {
        *is_big_endian = bytes.get(8) == Some(&0x1A);
    }
    let length = Block { bytes, is_big_endian: *is_big_endian }.number(4, 4);
    let length = length.filter(|it| (SHORTEST..=MAX_BLOCK).contains(it) && bytes.len() == SHORTEST);
    bytes.resize(length.ok_or(io::ErrorKind::InvalidData)?, 0);
    reader.read_exact(&mut bytes[SHORTEST..])
}

struct Block<'a> {
    bytes: &'a [u8],
    is_big_endian: bool,
}

type Packet = (DataLink, std::ops::Range<usize>);

impl Block<'_> {
    fn number(&self, offset: usize, width: usize) -> Option<usize> {
        let digits = self.bytes.get(offset..offset + width)?.iter();
        let append = |number, digit: &u8| number << 8 | usize::from(*digit);
        Some(if self.is_big_endian { digits.fold(0, append) } else { digits.rfold(0, append) })
    }

    /// Its packet, if it has one. `None` if it is damaged.
    fn take(&self, interfaces: &mut Vec<DataLink>) -> Option<Option<Packet>> {
        const INTERFACE: usize = 1;
        const OBSOLETE_PACKET: usize = 2;
        const SIMPLE_PACKET: usize = 3;
        const ENHANCED_PACKET: usize = 6;
        let end = self.bytes.len() - 4;
        self.number(end, 4).filter(|length| *length == self.bytes.len())?;
        if self.bytes.starts_with(&SECTION) {
            interfaces.clear();
        }
        let (interface, start, length) = match self.number(0, 4)? {
            INTERFACE if interfaces.len() < MAX_INTERFACES => {
                interfaces.push(DataLink::from(self.number(8, 2)? as u32));
                return Some(None);
            }
            OBSOLETE_PACKET => (self.number(8, 2)?, 28, self.number(20, 4)?),
            SIMPLE_PACKET => (0, 12, self.number(8, 4)?.min(end.checked_sub(12)?)),
            ENHANCED_PACKET => (self.number(8, 4)?, 28, self.number(20, 4)?),
            _ => return Some(None),
        };
        let is_within = length <= end.checked_sub(start)?;
        is_within.then_some(Some((*interfaces.get(interface)?, start..start + length)))
    }
}
