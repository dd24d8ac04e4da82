//! The bytes of a state file. docs/state-file.md describes them.

use std::collections::BTreeMap;

use bytes::{BufMut, BytesMut};

use crate::wire::PlspId;

const MAGIC: &[u8; 12] = b"headend lsps";
/// Every record of an earlier format is one of this as it stands.
const VERSION: u32 = 3;
const FRAME_HEADER: usize = 12;

const PUT: u8 = 1;
const REMOVE: u8 = 2;
const COMPLETE: u8 = 3;

pub fn write_header(out: &mut BytesMut) {
    out.put_slice(MAGIC);
    out.put_u32(VERSION);
}

/// `body` returns the record's kind. The header has a checksum of its own, so that a damaged
/// length is never taken for a torn tail.
fn write_frame(id: PlspId, out: &mut BytesMut, body: impl FnOnce(&mut BytesMut) -> u8) {
    let start = out.len();
    out.put_bytes(0, FRAME_HEADER + 1);
    out.put_u32(id.0);
    out[start + FRAME_HEADER] = body(out);
    let (header, payload) = out[start..].split_at_mut(FRAME_HEADER);
    header[..4].copy_from_slice(&(payload.len() as u32).to_be_bytes());
    header[4..8].copy_from_slice(&crc32fast::hash(payload).to_be_bytes());
    let checksum = crc32fast::hash(&header[..8]);
    header[8..].copy_from_slice(&checksum.to_be_bytes());
}

/// The LSP as `record` writes it, or its removal if `record` returns false.
pub fn write_lsp(id: PlspId, out: &mut BytesMut, record: impl FnOnce(&mut BytesMut) -> bool) {
    write_frame(id, out, |out| if record(out) { PUT } else { REMOVE });
}

/// Says that every LSP has been written to this file, which so needs no other.
pub fn write_complete(out: &mut BytesMut) {
    write_frame(PlspId::NONE, out, |_| COMPLETE);
}

/// What could be read from a file.
#[derive(Debug, Default)]
pub struct Contents<'a> {
    /// The last word on each LSP: its record, or that it was removed.
    pub lsps: BTreeMap<PlspId, Option<&'a [u8]>>,
    pub records: usize,
    pub is_complete: bool,
    /// Where the next record belongs. Anything after it is a torn tail.
    pub length: usize,
    /// Where the first bytes are that are neither a record nor a torn tail.
    pub damage: Option<usize>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("it has format {0}, and this release reads formats up to {VERSION}")]
pub struct NewerFormat(pub u32);

enum Frame<'a> {
    Whole(&'a [u8]),
    CutShort,
    /// The header is sound, and the payload of this length is not.
    BadPayload(usize),
    BadHeader,
}

fn frame(bytes: &[u8]) -> Frame<'_> {
    let Some((header, rest)) = bytes.split_first_chunk::<FRAME_HEADER>() else {
        return Frame::CutShort;
    };
    let word = |index: usize| u32::from_be_bytes(header.as_chunks().0[index]);
    if crc32fast::hash(&header[..8]) != word(2) {
        return Frame::BadHeader;
    }
    match rest.get(..word(0) as usize) {
        None => Frame::CutShort,
        Some(payload) if crc32fast::hash(payload) == word(1) => Frame::Whole(payload),
        Some(payload) => Frame::BadPayload(payload.len()),
    }
}

/// Reads every sound record, also those behind damage.
pub fn read(bytes: &[u8]) -> Result<Contents<'_>, NewerFormat> {
    let mut contents = Contents::default();
    // Power loss leaves a file's last blocks missing, or full of zeros.
    let written = bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
    let mut offset = MAGIC.len() + 4;
    match bytes
        .strip_prefix(MAGIC)
        .and_then(<[u8]>::first_chunk)
        .map(|version| u32::from_be_bytes(*version))
    {
        Some(1..=VERSION) => contents.length = offset,
        // A greater number is more likely damage than the future.
        Some(version @ 4..=255) => return Err(NewerFormat(version)),
        _ if MAGIC.starts_with(&bytes[..written]) => return Ok(contents),
        _ => contents.damage = Some(0),
    }
    while offset < written {
        match frame(&bytes[offset..]) {
            Frame::Whole(payload) => {
                if !contents.take(payload) {
                    contents.damage.get_or_insert(offset);
                }
                offset += FRAME_HEADER + payload.len();
                contents.length = offset;
            }
            Frame::CutShort => break,
            Frame::BadHeader if written < offset + FRAME_HEADER => break,
            Frame::BadPayload(length)
                if written < offset + FRAME_HEADER + length && bytes.len() > written + 4 =>
            {
                break;
            }
            Frame::BadPayload(length) => {
                contents.damage.get_or_insert(offset);
                offset += FRAME_HEADER + length;
            }
            Frame::BadHeader => {
                contents.damage.get_or_insert(offset);
                offset += 1;
            }
        }
    }
    Ok(contents)
}

impl<'a> Contents<'a> {
    fn take(&mut self, payload: &'a [u8]) -> bool {
        let Some((&[kind, a, b, c, d], record)) = payload.split_first_chunk() else { return false };
        let id = PlspId(u32::from_be_bytes([a, b, c, d]));
        match kind {
            PUT => drop(self.lsps.insert(id, Some(record))),
            REMOVE => drop(self.lsps.insert(id, None)),
            COMPLETE => self.is_complete = true,
            _ => return false,
        }
        self.records += 1;
        true
    }
}
