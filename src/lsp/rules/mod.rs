//! The rules that a request must pass, one file for each specification.
//!
//! A file's `read` takes its part of a request into a [`Spec`], and its `write` puts that part
//! into a message. What depends on the configuration is in its `check`, so that a stored LSP can
//! be read back whatever has been configured since.

pub mod association;
pub mod attributes;
mod bidirectional;
pub mod binding;
pub mod circuit_style;
mod disjoint;
mod extended_flags;
pub mod gmpls;
pub mod multipath;
pub mod protection;
pub mod relax;
pub mod reverse;
pub mod segments;
mod sr_policy;
pub mod state_reporting;
pub mod stateful;

use std::net::{IpAddr, Ipv6Addr};

use bytes::BytesMut;

use super::{Group, GroupKey, Lsp, Refusal, Spec};
use crate::config::Config;
use crate::session::{Capabilities, Terms};
use crate::wire::{
    Binding, Body, CandidateId, ExtendedFlags, Message, MessageType, Object, ObjectClass,
    ProtocolOrigin, Request, Tlv,
};

/// A request, and what it takes to understand it.
pub struct Incoming<'a> {
    pub request: &'a Request,
    pub terms: &'a Terms,
    /// The LSP that the request changes; `None` when it creates one.
    pub before: Option<&'a Spec>,
    /// The message that it came in. A stored LSP is read as a report.
    pub kind: MessageType,
    /// For a candidate path that is given by its colour alone.
    pub default_candidate_id: CandidateId,
    /// The LSP's definition, to which what an update leaves out goes back.
    pub defined: Option<&'a Spec>,
    /// The source that the PCE has been told.
    pub reported_source: IpAddr,
    /// Likewise for a group whose source is left to us.
    pub head_end: IpAddr,
}

impl<'a> Incoming<'a> {
    /// A whole LSP, as a report or a stored record has it.
    pub fn report(request: &'a Request, terms: &'a Terms) -> Self {
        let nobody = Ipv6Addr::UNSPECIFIED.into();
        Self {
            request,
            terms,
            before: None,
            kind: MessageType::REPORT,
            default_candidate_id: CandidateId::new(ProtocolOrigin::PCEP, nobody, 0),
            defined: None,
            reported_source: nobody,
            head_end: GroupKey::HEAD_END,
        }
    }

    /// RFC 9753 3.3: I says that the PCE has taken no account of an object. It means nothing in a
    /// PCInitiate.
    fn is_ignored(&self, object: &Object) -> bool {
        object.ignored && self.terms.has(Capabilities::RELAX) && self.kind != MessageType::INITIATE
    }

    /// The first object of a class, unless it comes with a change and is ignored.
    fn heeded(&self, class: ObjectClass) -> Option<&'a Object> {
        let first = self.request.objects.iter().find(|object| object.class() == class);
        first.filter(|object| self.before.is_none() || !self.is_ignored(object))
    }

    fn is_reply(&self) -> bool {
        self.kind == MessageType::REPLY
    }
}

/// What there is to say about a request that is carried out all the same.
#[derive(Debug, Default)]
pub struct Remarks {
    pub unknown_flags: Vec<usize>,
    /// Optional objects that we skipped, to echo with I set.
    pub skipped: Vec<Object>,
    /// Binding SIDs given up, to report with R set.
    pub unbound: Vec<Binding>,
    /// Likewise the association groups left.
    pub left: Vec<Group>,
}

impl Remarks {
    /// Notes the groups that a change leaves, whoever asked for it.
    pub fn compare(&mut self, before: &Spec, after: &Spec) {
        let is_left = |group: &&Group| !after.groups().iter().any(|kept| kept.is(group));
        self.left = before.groups().iter().filter(is_left).cloned().collect();
    }

    /// Whether the report says that something is gone, which a later one would not.
    pub fn takes_away(&self) -> bool {
        !self.unbound.is_empty() || !self.left.is_empty()
    }
}

