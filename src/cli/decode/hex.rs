//! Hex text: bare digits, or a dump with offsets as xxd, hexdump, od, tcpdump and Wireshark print.

use std::collections::BTreeMap;

use crate::wire::{Opaque, ParseError};

/// The most bytes that one `*` of a dump may stand for.
const MAX_REPEATED: usize = 64 << 10;
/// The most that a whole dump may stand for, with its blocks' own weight.
const MAX_DUMP: usize = 128 << 20;
const BLOCK_WEIGHT: usize = 256;
/// How much of a word that is not hex is quoted.
const QUOTED: usize = 80;

/// A line's number, and its text.
type Line<'a> = (usize, &'a str);

/// A dump starts a new block wherever its offsets start again. Bare digits are one block.
pub fn read(text: &str) -> Result<Vec<Vec<u8>>, String> {
    let lines = || (1..).zip(text.lines());
    if lines().find_map(starts_dump) == Some(true) {
        return blocks(lines())?.into_iter().map(Block::into_bytes).collect();
    }
    let mut bytes = Vec::new();
    lines().try_for_each(|line| bare(line, &mut bytes))?;
    Ok(vec![bytes])
}

/// `None` for a line without data.
fn starts_dump(line: Line) -> Option<bool> {
    match offset_and_rest(line.1) {
        // No message starts with a zero.
        Some((word, rest)) => {
            Some(!rest.is_empty() && (word.ends_with(':') || digits(word).starts_with('0')))
        }
        None => {
            let mut bytes = Vec::new();
            (bare(line, &mut bytes).is_ok() && !bytes.is_empty()).then_some(false)
        }
    }
}

fn on_line(number: usize) -> impl FnOnce(ParseError) -> String {
    move |error| format!("line {number}: {error}")
}

fn is_hex(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_hexdigit())
}

fn beginning(text: &str) -> &str {
    &text[..text.floor_char_boundary(QUOTED)]
}

/// A word of any length, of which an error quotes only the part at fault.
fn push_pairs(word: &str, bytes: &mut Vec<u8>) -> Result<(), ParseError> {
    let mut rest = word;
    while !rest.is_empty() {
        let part = beginning(rest);
        bytes.extend(part.parse::<Opaque>()?.0);
        rest = &rest[part.len()..];
    }
    Ok(())
}

/// Pairs of digits between any of the usual separators, up to a comment.
fn bare((number, line): Line, bytes: &mut Vec<u8>) -> Result<(), String> {
    let comment = ["#", "//", "/*"].iter().filter_map(|mark| line.find(mark)).min();
    let data = line[..comment.unwrap_or(line.len())].split("\\x").flat_map(|it| it.split("\\X"));
    let is_separator = |c: char| c.is_whitespace() || ":,-\"'".contains(c);
    let mut words = data.flat_map(|part| part.split(is_separator));
    words
        .try_for_each(|word| match word.strip_prefix("0x").or(word.strip_prefix("0X")) {
            Some(digit) if digit.len() == 1 => push_pairs(&format!("0{digit}"), bytes),
            digits => push_pairs(digits.unwrap_or(word), bytes),
        })
        .map_err(on_line(number))
}

fn digits(offset: &str) -> &str {
    let offset = offset.strip_suffix(':').unwrap_or(offset);
    offset.strip_prefix("0x").or(offset.strip_prefix("0X")).unwrap_or(offset)
}

/// The line's first word, if that could be an offset, and what follows it.
fn offset_and_rest(line: &str) -> Option<(&str, &str)> {
    let line = line.trim();
    let (word, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    (is_hex(digits(word)) && (4..=16).contains(&digits(word).len())).then_some((word, rest))
}

/// Lines of a dump whose offsets follow on.
struct Block {
    /// Offsets of seven digits are hexdump's, in hex, or od's, in octal or decimal. Each reading
    /// ends at the first line whose offset does not fit it.
    readings: Vec<Result<Reading, usize>>,
    /// How many bytes the last line had, and whether a `*` says that they repeat.
    last_line: usize,
    repeats: bool,
}

struct Reading {
    radix: u32,
    origin: usize,
    bytes: Vec<u8>,
}

fn blocks<'a>(lines: impl Iterator<Item = Line<'a>>) -> Result<Vec<Block>, String> {
    let (mut blocks, mut weight) = (Vec::<Block>::new(), 0);
    // Wireshark's view of a whole conversation indents one of its two directions.
    let mut sides = BTreeMap::new();
    for (number, line) in lines {
        let Some((offset, rest)) = offset_and_rest(line) else {
            if let Some(block) = blocks.last_mut() {
                block.repeats |= line.trim() == "*";
            }
            // Anything else is a packet's summary, unless it looks like data.
            if line.split_whitespace().skip(1).take(2).filter(|word| is_hex(word)).count() == 2
                && !line.trim_start().starts_with('#')
            {
                let error = ParseError::expected("an offset and bytes", beginning(line));
                return Err(on_line(number)(error));
            }
            continue;
        };
        let bytes = data(offset, rest).map_err(on_line(number))?;
        let (indent, offset) = (line.len() - line.trim_start().len(), digits(offset));
        let index = match sides.get(&indent).copied().or(blocks.len().checked_sub(1)) {
            Some(index) if offset.bytes().any(|digit| digit != b'0') => index,
            _ => {
                sides.insert(indent, blocks.len());
                blocks.push(Block::new(number, offset));
                weight += BLOCK_WEIGHT;
                blocks.len() - 1
            }
        };
        weight += blocks[index].push(number, offset, &bytes);
        if weight > MAX_DUMP {
            return Err(format!(
                "line {number}: the dump stands for more than 128 MiB; give raw bytes"
            ));
        }
    }
    Ok(blocks)
}

