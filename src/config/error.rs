//! What is wrong with a configuration, in its own terms.

use std::fmt;
use std::path::{Path, PathBuf};

use super::value::nearest;
use crate::wire::Name;

/// A message may quote a line of any length.
const MAX_MESSAGE: usize = 2000;

/// What is wrong with a configuration, and where.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ConfigError {
    file: Option<PathBuf>,
    line: Option<usize>,
    /// The dotted key, such as `pce.0.source`, where the fault is one of meaning.
    key: String,
    message: String,
}

impl ConfigError {
    pub(crate) fn at(key: impl Into<String>, message: impl fmt::Display) -> Self {
        let mut message = message.to_string();
        if message.len() > MAX_MESSAGE {
            let tail = message.ceil_char_boundary(message.len() - MAX_MESSAGE / 10);
            message.replace_range(message.floor_char_boundary(MAX_MESSAGE / 10)..tail, " ... ");
        }
        Self { file: None, line: None, key: key.into(), message }
    }

    /// The same fault, for a key that was given from within `table`.
    pub(super) fn under(self, table: &str) -> Self {
        Self { key: format!("{table}.{}", self.key), ..self }
    }

    pub(super) fn in_file(self, path: &Path) -> Self {
        Self { file: Some(path.into()), ..self }
    }

    /// The same fault, on the line that `find` gives for its key.
    pub(super) fn located(self, find: impl FnOnce(&str) -> Option<usize>) -> Self {
        Self { line: find(&self.key), ..self }
    }

    pub(super) fn on_line(line: Option<usize>, message: impl fmt::Display) -> Self {
        Self { line, ..Self::at("", message) }
    }

    /// The line of the text, counted from 1, if the fault has one.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some(file) = &self.file {
            write!(f, "{}: ", file.display())?;
        }
        match self.line {
            Some(line) => write!(f, "line {line}: ")?,
            None if !self.key.is_empty() => write!(f, "{}: ", self.key)?,
            None => {}
        }
        // The message may quote the file.
        self.message.chars().try_for_each(|c| match Name::escapes(c) {
            true => write!(f, "{}", Name::from(c.to_string().as_str())),
            false => write!(f, "{c}"),
        })
    }
}

impl std::error::Error for ConfigError {}

/// Serde's wording in the file's own terms, with a suggestion.
pub(super) fn reword(message: &str, found: &str) -> String {
    if let Some(rest) = message.strip_prefix("unknown field ") {
        let mut quoted = rest.split('`').skip(1).step_by(2);
        let key = quoted.next().unwrap_or_default();
        let known: Vec<_> = quoted.collect();
        return match nearest(known.iter().copied(), key) {
            Some(meant) => format!("unknown key `{key}`; did you mean `{meant}`?"),
            None => format!("unknown key `{key}`; the keys here are {}", known.join(", ")),
        };
    }
    match message {
        "invalid IP address syntax" => format!(
            "{found} is not an address or prefix that fits here; write an address as \
             \"192.0.2.1\" or \"2001:db8::1\", without a port, and a prefix as \"192.0.2.0/24\""
        ),
        "invalid socket address syntax" => {
            format!("{found} is not an address with a port, such as \"127.0.0.1:9189\"")
        }
        "invalid type: map, expected a sequence" => {
            "this table can repeat, so write its header with double brackets, as in [[pce]]".into()
        }
        _ if let Some((found, _)) = message.rsplit_once(", expected struct ") => {
            format!("{found}, expected a table of keys")
        }
        _ => {
            let terms = [
                ("missing field", "missing key"),
                ("expected u8", "expected a whole number from 0 to 255"),
                ("expected u16", "expected a whole number from 0 to 65535"),
                ("expected u32", "expected a whole number from 0 to 4294967295"),
                ("expected usize", "expected a whole number"),
                ("expected a nonzero u16", "expected a whole number from 1 to 65535"),
                ("expected a nonzero u32", "expected a whole number from 1 to 4294967295"),
                ("expected f32", "expected a number"),
                ("expected a boolean", "expected true or false, without quotes"),
                ("expected a sequence", "expected a list in [brackets]"),
            ];
            terms.iter().fold(message.into(), |text, (theirs, ours)| text.replace(theirs, ours))
        }
    }
}
