//! Association groups, as a script writes them and as the lab PCE prints them.

use super::command::Keys;
use crate::lsp::rules::association;
use crate::lsp::{Group, GroupKey, Part, Spec, disjoint_flags};
use crate::wire::{
    Association, AssociationFlags, AssociationType, Object, Request, Tlv, find_tlv, flag_names,
};

/// `TYPE/ID[@SOURCE][/FLAG]...` as a TOML table.
pub fn table(text: &str) -> String {
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    let mut parts = text.split('/');
    let mut keys = vec![format!("type = {}", quoted(parts.next().unwrap_or_default()))];
    if let Some(name) = parts.next() {
        let (id, source) = name.split_once('@').map_or((name, None), |(id, it)| (id, Some(it)));
        keys.push(format!("id = {}", id.parse::<u32>().map_or(quoted(id), |id| id.to_string())));
        keys.extend(source.map(|source| format!("source = {}", quoted(source))));
    }
    keys.push(format!("flags = [{}]", parts.map(quoted).collect::<Vec<_>>().join(", ")));
    format!("{{ {} }}", keys.join(", "))
}

/// A group without a source has the one that it was reported with, or else the LSP's.
fn name_source(group: &mut Group, spec: &Spec, last: Option<&Request>) {
    if group.key.source == GroupKey::HEAD_END {
        let mut known = last.into_iter().flat_map(Request::associations);
        let known = known.find(|it| (it.kind, it.id) == (group.key.kind, group.key.id));
        group.key.source = known.map_or(spec.source, |it| it.source);
    }
}

/// Fills in the sources and the status of the groups to join.
pub fn complete(spec: &mut Spec, keys: &Keys, last: Option<&Request>) {
    let mut groups = spec.groups().to_vec();
    for group in &mut groups {
        name_source(group, spec, last);
        if let Part::Disjoint { achieved, .. } = &mut group.part {
            *achieved = keys.achieved.as_deref().map(disjoint_flags);
        }
    }
    spec.rare.change(|rare| rare.groups = groups);
}

pub fn to_leave(spec: &Spec, keys: &Keys, last: Option<&Request>) -> Result<Vec<Object>, String> {
    let object = |config| {
        let mut group = Group::new(config)?;
        name_source(&mut group, spec, last);
        Ok(association::object(&group, AssociationFlags::REMOVE))
    };
    keys.leave.iter().map(object).collect()
}

/// In the form of a script. `None` for an SR Policy's, and for a type that we do not know.
pub fn in_words(group: &Association) -> Option<String> {
    let tlvs = &group.tlvs;
    let (kind, flags) = match group.kind {
        AssociationType::PROTECTION => {
            let part = find_tlv!(tlvs, Tlv::PathProtection).copied().unwrap_or_default();
            let flags = [(part.protecting, "protecting"), (part.secondary, "secondary")];
            let set = flags.into_iter().filter(|(is_set, _)| *is_set);
            ("protection", set.map(|(_, word)| word.into()).collect())
        }
        AssociationType::DISJOINT => (
            "disjoint",
            flag_names(find_tlv!(tlvs, Tlv::Disjointness).copied().unwrap_or_default()),
        ),
        AssociationType::BIDIRECTIONAL_SR => {
            let flags = find_tlv!(tlvs, Tlv::Bidirectional).copied().unwrap_or_default();
            ("bidirectional", flag_names(flags))
        }
        _ => return None,
    };
    let name = format!("{kind}/{}", group.id);
    Some(match group.flags.contains(AssociationFlags::REMOVE) {
        true => format!("leaves {name}"),
        false => [vec![name], flags].concat().join("/"),
    })
}