/// The bytes of a line, without the column of characters after them.
fn data(offset: &str, rest: &str) -> Result<Vec<u8>, ParseError> {
    // od and plain hexdump print 16-bit words in the machine's order, taken to be little-endian.
    let is_od = matches!(offset.len(), 6 | 7) && is_hex(offset);
    let mut bytes = Vec::new();
    let rest = rest.split(['|', '>']).next().unwrap_or(rest).trim();
    for (index, column) in rest.split("  ").enumerate() {
        let is_second_half = index == 1 && bytes.len() == 8 && rest.find(' ') == Some(2);
        if index > 0 && !is_second_half && !is_od {
            break;
        }
        for word in column.split_whitespace() {
            let bad = |_| ParseError::expected("a group of digits", word);
            match word.len() {
                3 if is_od => bytes.push(u8::from_str_radix(word, 8).map_err(bad)?),
                4 if is_od => {
                    bytes.extend(u16::from_str_radix(word, 16).map_err(bad)?.to_le_bytes())
                }
                6 if is_od => {
                    bytes.extend(u16::from_str_radix(word, 8).map_err(bad)?.to_le_bytes())
                }
                8 if is_od => {
                    bytes.extend(u32::from_str_radix(word, 16).map_err(bad)?.to_le_bytes())
                }
                _ => push_pairs(word, &mut bytes)?,
            }
        }
    }
    Ok(bytes)
}

impl Block {
    fn new(number: usize, offset: &str) -> Self {
        let radices: &[u32] = if offset.len() == 7 { &[16, 8, 10] } else { &[16] };
        let reading = |&radix| {
            let origin = usize::from_str_radix(offset, radix).map_err(|_| number)?;
            Ok(Reading { radix, origin, bytes: Vec::new() })
        };
        Self { readings: radices.iter().map(reading).collect(), last_line: 0, repeats: false }
    }

    /// Returns by how many bytes it has grown.
    fn push(&mut self, number: usize, offset: &str, bytes: &[u8]) -> usize {
        let repeated = if std::mem::take(&mut self.repeats) { self.last_line } else { 0 };
        self.last_line = bytes.len();
        let mut growth = 0;
        for slot in &mut self.readings {
            let Ok(reading) = slot else { continue };
            let before = reading.bytes.len();
            match reading.push(offset, repeated, bytes) {
                Some(()) => growth += reading.bytes.len().saturating_sub(before),
                None => *slot = Err(number),
            }
        }
        growth
    }

    fn into_bytes(self) -> Result<Vec<u8>, String> {
        let furthest = self.readings.iter().filter_map(|it| it.as_ref().err().copied()).max();
        let mut sound = self.readings.into_iter().flatten().map(|reading| reading.bytes);
        match sound.next() {
            Some(bytes) if sound.all(|other| other == bytes) => Ok(bytes),
            Some(_) => {
                Err("the offsets could be hex or octal; dump it again with -v, without `*`".into())
            }
            None => {
                let line = furthest.unwrap_or_default();
                Err(format!("line {line}: the offset does not follow from the line before"))
            }
        }
    }
}

impl Reading {
    /// The last `repeated` bytes fill the way to `offset`. `None` if that does not fit.
    fn push(&mut self, offset: &str, repeated: usize, line: &[u8]) -> Option<()> {
        let bytes = &mut self.bytes;
        let wanted = usize::from_str_radix(offset, self.radix).ok()?.checked_sub(self.origin)?;
        let filled = wanted.min(bytes.len() + MAX_REPEATED);
        while repeated > 0 && bytes.len() < filled {
            bytes.extend_from_within(bytes.len() - repeated..);
        }
        // The closing offset shows that the last word was padded.
        if line.is_empty() && bytes.len().checked_sub(1) == Some(wanted) && bytes.last() == Some(&0)
        {
            bytes.pop();
        }
        (bytes.len() == wanted).then(|| bytes.extend(line))
    }
}
