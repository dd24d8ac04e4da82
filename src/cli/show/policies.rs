//! `show policies`.

use std::io::{self, Write};

use serde_json::Value;

use super::layout::{field, given, items, text};
use crate::cli::{Client, Failure};
use crate::policy::Target;
use crate::runtime::control::Request;

pub fn print(client: &Client, request: &Request, out: &mut impl Write) -> Result<(), Failure> {
    let mut is_first = true;
    client.ask(request, |policy| {
        if !std::mem::take(&mut is_first) {
            writeln!(out)?;
        }
        Ok(print_one(&policy, out)?)
    })?;
    if is_first {
        writeln!(out, "There are no policies.")?;
    }
    Ok(())
}

fn candidate(candidate: &Value) -> String {
    let rank = given(&candidate["preference"]).map(|preference| {
        let [origin, originator] =
            ["protocol_origin", "originator"].map(|key| text(&candidate[key]));
        format!(", preference {preference}, from {origin} {originator}")
    });
    let command = given(&candidate["command"]).filter(|command| command != "lockout");
    let rank =
        rank.unwrap_or_default() + &command.map(|it| format!(", {it} switch")).unwrap_or_default();
    let why = given(&candidate["reason"]).map(|reason| format!(" ({reason})"));
    format!(
        "\"{}\": {}{}{}",
        text(&candidate["name"]),
        text(&candidate["state"]),
        rank,
        why.unwrap_or_default()
    )
}

fn target(target: &Value) -> String {
    let table =
        (target["table"] != Target::MAIN_TABLE).then(|| format!(" in table {}", target["table"]));
    let mark = given(&target["fwmark"]).map(|mark| format!(" with firewall mark {mark}"));
    text(&target["prefix"]) + &table.unwrap_or_default() + &mark.unwrap_or_default()
}

fn print_one(policy: &Value, out: &mut impl Write) -> io::Result<()> {
    let color = given(&policy["color"]).map_or("no color".into(), |color| format!("color {color}"));
    writeln!(
        out,
        "Policy {}: {color}, endpoint {}, {}",
        text(&policy["name"]),
        text(&policy["endpoint"]),
        text(&policy["state"])
    )?;
    let active = given(&policy["active"]).map_or("none".into(), |name| format!("\"{name}\""));
    field("active", [format!("{active}: {}", text(&policy["reason"]))], out)?;
    field("candidates", items(&policy["candidates"]).iter().map(candidate), out)?;
    field("switchovers", given(&policy["switchovers"]).filter(|count| count != "0"), out)?;
    field("binding SID", given(&policy["binding_sids"]), out)?;
    field("when invalid", (policy["drop_upon_invalid"] == true).then(|| "drop".into()), out)?;
    let steered = items(&policy["steered"]);
    let served = policy["service_routes"].as_u64().filter(|count| *count > 0);
    let served = served.map(|count| format!("service routes: {count} (see `show routes`)"));
    let none = (steered.is_empty() && served.is_none()).then(|| "no prefix".into());
    field("steered in", steered.iter().map(target).chain(served).chain(none), out)?;
    field("not steered", items(&policy["not_steered"]).iter().map(text), out)?;
    field("kernel", items(&policy["kernel"]).iter().map(text), out)
}
