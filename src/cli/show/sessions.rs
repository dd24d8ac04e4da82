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
