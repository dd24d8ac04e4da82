//! `headend switch`: moves a policy's traffic among its candidate paths, for maintenance.

use serde_json::Value;

use super::show::layout::{items, text};
use super::{Client, Failure};
use crate::policy::SwitchCommand;
use crate::runtime::control::Request;
use crate::wire::Name;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("command").required(true).args(["to", "lockout", "clear"]))]
pub struct Options {
    /// The policy's name, colour or endpoint, or the name of one of its candidate paths
    policy: String,
    /// Move the traffic to this candidate path, until it fails
    #[arg(long, value_name = "NAME")]
    to: Option<String>,
    /// Keep it there even if the path's probes are lost
    #[arg(long, conflicts_with_all = ["lockout", "clear"])]
    force: bool,
    /// Keep the traffic off this candidate path, even if no other works
    #[arg(long, value_name = "NAME")]
    lockout: Option<String>,
    /// End the policy's commands, and any wait to restore
    #[arg(long)]
    clear: bool,
    #[command(flatten)]
    client: Client,
}

pub fn run(options: Options) -> Result<(), Failure> {
    let Options { policy, to, force, lockout, client, .. } = options;
    let (candidate, command) = match (to, lockout) {
        (Some(name), _) if force => (Some(name), Some(SwitchCommand::Forced)),
        (Some(name), _) => (Some(name), Some(SwitchCommand::Manual)),
        (None, Some(name)) => (Some(name), Some(SwitchCommand::Lockout)),
        (None, None) => (None, None),
    };
    let candidate = candidate.map(|name| Name::from_shown(&name).to_string());
    let member = |policy: &Value| {
        let mut names = items(&policy["candidates"]).iter().map(|it| text(&it["name"]));
        names.find(|name| candidate.as_ref().is_none_or(|wanted| name == wanted))
    };
    let policies = client.collect(&Request::Policies { name: Some(policy.clone()) })?;
    let (mut members, policy) = (policies.iter().filter_map(member), Name::from_shown(&policy));
    match (members.next(), members.next()) {
        (Some(name), None) => client.tell(&Request::Switch { name, command }),
        (None, _) => {
            let candidate = candidate.unwrap_or_default();
            Err(format!("policy \"{policy}\" has no candidate path \"{candidate}\"").into())
        }
        (Some(_), Some(_)) => {
            Err(format!("\"{policy}\" fits several policies; name a candidate path of one").into())
        }
    }
}
