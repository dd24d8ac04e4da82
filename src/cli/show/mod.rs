//! `headend show`, `events` and `explain`.

mod headend_pcep;
mod ietf_pcep;
pub(super) mod layout;
mod liveness;
mod lsps;
mod policies;
mod routes;
mod sessions;

use std::io::Write;
use std::process::ExitCode;

use serde_json::Value;

use self::layout::{field, text};
use super::{Client, Failure};
use crate::config::PceConfig;
use crate::runtime::control::Request;

#[derive(clap::Args)]
pub struct Options {
    #[command(subcommand)]
    subject: Subject,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    client: Client,
}

#[derive(clap::Subcommand)]
enum Subject {
    /// The PCEs: what each side offered, what was agreed, and the last failure
    Sessions {
        /// Only the PCE with this address
        #[arg(value_name = "ADDR[:PORT]")]
        name: Option<String>,
    },
    /// A table of the LSPs, or everything about one
    Lsps {
        /// Everything about the LSP with this name
        name: Option<String>,
    },
    /// The SR Policies: their candidate paths, what is steered in, and the kernel's routes
    Policies {
        /// Only those with this name, colour, endpoint or candidate path
        name: Option<String>,
    },
    /// The routes that have a colour, and the policy that each enters
    Routes {
        /// A prefix or an address, to see why; or a policy's name, colour or candidate path
        name: Option<String>,
    },
    /// The session with the routing daemon
    Bgp,
    /// The daemon as a whole
    Status,
    /// The state as JSON of the ietf-pcep YANG module (RFC 9826)
    IetfPcep {
        /// With what the module headend-pcep adds: locks, and the capabilities for them
        #[arg(long)]
        augmented: bool,
    },
}

pub fn run(options: &Options, out: &mut impl Write) -> Result<(), Failure> {
    let client = &options.client;
    let request = match &options.subject {
        Subject::Sessions { .. } => Request::Sessions,
        Subject::Lsps { name } => Request::Lsps { name: name.clone() },
        Subject::Policies { name } => Request::Policies { name: name.clone() },
        Subject::Routes { name } => Request::Routes { name: name.clone() },
        Subject::Bgp | Subject::Status | Subject::IetfPcep { .. } => Request::Status,
    };
    match (&options.subject, options.json) {
        (Subject::Sessions { name }, json) => {
            let sessions = select_sessions(client.collect(&request)?, name.as_deref())?;
            if json {
                writeln!(out, "{:#}", Value::from(sessions))?
            } else {
                sessions::print(&sessions, out)?
            }
        }
        (Subject::IetfPcep { augmented }, _) => {
            writeln!(out, "{:#}", ietf_pcep::state(client, *augmented)?)?
        }
        (Subject::Status, true) => {
            client.ask(&request, |status| Ok(writeln!(out, "{status:#}")?))?
        }
        (Subject::Status, false) => {
            client.ask(&request, |status| Ok(print_status(&status, out)?))?
        }
        (Subject::Bgp, json) => {
            let bgp = routes::bgp(client.collect(&request)?.pop().unwrap_or_default())?;
            if json { writeln!(out, "{bgp:#}")? } else { routes::print_bgp(&bgp, out)? }
        }
        (_, true) => print_array(client, &request, out)?,
        (Subject::Routes { name: Some(name) }, _) if is_address(name) => {
            client.ask(&request, |route| Ok(routes::print_one(&route, out)?))?
        }
        (Subject::Routes { .. }, _) => routes::print_table(client, &request, out)?,
        (Subject::Lsps { name: None }, _) => lsps::print_table(client, &request, out)?,
        (Subject::Lsps { .. }, _) => client.ask(&request, |lsp| Ok(lsps::print_one(&lsp, out)?))?,
        (Subject::Policies { .. }, _) => policies::print(client, &request, out)?,
    }
    Ok(())
}

fn is_address(word: &str) -> bool {
    word.parse::<ipnet::IpNet>().is_ok() || word.parse::<std::net::IpAddr>().is_ok()
}

