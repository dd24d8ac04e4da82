//! A line of the lab PCE's script.

use super::groups;
use crate::config::{
    AssociationConfig, AssociationFlag, Constraint, LspConfig, Period, not_one_of,
};
use crate::wire::{
    LspFlags, Name, Notification, NotificationCode, Opaque, OperationalState, ParseError, Request,
    Tlv,
};

pub enum Command {
    Request { verb: Verb, name: Name, keys: Box<Keys> },
    Compute { name: Name, keys: Box<Keys> },
    Overload(Notification),
    Send(Vec<u8>),
    Expect(String),
    Wait { name: Name, state: Awaited },
    List,
    Echo(String),
    Sleep(Period),
    Close,
}

keywords! {
    pub enum Verb {
        Initiate = "initiate",
        Update = "update",
        Teardown = "teardown",
        Delete = "delete",
        DeleteAll = "delete-all",
        Return = "return",
        TakeOver = "take-over",
    }

    pub enum Awaited {
        Up = "up",
        Active = "active",
        Down = "down",
        Delegated = "delegated",
        Removed = "removed",
    }
}

impl Awaited {
    /// An active LSP is also up.
    pub fn holds(self, report: Option<&Request>) -> bool {
        let Some(lsp) = report.and_then(Request::lsp) else { return self == Awaited::Removed };
        match self {
            Awaited::Up => matches!(lsp.state, OperationalState::UP | OperationalState::ACTIVE),
            Awaited::Active => lsp.state == OperationalState::ACTIVE,
            Awaited::Down => lsp.state == OperationalState::DOWN,
            Awaited::Delegated => lsp.flags.contains(LspFlags::DELEGATE),
            Awaited::Removed => false,
        }
    }
}

/// The keys of an `[[lsp]]` table, and what only a PCE can say.
#[derive(Default)]
pub struct Keys {
    pub lsp: LspConfig,
    given: Vec<String>,
    /// `lock=none`: an LSPA without the TLV.
    pub clears_lock: bool,
    /// `ignored=...`: the constraints to send with I set.
    pub ignored: Vec<Constraint>,
    /// `leave=...`: the groups to send with R set.
    pub leave: Vec<AssociationConfig>,
    /// `achieved=...`: the status of the disjoint groups.
    pub achieved: Option<Vec<AssociationFlag>>,
}

fn keywords<T: std::str::FromStr<Err = ParseError>>(list: &str) -> Result<Vec<T>, String> {
    list.split_terminator(',')
        .map(|word| word.parse().map_err(|it: ParseError| it.to_string()))
        .collect()
}

fn table(toml: &str) -> Result<LspConfig, String> {
    LspConfig::parse(toml).map_err(|error| {
        error.to_string().replacen(&format!("line {}: ", error.line().unwrap_or(0)), "", 1)
    })
}

impl Keys {
    pub fn has(&self, key: &str) -> bool {
        self.given.iter().any(|given| given.split('.').next() == Some(key))
    }

    fn parse(words: &[String]) -> Result<Box<Self>, String> {
        let mut keys = Self::default();
        let mut toml = String::new();
        for word in words {
            let (key, value) = word.split_once('=').unwrap_or((word, "true"));
            match key {
                "lock" if value.eq_ignore_ascii_case("none") => keys.clears_lock = true,
                "ignored" => keys.ignored = keywords(value)?,
                "achieved" => keys.achieved = Some(keywords(value)?),
                "leave" => {
                    let groups = toml_value("associations", value);
                    keys.leave = table(&format!("associations = {groups}"))?.associations;
                }
                _ if matches!(
                    key.split('.').next(),
                    Some("name" | "delegate" | "liveness" | "restoration")
                ) =>
                {
                    return Err(format!("`{key}` is not a PCE's to set"));
                }
                _ => toml += &format!("{key} = {}\n", toml_value(key, value)),
            }
            keys.given.push(key.into());
        }
        keys.lsp = table(&toml)?;
        Ok(Box::new(keys))
    }
}

