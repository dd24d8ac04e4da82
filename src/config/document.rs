//! TOML text into a configuration, a piece at a time, and a key back to its line.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};

use super::budget::{self, Estimate, MAX_LSPS};
use super::error::reword;
use super::outline::{Outline, Piece};
use super::text::lookalike;
use super::{Config, ConfigError, LspConfig};

/// `running` is the number of LSPs that the configuration in force defines.
pub fn parse(text: &str, running: usize) -> Result<Config, ConfigError> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct OneLsp {
        lsp: Vec<LspConfig>,
    }

    let (rest, estimate) = survey(text)?;
    budget::require_memory(estimate.total(running))?;
    let mut config: Config = parse_piece(text, &rest)?;
    config.lsps.reserve_exact(estimate.lsps());
    for piece in Outline::new(text, budget::fits) {
        config.lsps.extend(parse_piece::<OneLsp>(text, &piece)?.lsp);
    }
    Ok(config)
}

/// The keys of one table, without its header.
pub fn parse_table<T: DeserializeOwned>(text: &str) -> Result<T, ConfigError> {
    budget::require_memory(survey(text)?.1.total(0))?;
    toml::from_str(text).map_err(|error| describe(&error, text, text, |offset| offset))
}

/// Holds the text to its limits. Returns all that is not an LSP, and the cost of the whole.
fn survey(text: &str) -> Result<(Piece, Estimate), ConfigError> {
    let (mut outline, mut estimate) = (Outline::new(text, budget::fits), Estimate::default());
    for piece in outline.by_ref() {
        refuse_excess(text, &piece, "this LSP has")?;
        estimate.add_lsp(&piece.text(text), piece.size);
        if estimate.lsps() > MAX_LSPS {
            let line = line_of(text, piece.place(0));
            return Err(ConfigError::on_line(Some(line), "there are more than 1,000,000 LSPs"));
        }
    }
    refuse_excess(text, &outline.rest, "outside its LSPs, the file has")?;
    estimate.add_piece(outline.rest.size);
    Ok((outline.rest, estimate))
}

fn refuse_excess(text: &str, piece: &Piece, subject: &str) -> Result<(), ConfigError> {
    const SAMPLE: usize = 64 << 10;
    let Some(excess) = budget::excess(piece.size) else { return Ok(()) };
    // The wrong file altogether, or a bracket left open, shows in the first lines.
    let beginning = piece.beginning(text, SAMPLE);
    let sample = beginning.text(text);
    let last_line = sample.rfind('\n').unwrap_or(0).min(SAMPLE / 2);
    let is_early = |error: &toml::de::Error| error.span().is_some_and(|it| it.end < last_line);
    if let Some(error) = DeTable::parse(&sample).err().filter(is_early) {
        return Err(describe(&error, &sample, text, |offset| beginning.place(offset)));
    }
    let line = line_of(text, piece.place(usize::MAX).saturating_sub(1));
    Err(ConfigError::on_line(Some(line), format!("{subject} {excess}")))
}

fn parse_piece<T: DeserializeOwned>(text: &str, piece: &Piece) -> Result<T, ConfigError> {
    let own = piece.text(text);
    toml::from_str(&own).map_err(|error| describe(&error, &own, text, |offset| piece.place(offset)))
}

/// `place` turns an offset in what was parsed into one in the whole text.
fn describe(
    error: &toml::de::Error,
    parsed: &str,
    text: &str,
    place: impl Fn(usize) -> usize,
) -> ConfigError {
    let span = error.span().unwrap_or_default();
    let line = line_of(text, place(span.start));
    let cause = text.lines().nth(line - 1).and_then(lookalike);
    let found = parsed.get(span).unwrap_or_default();
    ConfigError::on_line(Some(line), cause.unwrap_or_else(|| reword(error.message(), found)))
}

fn line_of(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
}

/// The line of a dotted key, or of the nearest table around it.
pub fn locate(text: &str, key: &str) -> Option<usize> {
    let mut outline = Outline::new(text, budget::fits);
    let mut steps: Vec<_> = key.split('.').collect();
    let piece = match &mut steps[..] {
        ["lsp", index, ..] => outline.nth(std::mem::replace(index, "0").parse().ok()?)?,
        _ => {
            outline.by_ref().for_each(drop);
            outline.rest
        }
    };
    let own = piece.text(text);
    let root = DeValue::Table(DeTable::parse(&own).ok()?.into_inner());
    let (mut value, mut offset) = (&root, None);
    for step in steps {
        let next = step.parse::<usize>().map_or_else(|_| value.get(step), |index| value.get(index));
        let Some(next) = next else { break };
        (value, offset) = (next.get_ref(), Some(next.span().start));
    }
    offset.map(|offset| line_of(text, piece.place(offset)))
}
