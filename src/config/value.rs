//! The kinds of value that a configuration key can have.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;
use std::time::Duration;

use serde::de::{self, Deserialize, Deserializer};

use crate::path::Path;
use crate::wire::{self, Label, ParseError};

/// An enum that is written as a word, in any letter case.
macro_rules! keywords {
    ($(
        $(#[$meta:meta])*
        pub enum $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $word:literal,)* }
    )*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum $name { $($(#[$variant_meta])* $variant,)* }

        impl $name {
            /// How it is written in files and output.
            pub fn word(self) -> &'static str {
                match self { $(Self::$variant => $word,)* }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.pad(self.word())
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::wire::ParseError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                $(if text.trim().eq_ignore_ascii_case($word) { return Ok(Self::$variant); })*
                Err($crate::config::not_one_of(&[$($word),*], text))
            }
        }

        serialize_as_text!($name);
        deserialize_from_text!($name);
    )*};
}

macro_rules! deserialize_from_text {
    ($($name:ty),*) => {$(
        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                $crate::config::from_text(deserializer)
            }
        }
    )*};
}

deserialize_from_text!(Path, Label, Period, wire::Hop, wire::Nai, wire::Sid, wire::Opaque);
deserialize_from_text!(wire::SetupType, wire::MetricType, wire::Objective, wire::ExplicitNull);
deserialize_from_text!(wire::Encoding, wire::Switching, wire::Granularity, wire::ErrorCode);
deserialize_from_text!(wire::TrafficSpecType);

/// The word that a misspelt one was probably meant to be.
pub(super) fn nearest<'a>(words: impl IntoIterator<Item = &'a str>, text: &str) -> Option<&'a str> {
    let text = text.to_lowercase().replace('_', "-");
    let scored = words.into_iter().map(|word| (strsim::jaro_winkler(word, &text), word));
    scored.filter(|(score, _)| *score > 0.75).max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}

pub(crate) fn not_one_of(words: &[&str], text: &str) -> ParseError {
    let hint = nearest(words.iter().copied(), text).map(|word| format!("; did you mean `{word}`?"));
    ParseError::expected(format!("one of {}{}", words.join(", "), hint.unwrap_or_default()), text)
}

/// Takes a string, a number, or a list of them, as the text that `T` parses.
pub(crate) fn from_text<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err: fmt::Display>,
{
    struct Text(String);
    struct Visitor<T>(PhantomData<T>);

    impl<'de> Deserialize<'de> for Text {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            from_text(deserializer).map(Text)
        }
    }

    impl<'de, T: FromStr<Err: fmt::Display>> de::Visitor<'de> for Visitor<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a string or a number")
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            text.parse().map_err(E::custom)
        }

        fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }

        fn visit_u64<E: de::Error>(self, number: u64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }

        fn visit_f64<E: de::Error>(self, number: f64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }

        fn visit_seq<A: de::SeqAccess<'de>>(self, mut items: A) -> Result<T, A::Error> {
            let mut words = Vec::new();
            while let Some(Text(word)) = items.next_element()? {
                words.push(word);
            }
            self.visit_str(&words.join(" "))
        }
    }

    deserializer.deserialize_any(Visitor(PhantomData))
}

impl FromStr for wire::ErrorCode {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let pair = || {
            let (kind, value) = text.split_once('/')?;
            Some(Self { kind: kind.trim().parse().ok()?, value: value.trim().parse().ok()? })
        };
        pair().ok_or_else(|| ParseError::expected("an error as TYPE/VALUE, such as 10/254", text))
    }
}

/// A length of time: seconds, a text such as `500ms` or `10m`, or `infinite`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Period(pub Duration);

impl Period {
    /// A century: it never runs out, and adding it to an `Instant` cannot overflow.
    pub const INFINITE: Self = Self::seconds(100 * 365 * 86_400);

    pub const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl FromStr for Period {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let lower = text.trim().to_ascii_lowercase();
        if lower == "infinite" {
            return Ok(Self::INFINITE);
        }
        let seconds = lower.parse().map(Duration::from_secs);
        let with_unit = if lower.parse::<f64>().is_ok() { lower + "s" } else { lower };
        match seconds.or_else(|_| humantime::parse_duration(&with_unit)) {
            Ok(duration) => Ok(Self(duration).min(Self::INFINITE)),
            Err(_) => Err(ParseError::expected("seconds, a time such as 500ms, or infinite", text)),
        }
    }
}

/// A block of labels, written `[first, last]`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(try_from = "[Label; 2]")]
pub struct LabelRange {
    pub first: Label,
    pub last: Label,
}

impl TryFrom<[Label; 2]> for LabelRange {
    type Error = &'static str;

    fn try_from([first, last]: [Label; 2]) -> Result<Self, Self::Error> {
        if first.is_special() || first > last {
            return Err("a range of labels is [first, last], with 16 <= first <= last");
        }
        Ok(Self { first, last })
    }
}

impl LabelRange {
    pub fn contains(self, label: Label) -> bool {
        (self.first..=self.last).contains(&label)
    }

    pub fn nth(self, index: u32) -> Option<Label> {
        Label::new(self.first.value().checked_add(index)?).filter(|label| *label <= self.last)
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.first <= other.last && other.first <= self.last
    }
}
