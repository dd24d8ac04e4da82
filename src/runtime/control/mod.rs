//! The control socket. A client sends one line of JSON, and gets lines of JSON until the last.
//! This protocol is between a daemon and the command of the same release, and is no interface.

mod answer;
mod routes;
mod server;

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

pub use server::Server;

use crate::policy::SwitchCommand;

/// Names are as they are shown. `Switch` is for the policy of the candidate path that it names, and
/// without a command clears them.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    Sessions,
    Lsps { name: Option<String> },
    Policies { name: Option<String> },
    Routes { name: Option<String> },
    Status,
    Metrics,
    Events,
    Explain { name: String, path: String },
    Reload,
    Reset { pce: SocketAddr },
    Delegate { name: String, delegate: bool },
    Unlock { name: String },
    Ping { name: String },
    Switch { name: String, command: Option<SwitchCommand> },
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reply<T> {
    Item(T),
    Done,
    Error(String),
}
