//! `show ietf-pcep`: the state in the terms of RFC 9826, encoded as RFC 7951 says.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddr};

use serde_json::{Value, json};

use super::headend_pcep::{add_capabilities, add_lock};
use super::layout::items;
use crate::cli::{Client, Failure};
use crate::runtime::control::Request;
use crate::session::{FIRST_BACKOFF, SETUP_WAIT};

/// `is_augmented` adds the nodes of our own module.
pub fn state(client: &Client, is_augmented: bool) -> Result<Value, Failure> {
    let status = client.collect(&Request::Status)?.pop().unwrap_or_default();
    let sessions = client.collect(&Request::Sessions)?;
    let mut entity = entity(&status, &sessions, is_augmented);
    let mut lsps = Vec::new();
    client.ask(&Request::Lsps { name: None }, |view| {
        let mut node = lsp(&view, &entity["addr"][0]);
        if is_augmented {
            add_lock(&mut node, &view);
        }
        lsps.push(node);
        Ok(())
    })?;
    entity["lsp-db"]["lsp"] = lsps.into();
    entity["peers"]["peer"] = peers(sessions, is_augmented).into();
    prune(&mut entity);
    Ok(json!({ "ietf-pcep:pcep": { "entity": entity } }))
}

/// YANG has no null and no empty list: what is not there is left out.
pub(super) fn prune(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(prune),
        Value::Object(fields) => fields.retain(|_, field| {
            prune(field);
            ![Value::Null, json!([]), json!({})].contains(field)
        }),
        _ => {}
    }
}

pub(super) fn address_of(pce: &Value) -> Option<String> {
    Some(pce.as_str()?.parse::<SocketAddr>().ok()?.ip().to_string())
}

fn entity(status: &Value, sessions: &[Value], is_augmented: bool) -> Value {
    let settings = &status["settings"];
    let seconds = |key: &str| settings[key].as_f64().unwrap_or_default();
    let in_use = sessions.iter().map(|session| &session["local_address"]);
    let mut addresses: Vec<_> =
        items(&settings["addresses"]).iter().chain(in_use).cloned().collect();
    let mut seen = BTreeSet::new();
    addresses.retain(|address| address.is_string() && seen.insert(address.to_string()));
    if addresses.is_empty() {
        addresses.push(json!(Ipv4Addr::UNSPECIFIED));
    }
    // The module cannot say that there is no dead timer.
    let timer = |key: &str| (settings["dead_timer"] != 0).then(|| &settings[key]);
    let offered: Vec<_> = sessions.iter().flat_map(|it| items(&it["offered"])).cloned().collect();
    json!({
        "addr": addresses,
        "role": "pcc",
        "oper-status": if status["started"] == true { "oper-status-up" } else { "oper-status-going-up" },
        "capabilities": capabilities(&offered, is_augmented),
        "msd": settings["sr_mpls_msd"],
        "connect-timer": SETUP_WAIT.as_secs(),
        "connect-max-retry": u32::MAX,
        "init-back-off-timer": FIRST_BACKOFF.as_secs_f64().ceil() as u16,
        "max-back-off-timer": seconds("reconnect_seconds").ceil() as u32,
        "open-wait-timer": SETUP_WAIT.as_secs(),
        "keep-wait-timer": SETUP_WAIT.as_secs(),
        "keepalive-timer": timer("keepalive"),
        "dead-timer": timer("dead_timer"),
        "min-keepalive-timer": u8::MIN,
        "max-keepalive-timer": u8::MAX,
        "min-dead-timer": u8::MIN,
        "max-dead-timer": u8::MAX,
        "request-timer": seconds("request_seconds").ceil() as u16,
        "max-sessions": sessions.len(),
        "max-unknown-reqs": settings["unknown_messages_per_minute"],
        "max-unknown-msgs": settings["unknown_messages_per_minute"],
        "pcep-notification-max-rate": 0,
        "stateful-parameter": {
            "state-timeout": seconds("state_seconds").ceil() as u32,
            "redelegation-timeout": seconds("redelegation_seconds") as u32,
        },
    })
}