/// The LSP as the request would leave it.
pub fn read(incoming: &Incoming) -> Result<(Spec, Remarks), Refusal> {
    let mut spec = incoming.before.cloned().unwrap_or_default();
    let mut remarks = Remarks::default();
    multipath::read(&mut spec, incoming)?;
    stateful::read(&mut spec, incoming)?;
    gmpls::read(&mut spec, incoming)?;
    segments::read(&mut spec, incoming)?;
    reverse::check_hops(&spec.path, spec.setup_type)?;
    sr_policy::read(&mut spec, incoming)?;
    association::read(&mut spec, incoming)?;
    binding::read(&mut spec, incoming, &mut remarks)?;
    circuit_style::read(&mut spec, incoming)?;
    state_reporting::read(&mut spec, incoming);
    extended_flags::read(incoming, &mut remarks);
    attributes::read(&mut spec, incoming, &mut remarks);
    relax::read(&mut spec, incoming);
    Ok((spec, remarks))
}

/// Whether this head end can carry the LSP as it asks to be carried.
pub fn check(spec: &Spec, before: Option<&Lsp>, config: &Config) -> Result<(), Refusal> {
    // A path that stays is not held again to constraints that the operator has put over it.
    let stays = before.filter(|lsp| lsp.is_locked() || lsp.spec.path == spec.path);
    circuit_style::check_strict(spec, &spec.path, config)?;
    attributes::check(spec, stays.map_or(&[], |lsp| &lsp.spec.attributes))?;
    gmpls::check(spec, config.dataplane)?;
    binding::check(spec, before.map(|lsp| &lsp.spec), config)?;
    check_size(spec, config)
}

/// Every later report has to fit a message, with a name and a recorded route beside it.
fn check_size(spec: &Spec, config: &Config) -> Result<(), Refusal> {
    const ROOM: usize = 24 << 10;
    let limit = config.limits.name_length;
    let names =
        spec.candidate.iter().flat_map(|candidate| [&candidate.policy_name, &candidate.name]);
    if names.flatten().any(|name| name.as_bytes().len() > limit) {
        return Err(Refusal::unacceptable(format!("a name is longer than {limit} bytes")));
    }
    let is_plain =
        spec.attributes.is_empty() && spec.groups().is_empty() && !spec.path.has_reverse();
    if is_plain && spec.path.hops().count() <= 64 {
        return Ok(());
    }
    let objects = Outgoing::new(spec, &Terms::ALL).into_objects([]);
    let mut bytes = BytesMut::new();
    match (Message { kind: MessageType::REPORT, objects }).encode(&mut bytes) {
        Ok(()) if bytes.len() <= ROOM => Ok(()),
        _ => Err(Refusal::unacceptable(format!("path and attributes take more than {ROOM} bytes"))),
    }
}

/// A spec in the parts of a message, holding only what the terms allow.
#[derive(Default)]
pub struct Outgoing {
    pub lsp_tlvs: Vec<Tlv>,
    pub extended_flags: ExtendedFlags,
    pub associations: Vec<Object>,
    pub end_points: Vec<Object>,
    pub path: Vec<Object>,
    pub attributes: Vec<Object>,
}

impl Outgoing {
    pub fn new(spec: &Spec, terms: &Terms) -> Self {
        let mut out =
            Self { path: multipath::write_intended(&spec.path, terms), ..Self::default() };
        attributes::write(spec, &mut out);
        gmpls::write(spec, &mut out);
        circuit_style::write(spec, terms, &mut out);
        state_reporting::write(spec, terms, &mut out);
        binding::write(spec, terms, &mut out);
        sr_policy::write(spec, terms, &mut out);
        extended_flags::write(&mut out);
        relax::write(spec, &mut out);
        association::write(spec, terms, &mut out);
        out
    }

    /// Adds the actual path, which follows the intended one (RFC 8231 6.1).
    pub fn record(&mut self, route: &crate::path::Path, terms: &Terms) {
        self.path.extend(multipath::write(route, Body::Rro, terms));
    }

    /// A report's objects. `head` is its SRP and LSP objects.
    pub fn into_objects<const N: usize>(self, head: [Body; N]) -> Vec<Object> {
        let parts = [self.associations, self.end_points, self.path, self.attributes];
        let mut objects = Vec::with_capacity(N + parts.iter().map(Vec::len).sum::<usize>());
        objects.extend(head.map(Object::from));
        parts.into_iter().for_each(|mut part| objects.append(&mut part));
        objects
    }
}
