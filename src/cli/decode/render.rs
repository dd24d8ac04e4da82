//! A message as JSON, and that JSON as a tree.

use std::io::{self, Write};

use serde_json::{Map, Value, json};

use crate::config::Codepoints;
use crate::wire::{Body, Message, Object};

pub fn describe(message: &Message, offset: usize, length: usize, codepoints: &Codepoints) -> Value {
    let objects: Vec<_> =
        message.objects.iter().map(|object| describe_object(object, codepoints)).collect();
    json!({ "message": message.kind, "type": message.kind.0, "offset": offset, "length": length, "objects": objects })
}

fn describe_object(object: &Object, codepoints: &Codepoints) -> Value {
    let (class, kind) = object.body.id();
    let mut body = json!(object.body);
    match &object.body {
        Body::Error(error) => {
            body["code"] = json!({ "type": error.code.kind, "value": error.code.value, "meaning": error.code.words() })
        }
        Body::Malformed { raw, fault } => {
            body = json!({ "malformed": fault.to_string(), "bytes": raw.bytes })
        }
        _ => {}
    }
    for tlv in body.get_mut("tlvs").and_then(Value::as_array_mut).into_iter().flatten() {
        name_provisional_flags(tlv, codepoints);
    }
    json!({ "object": class, "class": class.0, "type": kind, "p": object.mandatory, "i": object.ignored, "body": body })
}

/// The wire layer knows only what IANA has assigned.
fn name_provisional_flags(tlv: &mut Value, codepoints: &Codepoints) {
    let provisional = [
        ("explicit-path", codepoints.explicit_path_capability, codepoints.explicit_path_flag),
        (
            "transit-eligible",
            codepoints.transit_eligible_capability,
            codepoints.transit_eligible_flag,
        ),
    ];
    for (name, capability, flag) in provisional {
        if let Some(Value::Array(flags)) = tlv.get_mut("LSP-EXTENDED-FLAG") {
            flags
                .iter_mut()
                .filter(|bit| **bit == format!("bit-{flag}"))
                .for_each(|bit| *bit = name.into());
        }
        let Some(Value::Array(flags)) = tlv.get_mut("STATEFUL-PCE-CAPABILITY") else { continue };
        let mask = 0x8000_0000u32 >> capability;
        let unassigned = flags
            .last()
            .and_then(|last| u32::from_str_radix(last.as_str()?.strip_prefix("0x")?, 16).ok());
        if let Some(bits) = unassigned.filter(|bits| bits & mask != 0) {
            flags.pop();
            flags.push(name.into());
            flags.extend((bits != mask).then(|| format!("{:#x}", bits & !mask).into()));
        }
    }
}

pub fn print_tree(message: &Value, out: &mut impl Write) -> io::Result<()> {
    let kind = if message["message"].as_str() == Some(&message["type"].to_string()) {
        "Unknown message "
    } else {
        ""
    };
    writeln!(
        out,
        "{kind}{} ({} bytes at byte {})",
        inline(&message["message"]),
        message["length"],
        message["offset"]
    )?;
    for object in message["objects"].as_array().into_iter().flatten() {
        let unknown = if object["object"].as_str() == Some(&object["class"].to_string()) {
            "unknown class "
        } else {
            ""
        };
        let kind =
            if object["type"] == 1 { String::new() } else { format!(" type {}", object["type"]) };
        let flags = [("p", " [P]"), ("i", " [I]")]
            .map(|(key, mark)| if object[key] == true { mark } else { "" })
            .concat();
        print_node(
            &format!("{unknown}{}{kind}{flags}", inline(&object["object"])),
            &object["body"],
            1,
            out,
        )?;
    }
    Ok(())
}

/// One line for the node, and one under it for each of its TLVs.
fn print_node(title: &str, body: &Value, depth: usize, out: &mut impl Write) -> io::Result<()> {
    let line = match body {
        Value::Object(fields) => fields_inline(fields),
        other => inline(other),
    };
    writeln!(out, "{}", format!("{}{title}  {line}", "  ".repeat(depth)).trim_end())?;
    for tlv in body["tlvs"].as_array().into_iter().flatten() {
        tlv.as_object()
            .into_iter()
            .flatten()
            .try_for_each(|(name, value)| print_node(name, value, depth + 1, out))?;
    }
    Ok(())
}

fn fields_inline(fields: &Map<String, Value>) -> String {
    let shown = fields.iter().filter(|(key, value)| *key != "tlvs" && !value.is_null());
    shown
        .map(|(key, value)| format!("{}={}", key.replace('_', "-"), inline(value)))
        .collect::<Vec<_>>()
        .join(" ")
}

fn inline(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => {
            format!("[{}]", items.iter().map(inline).collect::<Vec<_>>().join(", "))
        }
        Value::Object(fields) => format!("({})", fields_inline(fields)),
        other => other.to_string(),
    }
}
