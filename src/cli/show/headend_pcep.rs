//! What our own YANG module, `packaging/yang/headend-pcep`, adds to `ietf-pcep`.

use serde_json::{Value, json};

use super::ietf_pcep::{address_of, prune};

fn extend(node: &mut Value, more: Value) {
    if let (Value::Object(node), Value::Object(more)) = (node, more) {
        node.extend(more.into_iter().map(|(key, value)| (format!("headend-pcep:{key}"), value)));
    }
}

pub fn add_capabilities(node: &mut Value, offered: &[Value]) {
    let flags = |names: [&str; 2]| {
        Value::from_iter(names.map(|name| (name, offered.iter().any(|offered| offered == name))))
    };
    let more = json!({
        "circuit-style": flags(["strict-path", "path-modification"]),
        "state-reporting": flags(["explicit-path", "transit-eligible"]),
    });
    extend(node, more);
}

pub fn add_lock(node: &mut Value, lsp: &Value) {
    let flags = |lock: &str| json!({ "permanent": lock.contains("permanent"), "force": lock.contains("force") });
    let more = json!({
        "path-modification": lsp["lock"].as_str().map(flags),
        "blocked-modifications": lsp["blocked_modifications"],
        "strict-path": lsp["strict"],
        "explicit-path": lsp["explicit"],
        "transit-eligible": lsp["transit_eligible"],
    });
    extend(node, more);
}

/// The event as RFC 8040 6.4 wraps a notification, if the module has one for it.
pub fn notification(event: &Value) -> Option<Value> {
    (event["event"] == "modification-blocked").then(|| {
        let mut notification = json!({
            "eventTime": event["time"],
            "headend-pcep:path-modification-blocked": {
                "plsp-id": event["plsp_id"],
                "symbolic-path-name": event["name"],
                "peer-addr": address_of(&event["pce"]),
                "reason": event["detail"],
            },
        });
        prune(&mut notification);
        json!({ "ietf-restconf:notification": notification })
    })
}
