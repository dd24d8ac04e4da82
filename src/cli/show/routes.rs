//! `show routes` and `show bgp`.

use std::io::{self, Write};

use serde_json::Value;

use super::layout::{duration, field, given, items, text};
use crate::cli::{Client, Failure};
use crate::runtime::control::Request;

fn colors(route: &Value) -> String {
    let color = |color: &Value| match text(&color["color_only"]).as_str() {
        "no" => text(&color["value"]),
        kind => format!("{} ({kind})", color["value"]),
    };
    items(&route["colors"]).iter().map(color).collect::<Vec<_>>().join(", ")
}

/// The columns are fixed, since there may be a million rows.
pub fn print_table(
    client: &Client,
    request: &Request,
    out: &mut impl Write,
) -> Result<(), Failure> {
    let row = |[prefix, next_hop, colors, policy]: [&str; 4]| {
        format!("{prefix:23} {next_hop:19} {colors:11} {policy}")
    };
    let mut is_empty = true;
    client.ask(request, |route| {
        if std::mem::take(&mut is_empty) {
            writeln!(out, "{}", row(["PREFIX", "NEXT HOP", "COLORS", "POLICY"]))?;
        }
        let policy = text(&route["policy"]) + if route["stale"] == true { " (stale)" } else { "" };
        let [prefix, next_hop] = ["prefix", "next_hop"].map(|key| text(&route[key]));
        Ok(writeln!(out, "{}", row([&prefix, &next_hop, &colors(&route), &policy]))?)
    })?;
    if is_empty {
        writeln!(out, "There are no such service routes.")?;
    }
    Ok(())
}

pub fn print_one(route: &Value, out: &mut impl Write) -> io::Result<()> {
    let stale = if route["stale"] == true { ", stale" } else { "" };
    writeln!(out, "Route {} via {}{stale}", text(&route["prefix"]), text(&route["next_hop"]))?;
    field("colors", [colors(route)], out)?;
    field("policy", [given(&route["policy"]).unwrap_or("none".into())], out)?;
    field("why", items(&route["reasons"]).iter().map(text), out)?;
    field("kernel", items(&route["kernel"]).iter().map(text), out)
}

/// The session, with the counts of what it has brought.
pub fn bgp(mut status: Value) -> Result<Value, Failure> {
    let mut bgp = Some(status["bgp"].take()).filter(Value::is_object).ok_or("there is no [bgp]")?;
    bgp["services"] = status["services"].take();
    Ok(bgp)
}

pub fn print_bgp(bgp: &Value, out: &mut impl Write) -> io::Result<()> {
    let counts = &bgp["services"];
    writeln!(out, "BGP peer {}, AS {}: {}", text(&bgp["peer"]), bgp["asn"], text(&bgp["state"]))?;
    let uptime = &bgp["uptime_seconds"];
    field("up for", given(uptime).map(|_| duration(uptime)), out)?;
    field("transport", (bgp["tcp_md5"] == true).then(|| "TCP-MD5".into()), out)?;
    field("hold time", given(&bgp["hold_time"]), out)?;
    field("families", given(&bgp["families"]), out)?;
    field("End-of-RIB", given(&bgp["end_of_rib"]), out)?;
    field("UPDATEs", [format!("{}, {} malformed", bgp["updates"], bgp["malformed_updates"])], out)?;
    let stale = if counts["holding"] == true { "; stale ones are held" } else { "" };
    let (routes, steered) = (&counts["routes"], &counts["steered"]);
    field("service routes", [format!("{routes}, {steered} with a policy{stale}")], out)?;
    let over =
        |key: &str, limit| (counts[key] != 0).then(|| format!("{} over {limit}", counts[key]));
    field("turned away", over("refused", "limits.service-routes"), out)?;
    field("on-demand LSPs", [text(&counts["on_demand_lsps"])], out)?;
    field("waiting", over("on_demand_waiting", "limits.on-demand-lsps"), out)?;
    field("last failure", given(&bgp["last_failure"]), out)
}