pub fn select_sessions(
    mut sessions: Vec<Value>,
    name: Option<&str>,
) -> Result<Vec<Value>, Failure> {
    let Some(name) = name else { return Ok(sessions) };
    let wanted = PceConfig::parse_address(name)?;
    let any_port = name.parse::<std::net::SocketAddr>().is_err();
    sessions.retain(|session| {
        text(&session["pce"]).parse().is_ok_and(|pce: std::net::SocketAddr| {
            pce == wanted || any_port && pce.ip() == wanted.ip()
        })
    });
    if sessions.is_empty() {
        Err(format!("{name} is not a configured PCE").into())
    } else {
        Ok(sessions)
    }
}

/// One element a line, as they arrive: there may be very many.
fn print_array(client: &Client, request: &Request, out: &mut impl Write) -> Result<(), Failure> {
    let mut is_empty = true;
    client.ask(request, |item| {
        Ok(write!(out, "{}\n{item}", if std::mem::take(&mut is_empty) { "[" } else { "," })?)
    })?;
    Ok(writeln!(out, "{}]", if is_empty { "[" } else { "\n" })?)
}

fn print_status(status: &Value, out: &mut impl Write) -> std::io::Result<()> {
    writeln!(
        out,
        "headend {}{}",
        text(&status["version"]),
        if status["started"] == true { "" } else { ", starting" }
    )?;
    field("data plane", [text(&status["dataplane"])], out)?;
    let counts = status["lsps"]
        .as_object()
        .into_iter()
        .flatten()
        .map(|(state, count)| format!("{count} {state}"));
    field("LSPs", [counts.collect::<Vec<_>>().join(", ")], out)?;
    field("policies", [text(&status["policies"])], out)?;
    let (bgp, routes) = (&status["bgp"], &status["services"]["routes"]);
    let session = |peer| format!("{peer} {}, {routes} service routes", text(&bgp["state"]));
    field("BGP", layout::given(&bgp["peer"]).map(session), out)?;
    field(
        "refused",
        [format!(
            "{} by a lock, {} otherwise",
            status["blocked_modifications"], status["refused_requests"]
        )],
        out,
    )?;
    let failing = if status["state_write_failing"] == true { " (cannot be written)" } else { "" };
    field("state folder", [text(&status["state_dir"]) + failing], out)?;
    field("reload refused", layout::given(&status["reload_error"]), out)?;
    field("metrics", layout::given(&status["metrics_address"]), out)?;
    field(
        "longest turn",
        [format!("{:.1} ms", status["longest_turn_seconds"].as_f64().unwrap_or(0.0) * 1e3)],
        out,
    )
}

pub fn events(client: &Client, json: bool, out: &mut impl Write) -> Result<(), Failure> {
    client.ask(&Request::Events, |mut event| {
        let line =
            event.as_object_mut().and_then(|event| event.shift_remove("text")).unwrap_or_default();
        if json {
            writeln!(out, "{event}")?
        } else {
            writeln!(out, "{} {}", text(&event["time"]), text(&line))?
        }
        Ok(out.flush()?)
    })
}

pub fn notifications(client: &Client, out: &mut impl Write) -> Result<(), Failure> {
    client.ask(&Request::Events, |event| {
        headend_pcep::notification(&event).iter().try_for_each(|it| writeln!(out, "{it}"))?;
        Ok(out.flush()?)
    })
}

pub fn explain(
    client: &Client,
    request: Request,
    json: bool,
    out: &mut impl Write,
) -> Result<ExitCode, Failure> {
    let answer = client.collect(&request)?.pop().unwrap_or_default();
    let accepted = answer["accepted"] == true;
    if json {
        writeln!(out, "{answer:#}")?;
    } else {
        writeln!(
            out,
            "{}: {}",
            if accepted { "accepted" } else { "refused" },
            text(&answer["reason"])
        )?;
    }
    Ok(if accepted { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
