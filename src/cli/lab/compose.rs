//! The lab PCE's messages, and a line of words for each.

use super::command::{Keys, Verb};
use super::groups;
use crate::config::{Codepoints, Constraint, LockMode};
use crate::lsp::rules::{self, Incoming, Outgoing, attributes, relax};
use crate::lsp::{Spec, SpecFlags, describe};
use crate::path::SegmentList;
use crate::session::{Capabilities, Terms};
use crate::wire::{
    Binding, Body, Hop, Invalidation, InvalidationFlags, Label, LspFlags, LspObject, Lspa, Message,
    MessageType, Name, NoPath, Object, ObjectClass, PathFlags, PlspId, ProtocolOrigin, Request,
    Sid, Srp, SrpFlags, SrpId, Tlv, find_tlv,
};

/// What a report says, read as if both sides supported everything.
fn reported(report: &Request, terms: &Terms) -> Spec {
    let terms = Terms {
        codepoints: terms.codepoints,
        profile: crate::config::Profile::Cisco,
        ..Terms::ALL
    };
    // The actual path follows the intended one, and has PATH-ATTRIB objects of its own.
    let mut intended = report.clone();
    let mut next = report.objects.iter().map(Object::class).skip(1);
    intended.objects.retain(|object| {
        (object.class(), next.next()) != (ObjectClass::PATH_ATTRIB, Some(ObjectClass::RRO))
    });
    rules::read(&Incoming::report(&intended, &terms)).map(|(spec, _)| spec).unwrap_or_default()
}

/// The script's keys, over what must be repeated from the last report.
fn wanted(verb: Verb, name: &Name, keys: &Keys, last: Option<Spec>) -> Result<Spec, String> {
    let mut lsp = keys.lsp.clone();
    lsp.name = name.to_string();
    let Some(last) = last else {
        return describe(&lsp, ProtocolOrigin::PCEP).map_err(|fault| fault.message);
    };
    lsp.endpoint = lsp.endpoint.or(Some(last.endpoint));
    if keys.has("preference") {
        lsp.color = lsp.color.or(last.candidate.as_ref().map(|candidate| candidate.color));
    }
    if !keys.has("path") && verb == Verb::Update {
        let bare = last.path.iter().map(|list| SegmentList::new(list.hops.clone(), list.weight));
        lsp.path = if keys.has("reverse-path") { bare.collect() } else { last.path.clone() };
    }
    lsp.setup_type = lsp.setup_type.or(lsp.path.setup_type()).or(Some(last.setup_type));
    let mut spec = describe(&lsp, ProtocolOrigin::PCEP).map_err(|fault| fault.message)?;
    spec.source = last.source;
    spec.explicit_null = spec.explicit_null.or(last.explicit_null);
    spec.computation_priority = last.computation_priority;
    if let (Some(new), Some(old), false) =
        (&mut spec.candidate, &last.candidate, keys.has("discriminator"))
    {
        new.id = old.id;
    }
    let repeated = [
        ("strict", SpecFlags::STRICT),
        ("explicit", SpecFlags::EXPLICIT),
        ("transit-eligible", SpecFlags::TRANSIT_ELIGIBLE),
    ];
    spec.flags |= repeated
        .iter()
        .filter(|(key, _)| !keys.has(key))
        .map(|(_, flag)| last.flags & *flag)
        .collect();
    if !keys.has("gmpls") && last.has(SpecFlags::GMPLS) {
        spec.flags |= last.flags & (SpecFlags::GMPLS | SpecFlags::BIDIRECTIONAL);
        spec.granularity = last.granularity;
    }
    // A PCC drops the constraints that an update leaves out.
    let is_needless = |object: &&Object| object.body == Body::Lspa(Lspa::default());
    let repeated = attributes::left_out(&last, &spec).into_iter().filter(|it| !is_needless(it));
    spec.attributes.extend(repeated.cloned().collect::<Vec<_>>());
    attributes::sort(&mut spec);
    if !keys.has("lock")
        && !keys.clears_lock
        && spec.attributes.iter().any(|object| object.class() == ObjectClass::LSPA)
    {
        spec.lock = last.lock;
    }
    Ok(spec)
}

