//! Reading a configuration as people save it, and saying where it is wrong.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};

use super::value::nearest;
use super::{Config, DataplaneKind};
use crate::wire::Name;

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
        Self { file: None, line: None, key: key.into(), message: message.to_string() }
    }

    /// The same fault, for a key that was given from within `table`.
    pub(super) fn under(self, table: &str) -> Self {
        Self { key: format!("{table}.{}", self.key), ..self }
    }

    fn on_line(line: Option<usize>, message: impl fmt::Display) -> Self {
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
        self.message.chars().try_for_each(|c| match c.is_control() {
            true => write!(f, "{}", Name::from(c.to_string().as_str())),
            false => write!(f, "{c}"),
        })
    }
}

impl std::error::Error for ConfigError {}

impl Config {
    /// The size of the largest file that [`Config::load`] reads.
    pub const MAX_SIZE: u64 = 64 << 20;

    /// Reads and checks a file in UTF-8 or UTF-16, and the keys and certificates that it names.
    /// Relative paths in it start from its folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        Reader::default().load(path.as_ref())
    }

    /// Reads and checks TOML text, and the keys and certificates that it names.
    pub fn parse(text: &str) -> Result<Self, ConfigError> {
        Reader::default().parse(text, Path::new(""))
    }
}

/// How a configuration is read.
#[derive(Clone, Copy)]
pub(crate) struct Reader {
    pub max_size: u64,
    /// In place of the file's, since what is valid depends on it.
    pub dataplane: Option<DataplaneKind>,
    /// Not every command needs them, nor may every user read them.
    pub reads_credentials: bool,
}

impl Default for Reader {
    fn default() -> Self {
        Self { max_size: Config::MAX_SIZE, dataplane: None, reads_credentials: true }
    }
}

impl Reader {
    pub fn load(self, path: &Path) -> Result<Config, ConfigError> {
        let load = || {
            let (mut bytes, limit) = (Vec::new(), self.max_size);
            File::open(path)
                .and_then(|file| file.take(limit.saturating_add(1)).read_to_end(&mut bytes))
                .map_err(|error| ConfigError::on_line(None, error))?;
            if bytes.len() as u64 > limit {
                let message = format!("larger than the limit of {limit} bytes (--max-config-size)");
                return Err(ConfigError::on_line(None, message));
            }
            let text = decode_text(&bytes);
            refuse_garbled_values(&text)?;
            self.parse(&text, path.parent().unwrap_or(path))
        };
        load().map_err(|error| ConfigError { file: Some(path.into()), ..error })
    }

    fn parse(self, text: &str, folder: &Path) -> Result<Config, ConfigError> {
        let locate = |error: ConfigError| ConfigError { line: locate(text, &error.key), ..error };
        let mut config: Config = parse_toml(text)?;
        config.dataplane = self.dataplane.unwrap_or(config.dataplane);
        config.validate().map_err(locate)?;
        let files = config.pces.iter_mut().flat_map(|pce| pce.files_mut());
        for path in files.chain(&mut config.state_dir).chain(&mut config.socket) {
            *path = folder.join(&path);
        }
        if self.reads_credentials {
            config.read_credentials().map_err(locate)?;
        }
        Ok(config)
    }
}

impl super::PceConfig {
    /// Reads the keys of one `[[pce]]` table, without its header. The files that it names are
    /// read when a [`Pcc`](crate::Pcc) is given it.
    pub fn parse(text: &str) -> Result<Self, ConfigError> {
        parse_toml(text)
    }
}

impl super::LspConfig {
    /// Reads the keys of one `[[lsp]]` table, without its header.
    pub fn parse(text: &str) -> Result<Self, ConfigError> {
        parse_toml(text)
    }
}

fn parse_toml<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, ConfigError> {
    toml::from_str(text).map_err(|error| {
        let span = error.span().unwrap_or_default();
        let found = text.get(span.clone()).unwrap_or_default();
        let line = line_of(text, span.start);
        let cause = text.lines().nth(line - 1).and_then(lookalike);
        ConfigError::on_line(Some(line), cause.unwrap_or_else(|| reword(error.message(), found)))
    })
}

/// Text from a file, whatever its byte order mark and line ends. Bytes that are not valid in its
/// encoding become U+FFFD.
pub fn decode_text(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}');
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// A comment may be in any code page, but a value in one would be a guess.
fn refuse_garbled_values(text: &str) -> Result<(), ConfigError> {
    let is_garbled = |line| before_comment(line).any(|(it, _)| it == char::REPLACEMENT_CHARACTER);
    let Some(index) = text.lines().position(is_garbled) else { return Ok(()) };
    let message = "a character outside a comment is not UTF-8; save the file as UTF-8";
    Err(ConfigError::on_line(Some(index + 1), message))
}

/// Word processors and web pages bring curly quotes and spaces that look like the real thing.
fn lookalike(line: &str) -> Option<String> {
    let (found, _) = before_comment(line).find(|(it, is_quoted)| !it.is_ascii() && !is_quoted)?;
    let meant = match found {
        '‘'..='‟' => "a straight quote",
        _ if found.is_whitespace() => "a plain space",
        _ => "ASCII",
    };
    Some(format!("character U+{:04X} cannot stand outside quotes; type {meant}", u32::from(found)))
}

/// Each character, and whether it is in quotes.
fn before_comment(line: &str) -> impl Iterator<Item = (char, bool)> {
    line.chars().scan(None, |quote, character| {
        match (character, *quote) {
            ('#', None) => return None,
            ('"' | '\'', None) => *quote = Some(character),
            _ if *quote == Some(character) => *quote = None,
            _ => {}
        }
        Some((character, quote.is_some()))
    })
}

fn line_of(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
}

/// Serde's wording in the file's own terms, with a suggestion.
fn reword(message: &str, found: &str) -> String {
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
        _ => {
            let terms = [
                ("missing field", "missing key"),
                ("expected u8", "expected a whole number from 0 to 255"),
                ("expected u16", "expected a whole number from 0 to 65535"),
                ("expected u32", "expected a whole number from 0 to 4294967295"),
                ("expected usize", "expected a whole number"),
                ("expected a nonzero u32", "expected a whole number from 1 to 4294967295"),
                ("expected f32", "expected a number"),
                ("expected a boolean", "expected true or false, without quotes"),
                ("expected a sequence", "expected a list in [brackets]"),
            ];
            terms.iter().fold(message.into(), |text, (theirs, ours)| text.replace(theirs, ours))
        }
    }
}

/// The line of a dotted key, or of the nearest table around it.
fn locate(text: &str, key: &str) -> Option<usize> {
    let root = DeValue::Table(DeTable::parse(text).ok()?.into_inner());
    let (mut value, mut offset) = (&root, None);
    for step in key.split('.') {
        let next = step.parse::<usize>().map_or_else(|_| value.get(step), |index| value.get(index));
        let Some(next) = next else { break };
        (value, offset) = (next.get_ref(), Some(next.span().start));
    }
    offset.map(|offset| line_of(text, offset))
}