/// Spares the script TOML's quotes and brackets.
fn toml_value(key: &str, value: &str) -> String {
    let list = |item: &dyn Fn(&str) -> String| {
        format!("[{}]", value.split(',').map(item).collect::<Vec<_>>().join(", "))
    };
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    let is_number = value.parse::<f64>().is_ok()
        || value.strip_prefix("0x").is_some_and(|hex| u32::from_str_radix(hex, 16).is_ok());
    match key {
        _ if value.starts_with(['[', '{']) => value.into(),
        "gmpls" if value == "true" => "{}".into(),
        "include" | "exclude" | "optional" => list(&quoted),
        "associations" => list(&groups::table),
        "gmpls.label-set" => list(&|label| label.into()),
        // te is a metric to minimise, and delay:5000 a bound.
        "metrics" => list(&|metric| match metric.split_once(':') {
            Some((kind, bound)) => format!("{{ type = {}, bound = {bound} }}", quoted(kind)),
            None => format!("{{ type = {} }}", quoted(metric)),
        }),
        "path"
        | "reverse-path"
        | "policy-name"
        | "gmpls.bandwidth.forward"
        | "gmpls.bandwidth.reverse" => quoted(value),
        _ if is_number || value == "true" || value == "false" => value.into(),
        _ => quoted(value),
    }
}

impl Command {
    /// `None` for a line with nothing but a comment.
    pub fn parse(line: &str) -> Result<Option<Self>, String> {
        let words = shlex::split(line).ok_or("a quote is not closed")?;
        let Some((first, rest)) = words.split_first() else { return Ok(None) };
        let first = first.to_lowercase();
        let fail = |error: ParseError| error.to_string();
        let named = |name: &String| Name::from_shown(name);
        let overload = |code, tlvs| Command::Overload(Notification { code, tlvs });
        Ok(Some(match (first.as_str(), rest) {
            ("delete-all", []) => {
                Command::Request { verb: Verb::DeleteAll, name: "".into(), keys: Box::default() }
            }
            ("initiate" | "update" | "teardown", [name, ..])
            | ("delete" | "return" | "take-over", [name]) => Command::Request {
                verb: first.parse().map_err(fail)?,
                name: named(name),
                keys: Keys::parse(&rest[1..])?,
            },
            ("compute", [name, keys @ ..]) => {
                Command::Compute { name: named(name), keys: Keys::parse(keys)? }
            }
            ("overload", []) => overload(NotificationCode::OVERLOADED, Vec::new()),
            ("overload", [off]) if off == "off" => {
                overload(NotificationCode::OVERLOAD_OVER, Vec::new())
            }
            ("overload", [seconds]) => {
                let seconds = seconds.parse().map_err(|_| "overload takes seconds, or off")?;
                overload(NotificationCode::OVERLOADED, vec![Tlv::OverloadedDuration(seconds)])
            }
            ("send", [_, ..]) => Command::Send(rest.concat().parse::<Opaque>().map_err(fail)?.0),
            ("expect", [_, ..]) => Command::Expect(rest.join(" ")),
            ("wait", [name, state]) => {
                Command::Wait { name: named(name), state: state.parse().map_err(fail)? }
            }
            ("list", []) => Command::List,
            ("echo", _) => Command::Echo(rest.join(" ")),
            ("sleep", [period]) => Command::Sleep(period.parse().map_err(fail)?),
            ("close", []) => Command::Close,
            _ => {
                let known = [
                    "initiate",
                    "update",
                    "teardown",
                    "delete",
                    "delete-all",
                    "return",
                    "take-over",
                    "compute",
                    "overload",
                    "send",
                    "expect",
                    "wait",
                    "list",
                    "echo",
                    "sleep",
                    "close",
                ];
                return Err(match known.contains(&first.as_str()) {
                    true => format!("wrong arguments for `{first}`; see `headend pce --help`"),
                    false => fail(not_one_of(&known, &first)),
                });
            }
        }))
    }
}

/// Whether `words` are in `text`, whole and not negated: neither "unsupported" nor "not up" has "up".
pub fn has_words(text: &str, words: &str) -> bool {
    let joins = |a: Option<char>, b: Option<char>| {
        a.zip(b).is_some_and(|(a, b)| a.is_alphanumeric() && b.is_alphanumeric())
    };
    text.match_indices(words).any(|(at, _)| {
        let (before, after) = (&text[..at], &text[at + words.len()..]);
        !joins(before.chars().next_back(), words.chars().next())
            && !joins(words.chars().next_back(), after.chars().next())
            && !before.ends_with(" not ")
    })
}

#[cfg(test)]
mod tests {
    use super::has_words;

    #[test]
    fn an_expectation_takes_whole_words_that_are_not_negated() {
        let answer = "PCErr 4/1 (not supported); down, path 16002, not delegated";
        assert!(["4/1", "down, path 16002", "not delegated"].iter().all(|w| has_words(answer, w)));
        assert!(!["up", "path 1600", "delegated"].iter().any(|w| has_words(answer, w)));
    }
}