/// The lab sends a flag that was not negotiated all the same, since that is a thing to try.
fn outgoing(spec: &Spec, keys: &Keys, terms: &Terms) -> Outgoing {
    let colors = Capabilities::POLICY_ASSOCIATION | Capabilities::SR_POLICY;
    let everything = Capabilities::all() - (colors - terms.agreed());
    let mut spec = spec.clone();
    // T is only written beside a binding SID, and an update need not repeat that.
    let wants_t = spec.has(SpecFlags::TRANSIT_ELIGIBLE) && spec.bindings.is_empty();
    spec.bindings.extend(wants_t.then(|| Binding::from(Sid::Mpls(Label::MAX))));
    let mut out = Outgoing::new(&spec, &Terms { ours: everything, theirs: everything, ..*terms });
    out.lsp_tlvs.retain(|tlv| !(wants_t && matches!(tlv, Tlv::Binding(_))));
    if keys.has("drop-upon-invalid") && !spec.has(SpecFlags::DROP_UPON_INVALID) {
        let none = InvalidationFlags::empty();
        out.lsp_tlvs.push(Tlv::Invalidation(Invalidation { operational: none, configured: none }));
    }
    if keys.clears_lock && out.attributes.iter().all(|object| object.class() != ObjectClass::LSPA) {
        out.attributes.insert(0, Body::Lspa(Lspa::default()).into());
    }
    for object in &mut out.attributes {
        object.ignored =
            keys.ignored.iter().any(|constraint| classes(*constraint).contains(&object.class()));
        object.mandatory &= !object.ignored;
    }
    out
}

fn classes(constraint: Constraint) -> &'static [ObjectClass] {
    match constraint {
        Constraint::Bandwidth => &[ObjectClass::BANDWIDTH],
        Constraint::Metrics => &[ObjectClass::METRIC],
        Constraint::Objective => &[ObjectClass::OF],
        Constraint::Affinities => &[ObjectClass::LSPA],
        Constraint::Include => &[ObjectClass::IRO],
        Constraint::Exclude => &[ObjectClass::XRO],
        Constraint::Layers => &[ObjectClass::INTER_LAYER, ObjectClass::SWITCH_LAYER],
    }
}

pub fn request(
    verb: Verb,
    name: &Name,
    keys: &Keys,
    last: Option<&Request>,
    id: SrpId,
    terms: &Terms,
) -> Result<Message, String> {
    let last = match verb {
        Verb::Initiate | Verb::DeleteAll => None,
        _ => Some(last.ok_or_else(|| format!("the PCC has not reported an LSP named \"{name}\""))?),
    };
    let mut spec = wanted(verb, name, keys, last.map(|report| reported(report, terms)))?;
    groups::complete(&mut spec, keys, last);
    let mut out = outgoing(&spec, keys, terms);
    out.associations.splice(..0, groups::to_leave(&spec, keys, last)?);
    let mut lsp = LspObject {
        plsp_id: last.map_or(PlspId::NONE, Request::plsp_id),
        flags: if verb == Verb::Return {
            LspFlags::ADMINISTRATIVE
        } else {
            LspFlags::ADMINISTRATIVE | LspFlags::DELEGATE
        },
        tlvs: std::mem::take(&mut out.lsp_tlvs),
        ..LspObject::default()
    };
    let rest = match verb {
        Verb::Initiate => {
            lsp.tlvs.insert(0, Tlv::SymbolicName(name.clone()));
            if out.end_points.is_empty() && keys.has("endpoint") {
                out.end_points.push(Body::end_points(spec.source, spec.endpoint).into());
            }
            [out.end_points, out.path, out.associations, out.attributes].concat()
        }
        Verb::Update | Verb::Teardown | Verb::Return => out.into_objects([]),
        Verb::Delete | Verb::DeleteAll | Verb::TakeOver => out.end_points,
    };
    let flags = if matches!(verb, Verb::Delete | Verb::DeleteAll) {
        SrpFlags::REMOVE
    } else {
        SrpFlags::empty()
    };
    let mut objects =
        vec![Body::Srp(Srp::new(id, flags, spec.setup_type)).into(), Body::Lsp(lsp).into()];
    objects.extend(rest);
    relax::clear_flags_unless_agreed(&mut objects, terms);
    let is_update = matches!(verb, Verb::Update | Verb::Teardown | Verb::Return);
    Ok(Message {
        kind: if is_update { MessageType::UPDATE } else { MessageType::INITIATE },
        objects,
    })
}

