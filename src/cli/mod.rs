//! The `headend` command.

mod check;
mod client;
mod decode;
mod lab;
mod logging;
mod notify;
mod ping;
mod run;
mod show;
mod switch;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};

use self::client::Client;
use crate::config::{Config, PceConfig, Reader};
use crate::runtime::control::Request;

/// Any error, on its way to the terminal.
type Failure = Box<dyn std::error::Error>;

/// A PCEP Path Computation Client for Linux, with circuit-style path locking
#[derive(Parser)]
#[command(name = "headend", version)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the daemon
    Run(run::Options),
    /// Show what a running daemon holds
    Show(show::Options),
    /// Stream a running daemon's changes of state
    Events {
        /// One JSON object a line
        #[arg(long)]
        json: bool,
        /// Only the notifications of the YANG module headend-pcep, one a line
        #[arg(long, conflicts_with = "json")]
        yang: bool,
        #[command(flatten)]
        client: Client,
    },
    /// Say whether an LSP would take a path, and why, changing nothing; exit 1 if it would not
    Explain {
        /// The LSP's name, as `show lsps` gives it
        name: String,
        /// The hops, such as 16002 16004; none for a teardown
        path: Vec<String>,
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        client: Client,
    },
    /// Print a running daemon's metrics in Prometheus's text format
    Metrics(Client),
    /// Have a running daemon read its configuration again
    Reload(Client),
    /// Close the session with a PCE, and connect again
    Reset {
        /// The PCE, as `show sessions` gives it
        #[arg(value_name = "ADDR[:PORT]", value_parser = checked_address)]
        pce: String,
        #[command(flatten)]
        client: Client,
    },
    /// Delegate an LSP to the best PCE
    Grant(OnLsp),
    /// Take an LSP's delegation back
    Revoke(OnLsp),
    /// Release an LSP's PATH-MODIFICATION lock
    Unlock(OnLsp),
    /// Probe an LSP's path, with liveness or without; exit 1 if no probe returns
    Ping(ping::Options),
    /// Move a policy's traffic among its candidate paths, for maintenance
    Switch(switch::Options),
    /// Remove a stopped daemon's routes from the kernel
    Flush {
        /// The daemon's configuration, if it sets kernel.protocol
        #[arg(long, value_name = "FILE")]
        config: Option<PathBuf>,
    },
    /// Check a configuration, and whether this kernel can do what it asks
    Check(check::Options),
    /// Print the PCEP messages in a file
    Decode(decode::Options),
    /// Run a scriptable PCE for the lab
    #[command(after_help = lab::HELP)]
    Pce(lab::Options),
}

#[derive(Args)]
struct OnLsp {
    /// The LSP's name, as `show lsps` gives it
    name: String,
    #[command(flatten)]
    client: Client,
}

/// For a command that connects to no PCE: the file without its keys, or else the defaults.
fn settings_from(path: Option<&Path>) -> Result<Config, Failure> {
    let reader = Reader { reads_credentials: false, ..Reader::default() };
    Ok(path.map(|path| reader.load(path)).transpose()?.unwrap_or_default())
}

/// Kept as text, which shows whether a port was given.
fn checked_address(text: &str) -> Result<String, crate::ParseError> {
    PceConfig::parse_address(text).map(|_| text.into())
}

pub fn main() -> ExitCode {
    let mut out = io::BufWriter::new(io::stdout().lock());
    let outcome = Cli::parse().command.run(&mut out);
    match outcome.and_then(|code| Ok(out.flush().map(|()| code)?)) {
        Ok(code) => code,
        // Whoever read our output has seen enough.
        Err(error)
            if error
                .downcast_ref::<io::Error>()
                .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            let _ = out.flush();
            let _ = writeln!(io::stderr(), "headend: {error}");
            ExitCode::FAILURE
        }
    }
}

impl Command {
    fn run(self, out: &mut impl Write) -> Result<ExitCode, Failure> {
        match self {
            Command::Run(options) => run::run(options)?,
            Command::Show(options) => show::run(&options, out)?,
            Command::Events { yang: true, client, .. } => show::notifications(&client, out)?,
            Command::Events { json, client, .. } => show::events(&client, json, out)?,
            Command::Explain { name, path, json, client } => {
                return show::explain(
                    &client,
                    Request::Explain { name, path: path.join(" ") },
                    json,
                    out,
                );
            }
            Command::Metrics(client) => client.ask(&Request::Metrics, |text| {
                Ok(out.write_all(text.as_str().unwrap_or_default().as_bytes())?)
            })?,
            Command::Reload(client) => client.tell(&Request::Reload)?,
            Command::Reset { pce, client } => {
                for session in
                    show::select_sessions(client.collect(&Request::Sessions)?, Some(&pce))?
                {
                    client.tell(&Request::Reset {
                        pce: serde_json::from_value(session["pce"].clone())?,
                    })?;
                }
            }
            Command::Grant(OnLsp { name, client }) => {
                client.tell(&Request::Delegate { name, delegate: true })?
            }
            Command::Revoke(OnLsp { name, client }) => {
                client.tell(&Request::Delegate { name, delegate: false })?
            }
            Command::Unlock(OnLsp { name, client }) => client.tell(&Request::Unlock { name })?,
            Command::Ping(options) => return ping::run(&options, out),
            Command::Switch(options) => switch::run(options)?,
            Command::Flush { config } => run::flush(&settings_from(config.as_deref())?)?,
            Command::Check(options) => return check::run(&options, out),
            Command::Decode(options) => decode::run(&options, out)?,
            Command::Pce(options) => lab::run(options, out)?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
