//! Tables and labelled lines, from the daemon's JSON.

use std::io::{self, Write};

use serde_json::Value;
use unicode_width::UnicodeWidthStr;

/// A value as an operator reads it; nothing is a dash.
pub fn text(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::String(text) => text.clone(),
        Value::Array(items) if items.is_empty() => "-".into(),
        Value::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    }
}

pub fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

pub fn duration(seconds: &Value) -> String {
    let duration = seconds.as_u64().map(std::time::Duration::from_secs);
    duration.map_or("-".into(), |duration| humantime::format_duration(duration).to_string())
}

/// In the form that `explain` and the configuration take.
pub fn path(lists: &Value) -> String {
    let list = |list: &Value| {
        let hops = items(&list["hops"]).iter().map(text).collect::<Vec<_>>().join(" ");
        if list["weight"] == 1 { hops } else { format!("{hops} *{}", list["weight"]) }
    };
    if items(lists).is_empty() {
        "-".into()
    } else {
        items(lists).iter().map(list).collect::<Vec<_>>().join(" | ")
    }
}

pub fn table<const N: usize>(
    header: [&str; N],
    rows: &[[String; N]],
    out: &mut impl Write,
) -> io::Result<()> {
    let header = header.map(String::from);
    let all = || std::iter::once(&header).chain(rows);
    let widths: [usize; N] =
        std::array::from_fn(|column| all().map(|row| row[column].width()).max().unwrap_or(0));
    all().try_for_each(|row| {
        let cells: Vec<_> = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| {
                format!("{cell}{}", " ".repeat(width.min(60).saturating_sub(cell.width())))
            })
            .collect();
        writeln!(out, "{}", cells.join("  ").trim_end())
    })
}

/// A label, and its lines under one another. Without lines it is left out.
pub fn field(
    label: &str,
    lines: impl IntoIterator<Item = String>,
    out: &mut impl Write,
) -> io::Result<()> {
    lines.into_iter().enumerate().try_for_each(|(index, line)| {
        writeln!(out, "  {:16}{line}", if index == 0 { label } else { "" })
    })
}

/// The value's text, if it has any.
pub fn given(value: &Value) -> Option<String> {
    Some(text(value))
        .filter(|_| !value.is_null() && value.as_array().is_none_or(|items| !items.is_empty()))
}