pub fn reply(request: &Request, keys: &Keys, terms: &Terms) -> Result<Message, String> {
    let mut spec = describe(&keys.lsp, ProtocolOrigin::PCEP).map_err(|fault| fault.message)?;
    groups::complete(&mut spec, keys, Some(request));
    let mut objects =
        vec![Body::Rp(request.rp().ok_or("the PCReq has no RP object")?.clone()).into()];
    if spec.path.is_empty() {
        objects.push(Object::plain(Body::NoPath(NoPath {
            nature_of_issue: 0,
            flags: 0,
            tlvs: Vec::new(),
        })));
    } else {
        let out = outgoing(&spec, keys, terms);
        let is_group =
            |it: &Object| it.association().is_some_and(|it| groups::in_words(&it).is_some());
        objects.extend(out.associations.into_iter().filter(is_group));
        objects.extend(out.path.into_iter().chain(out.attributes));
    }
    Ok(Message { kind: MessageType::REPLY, objects })
}

fn particulars(request: &Request, codepoints: &Codepoints) -> Vec<String> {
    let provisional = [
        (codepoints.explicit_path_flag, "explicit-path"),
        (codepoints.transit_eligible_flag, "transit-eligible"),
    ];
    let (mut lists, mut reverses, mut is_reverse) = (Vec::new(), Vec::new(), false);
    for body in request.bodies() {
        if let Body::Ero(ero) = body {
            let hops = ero.hops.iter().map(Hop::to_string).collect::<Vec<_>>().join(" ");
            if is_reverse { reverses.push(hops) } else { lists.push(hops) }
        }
        is_reverse = matches!(body, Body::PathAttrib(it) if it.flags.contains(PathFlags::REVERSE));
    }
    let enforcement = request.lspa().and_then(|it| attributes::enforcement_in_words(it.flags));
    let path = match lists.join(" | ") {
        path if path.is_empty() => lists.first().map(|_| "no path".into()),
        path => Some(format!("path {path}")),
    };
    let lock = request.lspa().and_then(|lspa| find_tlv!(lspa.tlvs, Tlv::PathModification));
    let mut words: Vec<_> = path
        .into_iter()
        .chain((!reverses.is_empty()).then(|| format!("reverse {}", reverses.join(" | "))))
        .chain(lock.map(|tlv| format!("lock {}", LockMode::from(tlv.flags))))
        .chain(request.associations().filter_map(|group| groups::in_words(&group)))
        .chain(enforcement.map(String::from))
        .collect();
    for tlv in request.lsp_tlvs() {
        match tlv {
            Tlv::Binding(Binding { sid: Some(sid), remove: false, .. }) => {
                words.push(format!("binding {sid}"))
            }
            Tlv::LspError(code) => words.push(format!("LSP error {} ({code})", code.0)),
            Tlv::Invalidation(tlv) if !tlv.operational.is_empty() => words.push("dropping".into()),
            Tlv::ExtendedFlags(flags) => words.extend(flags.names(&provisional)),
            _ => {}
        }
    }
    // P is set on the LSP object only where RELAX gives the flags a meaning.
    let relax =
        request.objects.iter().any(|object| object.class() == ObjectClass::LSP && object.mandatory);
    for object in request.objects.iter().filter(|_| relax) {
        if object.ignored {
            words.push(format!("ignored object {}", object.class()));
        } else if !object.mandatory {
            words.push(format!("optional {}", object.class()));
        }
    }
    words
}

pub fn request_in_words(
    verb: Verb,
    name: &Name,
    message: &Message,
    codepoints: &Codepoints,
) -> String {
    let request = Request { objects: message.objects.clone() };
    match verb {
        Verb::DeleteAll => verb.to_string(),
        Verb::Initiate | Verb::Update | Verb::Teardown => {
            format!("\"{name}\": {}", particulars(&request, codepoints).join(", "))
        }
        _ => format!("\"{name}\": {verb}"),
    }
}

pub fn report_in_words(report: &Request, codepoints: &Codepoints) -> String {
    let lsp = report.lsp().cloned().unwrap_or_default();
    let name = report.name().map(Name::to_string).unwrap_or_default();
    if lsp.flags.contains(LspFlags::REMOVE) {
        return format!("\"{name}\": removed");
    }
    let control = (!lsp.flags.contains(LspFlags::DELEGATE)).then(|| "not delegated".into());
    let words: Vec<_> = [lsp.state.to_string()]
        .into_iter()
        .chain(particulars(report, codepoints))
        .chain(control)
        .collect();
    format!("\"{name}\": {}", words.join(", "))
}
