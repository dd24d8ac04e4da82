//! Hex text: bare digits, or a dump with offsets as xxd, hexdump, od, tcpdump and Wireshark print.

use crate::wire::{Opaque, ParseError};

/// The most bytes that one `*` of a dump may stand for.
const MAX_REPEATED: usize = 64 << 10;

/// A line's number, and its text.
type Line<'a> = (usize, &'a str);

/// A dump starts a new block wherever its offsets start again. Bare digits are one block.
pub fn read(text: &str) -> Result<Vec<Vec<u8>>, String> {
    let lines: Vec<Line> = (1..).zip(text.lines()).collect();
    if lines.iter().find_map(|line| starts_dump(*line)) == Some(true) {
        blocks(&lines)?.iter().map(|rows| join(rows)).collect()
    } else {
        Ok(vec![lines.into_iter().map(bare).collect::<Result<Vec<_>, _>>()?.concat()])
    }
}

/// `None` for a line without data.
fn starts_dump(line: Line) -> Option<bool> {
    match offset_and_rest(line.1) {
        // No message starts with a zero.
        Some((word, rest)) => {
            Some(!rest.is_empty() && (word.ends_with(':') || digits(word).starts_with('0')))
        }
        None => bare(line).is_ok_and(|bytes| !bytes.is_empty()).then_some(false),
    }
}

fn on_line(number: usize) -> impl FnOnce(ParseError) -> String {
    move |error| format!("line {number}: {error}")
}

fn is_hex(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// Pairs of digits between any of the usual separators, up to a comment.
fn bare((number, line): Line) -> Result<Vec<u8>, String> {
    let comment = ["#", "//", "/*"].iter().filter_map(|mark| line.find(mark)).min();
    let data = line[..comment.unwrap_or(line.len())].to_ascii_lowercase().replace("\\x", " ");
    let mut bytes = Vec::new();
    for word in data.split(|c: char| c.is_whitespace() || ":,-\"'".contains(c)) {
        let pairs = match word.strip_prefix("0x") {
            Some(digit) if digit.len() == 1 => format!("0{digit}").parse(),
            _ => word.parse::<Opaque>(),
        };
        bytes.extend(pairs.map_err(on_line(number))?.0);
    }
    Ok(bytes)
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

/// One line of a dump.
struct Row<'a> {
    number: usize,
    indent: usize,
    offset: &'a str,
    bytes: Vec<u8>,
    /// A `*` follows: these bytes repeat up to the next offset.
    repeats: bool,
}

fn blocks<'a>(lines: &[Line<'a>]) -> Result<Vec<Vec<Row<'a>>>, String> {
    let mut blocks: Vec<Vec<Row>> = Vec::new();
    for &(number, line) in lines {
        let Some((offset, rest)) = offset_and_rest(line) else {
            if let Some(row) = blocks.last_mut().and_then(|rows| rows.last_mut()) {
                row.repeats |= line.trim() == "*";
            }
            // Anything else is a packet's summary, unless it looks like data.
            if line.split_whitespace().skip(1).take(2).filter(|word| is_hex(word)).count() == 2
                && !line.trim_start().starts_with('#')
            {
                return Err(on_line(number)(ParseError::expected("an offset and bytes", line)));
            }
            continue;
        };
        let bytes = data(offset, rest).map_err(on_line(number))?;
        let indent = line.len() - line.trim_start().len();
        let row = Row { number, indent, offset: digits(offset), bytes, repeats: false };
        // Wireshark's view of a whole conversation indents one of its two directions.
        let same_side = blocks.iter().rposition(|rows| rows[0].indent == indent);
        match same_side.or(blocks.len().checked_sub(1)) {
            Some(index) if row.offset.bytes().any(|digit| digit != b'0') => blocks[index].push(row),
            _ => blocks.push(vec![row]),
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
                _ => bytes.extend(word.parse::<Opaque>()?.0),
            }
        }
    }
    Ok(bytes)
}

/// Offsets of seven digits are hexdump's, in hex, or od's, in octal or decimal.
fn join(rows: &[Row]) -> Result<Vec<u8>, String> {
    let radices: &[u32] = if rows[0].offset.len() == 7 { &[16, 8, 10] } else { &[16] };
    let readings: Vec<_> = radices.iter().map(|radix| join_in(*radix, rows)).collect();
    let mut sound = readings.iter().flatten();
    match sound.next() {
        Some(bytes) if sound.all(|other| other == bytes) => Ok(bytes.clone()),
        Some(_) => {
            Err("the offsets could be hex or octal; dump it again with -v, without `*`".into())
        }
        None => {
            let furthest = readings.into_iter().filter_map(Result::err).max().unwrap_or_default();
            Err(format!("line {furthest}: the offset does not follow from the line before"))
        }
    }
}

/// The error is the number of the first line whose offset does not fit.
fn join_in(radix: u32, rows: &[Row]) -> Result<Vec<u8>, usize> {
    let offset = |row: &Row| usize::from_str_radix(row.offset, radix).map_err(|_| row.number);
    let (origin, mut bytes) = (offset(&rows[0])?, rows[0].bytes.clone());
    for [before, row] in rows.array_windows() {
        let wanted = offset(row)?.checked_sub(origin).ok_or(row.number)?;
        let filled = wanted.min(bytes.len() + MAX_REPEATED);
        while before.repeats && !before.bytes.is_empty() && bytes.len() < filled {
            bytes.extend(&before.bytes);
        }
        // The closing offset shows that the last word was padded.
        if row.bytes.is_empty()
            && bytes.len().checked_sub(1) == Some(wanted)
            && bytes.last() == Some(&0)
        {
            bytes.pop();
        }
        if bytes.len() != wanted {
            return Err(row.number);
        }
        bytes.extend(&row.bytes);
    }
    Ok(bytes)
}
