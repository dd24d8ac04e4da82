//! `show sessions`.

use std::io::{self, Write};

use serde_json::Value;

use super::layout::{duration, field, given, table, text};

pub fn print(sessions: &[Value], out: &mut impl Write) -> io::Result<()> {
    if sessions.is_empty() {
        return writeln!(out, "No PCE is configured.");
    }
    let row = |session: &Value| {
        let state =
            match (text(&session["state"]), &session["synchronized"], &session["overloaded"]) {
                (state, _, Value::Bool(true)) => state + ", overloaded",
                (state, Value::Bool(false), _) if state == "up" => state + ", synchronizing",
                (state, ..) => state,
            };
        let timers = |keepalive: &str, dead: &str| {
            given(&session[keepalive])
                .map_or("-".into(), |first| format!("{first}/{}", session[dead]))
        };
        [
            text(&session["pce"]),
            state,
            duration(&session["uptime_seconds"]),
            text(&session["precedence"]),
            text(&session["profile"]),
            timers("keepalive", "dead_timer"),
            timers("peer_keepalive", "peer_dead_timer"),
        ]
    };
    let rows: Vec<_> = sessions.iter().map(row).collect();
    table(
        ["PCE", "STATE", "UP FOR", "PRECEDENCE", "PROFILE", "TIMERS", "PCE'S TIMERS"],
        &rows,
        out,
    )?;
    for session in sessions {
        writeln!(out, "\n{}", text(&session["pce"]))?;
        field("transport", [transport(session)], out)?;
        field("certificate", certificate(&session["tls"]), out)?;
        field("we offer", given(&session["offered"]), out)?;
        field("it offers", given(&session["peer_offered"]), out)?;
        field("agreed", given(&session["agreed"]), out)?;
        let ago = duration(&session["last_failure_seconds_ago"]);
        field(
            "last failure",
            given(&session["last_failure"]).map(|failure| format!("{failure} ({ago} ago)")),
            out,
        )?;
        field("last error", given(&session["last_error"]), out)?;
    }
    Ok(())
}

fn transport(session: &Value) -> String {
    let tls = &session["tls"];
    let protocol = match given(&tls["version"]) {
        Some(version) => format!("TLS {version} ({})", text(&tls["cipher_suite"])),
        None if session["state"] == "up" => "TCP, not encrypted".into(),
        None => "no session".into(),
    };
    let parts = [
        Some(protocol),
        (session["tcp_md5"] == true).then(|| "TCP-MD5".into()),
        given(&session["local_address"]).map(|address| format!("from {address}")),
        given(&session["device"]).map(|device| format!("through {device}")),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn certificate(tls: &Value) -> impl Iterator<Item = String> {
    let fields = [
        ("subject", "subject"),
        ("also for", "alternative_names"),
        ("issuer", "issuer"),
        ("SHA-256", "fingerprint"),
    ];
    let expiry = tls["expires"].as_u64().map(|seconds| {
        let time = std::time::UNIX_EPOCH + std::time::Duration::from_secs(seconds);
        format!("expires {}", humantime::format_rfc3339_seconds(time))
    });
    let line = |(label, key)| Some(format!("{label} {}", given(&tls[key])?));
    fields.into_iter().filter_map(line).chain(expiry)
}
