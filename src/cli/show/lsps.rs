//! `show lsps`.

use std::io::{self, Write};

use serde_json::Value;

use super::layout::{duration, field, given, items, path, table, text};
use super::liveness;
use crate::cli::{Client, Failure};
use crate::runtime::control::Request;

const NOT_INSTALLED: &str = "the data plane is none, so nothing is installed";

pub fn print_table(
    client: &Client,
    request: &Request,
    out: &mut impl Write,
) -> Result<(), Failure> {
    let (mut rows, mut pretending) = (Vec::new(), false);
    client.ask(request, |lsp| {
        pretending = lsp["dataplane"] == "none";
        let [name, id, state, kind, endpoint, color, lock] =
            ["name", "plsp_id", "state", "setup_type", "endpoint", "color", "lock"]
                .map(|key| text(&lsp[key]));
        let why = given(&lsp["reason"]).map(|reason| format!("  ({reason})")).unwrap_or_default();
        rows.push([name, id, state, kind, endpoint, color, lock, path(&lsp["path"]) + &why]);
        Ok(())
    })?;
    if rows.is_empty() {
        return Ok(writeln!(out, "There are no LSPs.")?);
    }
    table(["NAME", "ID", "STATE", "TYPE", "ENDPOINT", "COLOR", "LOCK", "PATH"], &rows, out)?;
    if pretending {
        writeln!(out, "\nNote: {NOT_INSTALLED}.")?;
    }
    Ok(())
}

fn lock_in_words(lock: &Value) -> &'static str {
    match lock.as_str() {
        Some("force") => "force (F): the hops cannot change",
        Some("permanent+force") => "permanent and force (P, F): the hops cannot change",
        Some("permanent") => "permanent (P): only the PCE's operator may move the path",
        Some(_) => {
            "sticky (P and F clear): the PCE moves the path only if it is invalid, or by hand"
        }
        None => "none",
    }
}

fn flags_in_words(lsp: &Value) -> impl Iterator<Item = String> {
    let flags = [
        ("strict", "strict (O): adjacencies only"),
        ("explicit", "explicit (X): the path was given, not computed"),
        ("transit_eligible", "transit-eligible (T): other paths may use its binding SID"),
        ("bidirectional", "bidirectional (B)"),
        ("drop_upon_invalid", "drop-upon-invalid"),
    ];
    flags.into_iter().filter(|(key, _)| lsp[key] == true).map(|(_, words)| words.into())
}

fn constraint(constraint: &Value) -> String {
    let optional = if constraint["optional"] == true { " (optional)" } else { "" };
    let ignored = if constraint["ignored"] == true { " (ignored by the PCE)" } else { "" };
    text(&constraint["description"]) + optional + ignored
}

fn reverse_paths(lists: &Value) -> Vec<String> {
    let (lists, mut lines) = (items(lists), Vec::new());
    for (number, list) in (1..).zip(lists) {
        for reverse in items(&list["reverse_paths"]) {
            let hops = items(&reverse["hops"]).iter().map(text).collect::<Vec<_>>().join(" ");
            let of = (lists.len() > 1).then(|| format!(", of list {number}"));
            let shared = given(&reverse["co_routed"]).map(|by| format!(" (co-routed by {by})"));
            lines.push(hops + &of.unwrap_or_default() + &shared.unwrap_or_default());
        }
    }
    lines
}

fn association(group: &Value) -> String {
    let source = given(&group["source"]).unwrap_or("this head end".into());
    let achieved = given(&group["achieved"]).unwrap_or("nothing".into());
    let parts = [
        Some(format!("{} {} of {source}", text(&group["type"]), group["id"])),
        given(&group["flags"]),
        given(&group["protection_type"]).map(|kind| format!("protection type {kind}")),
        group["achieved"].is_array().then(|| format!("the path achieves {achieved}")),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
}

fn history_entry(entry: &Value) -> String {
    let detail = given(&entry["detail"]).map(|detail| format!(": {detail}")).unwrap_or_default();
    format!(
        "{} ago  {} ({}){detail}",
        duration(&entry["seconds_ago"]),
        text(&entry["event"]),
        text(&entry["state"])
    )
}

pub fn print_one(lsp: &Value, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "LSP \"{}\", PLSP-ID {}", text(&lsp["name"]), lsp["plsp_id"])?;
    field("state", [text(&lsp["state"])], out)?;
    field("reason", given(&lsp["reason"]), out)?;
    field(
        "origin",
        [if lsp["origin"] == "pce" { "initiated by a PCE" } else { "the head end's own" }.into()],
        out,
    )?;
    let nobody =
        if lsp["orphan"] == true { "none: an orphan, whose state time-out runs" } else { "none" };
    field("delegate", [given(&lsp["delegate"]).unwrap_or(nobody.into())], out)?;
    field("setup type", [text(&lsp["setup_type"])], out)?;
    field("source", given(&lsp["source"]), out)?;
    field("endpoint", given(&lsp["endpoint"]), out)?;
    field(
        "color",
        given(&lsp["color"]).map(|color| format!("{color}, preference {}", lsp["preference"])),
        out,
    )?;
    field("binding SID", given(&lsp["binding_sids"]), out)?;
    field("path", [path(&lsp["path"])], out)?;
    if lsp["route"] != lsp["path"] {
        field(
            if items(&lsp["path"]).is_empty() { "last path" } else { "as installed" },
            [path(&lsp["route"])],
            out,
        )?;
    }
    let shown = if items(&lsp["path"]).is_empty() { &lsp["route"] } else { &lsp["path"] };
    field("reverse path", reverse_paths(shown), out)?;
    field("list down", items(&lsp["lists_down"]).iter().map(text), out)?;
    field("recorded", given(&lsp["recorded_route"]).map(|_| path(&lsp["recorded_route"])), out)?;
    field("lock", [lock_in_words(&lsp["lock"]).into()], out)?;
    field("blocked changes", [text(&lsp["blocked_modifications"])], out)?;
    field("flags", flags_in_words(lsp), out)?;
    field("associations", items(&lsp["associations"]).iter().map(association), out)?;
    field("constraints", items(&lsp["constraints"]).iter().map(constraint), out)?;
    match (lsp["dataplane"].as_str(), lsp["installed"] == true) {
        (Some("none"), _) => field("data plane", [NOT_INSTALLED.into()], out)?,
        (_, false) => field("data plane", ["not installed".into()], out)?,
        (Some("kernel"), true) => field("kernel", items(&lsp["kernel"]).iter().map(text), out)?,
        (_, true) => field("data plane", ["installed by the host".into()], out)?,
    }
    field("packets", given(&lsp["packets"]), out)?;
    field("liveness", liveness::in_words(&lsp["liveness"]), out)?;
    field("command", given(&lsp["command"]), out)?;
    field("history", items(&lsp["history"]).iter().map(history_entry), out)
}
