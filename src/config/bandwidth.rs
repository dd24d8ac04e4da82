//! Bandwidth as people write it, into the bytes a second that PCEP counts (RFC 5440 7.7).

use std::str::FromStr;

use serde::Deserializer;

use super::from_text;
use crate::wire::ParseError;

struct Bandwidth(f32);

/// For the field of a public struct, which stays a number.
pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<f32>, D::Error> {
    from_text(deserializer).map(|Bandwidth(bytes)| Some(bytes))
}

impl FromStr for Bandwidth {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let text = text.trim();
        if let Ok(bytes) = text.parse() {
            return Ok(Self(bytes));
        }
        let wrong = || {
            let forms = "a bandwidth, such as \"100 Mbit/s\" or a bare number of bytes a second";
            ParseError::expected(forms, text)
        };
        let number = text.trim_end_matches(|c: char| c.is_ascii_alphabetic() || c == '/');
        let (unit, number) = (&text[number.len()..], number.trim_end());
        let value: f64 = number.parse().map_err(|_| wrong())?;
        let (prefix, factor, unit) = split_prefix(unit);
        let bytes = match (unit, &*unit.to_ascii_lowercase()) {
            (_, "bit" | "bits" | "bit/s" | "bits/s" | "bit/sec" | "bits/sec") => Some(0.125),
            (_, "byte/s" | "bytes/s" | "byte/sec" | "bytes/sec") => Some(1.0),
            // Those who write mbps may mean either, and to tc it is bytes.
            ("bps" | "b/s" | "b/sec", _) if !text.contains(['m', 'g', 't']) => Some(0.125),
            ("Bps" | "B/s" | "B/sec", _) => Some(1.0),
            (_, "" | "b" | "bps" | "b/s" | "b/sec") => None,
            _ => return Err(wrong()),
        };
        bytes.map(|bytes| Self((value * factor * bytes) as f32)).ok_or_else(|| {
            ParseError(format!(
                "`{text}` is ambiguous, since it may be bits or bytes a second; \
                 write \"{number} {prefix}bit/s\" or \"{number} {prefix}B/s\""
            ))
        })
    }
}

/// The prefix as it is properly written, its factor, and the rest of the unit.
fn split_prefix(unit: &str) -> (&'static str, f64, &str) {
    let binary = ["Ki", "Mi", "Gi", "Ti"].into_iter().zip(1..).map(|(it, n)| (it, 1024f64.powi(n)));
    let decimal = ["k", "M", "G", "T"].into_iter().zip(1..).map(|(it, n)| (it, 1000f64.powi(n)));
    let mut found = binary.chain(decimal).filter_map(|(prefix, factor)| {
        let (start, rest) = unit.split_at_checked(prefix.len())?;
        start.eq_ignore_ascii_case(prefix).then_some((prefix, factor, rest))
    });
    found.next().unwrap_or(("", 1.0, unit))
}