fn capabilities(names: &[Value], is_augmented: bool) -> Option<Value> {
    let has = |name: &str| names.iter().any(|offered| offered == name);
    let bits = [("gmpls", "gmpls"), ("update", "active"), ("stateful", "passive")];
    let bits: Vec<_> = bits.iter().filter(|(ours, _)| has(ours)).map(|(_, bit)| *bit).collect();
    (!names.is_empty()).then(|| {
        let mut node = json!({
            "capability": bits.join(" "),
            "pce-initiated": has("instantiation"),
            "sr-mpls": { "enabled": has("sr-mpls") },
            "stateful-gmpls": { "enabled": has("gmpls-report") },
        });
        if is_augmented {
            add_capabilities(&mut node, names);
        }
        node
    })
}

/// The module knows a peer by its address alone, and ranks them from 7, the best, to 0.
fn peers(mut sessions: Vec<Value>, is_augmented: bool) -> Vec<Value> {
    sessions.sort_by_key(|session| session["precedence"].as_u64());
    let preferences = (0..=7).rev().chain(std::iter::repeat(0));
    let mut peers: Vec<_> = sessions
        .iter()
        .zip(preferences)
        .map(|(view, rank)| peer(view, rank, is_augmented))
        .collect();
    peers.sort_by_key(|peer| peer["session-exists"] == false);
    let mut seen = BTreeSet::new();
    peers.retain(|peer| seen.insert(peer["addr"].to_string()));
    peers
}

fn peer(view: &Value, preference: u8, is_augmented: bool) -> Value {
    // A counter32 wraps.
    let counter = |count: &Value| count.as_u64().unwrap_or(0) as u32;
    let sent = |kind: &str| counter(&view["sent"][kind]);
    let received = |kind: &str| counter(&view["received"][kind]);
    json!({
        "addr": address_of(&view["pce"]),
        "role": "pce",
        "description": view["pce"],
        "capabilities": capabilities(items(&view["peer_offered"]), is_augmented),
        "delegation-pref": preference,
        "initiate-session": true,
        "session-exists": view["state"] == "up",
        "sessions": { "session": Vec::from_iter(session(view)) },
        "ietf-pcep-stats:stats": {
            "sess-setup-ok": counter(&view["sessions_established"]),
            "sess-setup-fail": counter(&view["failed_attempts"]),
            "keepalive-sent": sent("Keepalive"),
            "keepalive-rcvd": received("Keepalive"),
            "pcerr-sent": sent("PCErr"),
            "pcerr-rcvd": received("PCErr"),
            "pcntf-sent": sent("PCNtf"),
            "pcntf-rcvd": received("PCNtf"),
            "pce": { "pcreq-sent": sent("PCReq"), "pcrep-rcvd": received("PCRep") },
            "stateful": {
                "pce": { "pcrpt-sent": sent("PCRpt"), "pcupd-rcvd": received("PCUpd") },
                "initiation": { "pce": { "pcinitiate-rcvd": received("PCInitiate") } },
            },
        },
    })
}

fn session(view: &Value) -> Option<Value> {
    let (state, sync) = match view["state"].as_str()? {
        "idle" => return None,
        "up" if view["synchronized"] == true => ("session-up", "finished"),
        "up" => ("session-up", "ongoing"),
        state @ ("open-wait" | "keep-wait") => (state, "pending"),
        _ => ("tcp-pending", "pending"),
    };
    Some(json!({
        "initiator": "local",
        "role": "pce",
        "state": state,
        "keepalive-timer": view["keepalive"],
        "dead-timer": view["dead_timer"],
        "peer-keepalive-timer": view["peer_keepalive"],
        "peer-dead-timer": view["peer_dead_timer"],
        "peer-overloaded": view["overloaded"],
        "lspdb-sync": sync,
    }))
}

fn lsp(view: &Value, pcc: &Value) -> Value {
    let delegate = address_of(&view["delegate"]);
    let setup = if view["setup_type"] == "rsvp-te" { "rsvp" } else { "sr" };
    json!({
        "plsp-id": view["plsp_id"],
        "pcc-id": pcc,
        // As in our reports: one instance stands for a tunnel, whatever its path.
        "lsp-id": 1,
        "source": view["source"],
        "destination": view["endpoint"],
        "operational-state": if view["state"] == "dropping" { Some("up") } else { view["state"].as_str() },
        "delegated": { "enabled": delegate.is_some(), "peer": delegate },
        "initiation": { "enabled": view["origin"] == "pce" },
        "symbolic-path-name": view["name"],
        "pst": format!("ietf-te-types:path-setup-{setup}"),
    })
}
