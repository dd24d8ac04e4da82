//! What we say about an LSP: PCRpt, and PCReq.

use std::borrow::Cow;
use std::net::IpAddr;

use super::rules::{
    Outgoing, Remarks, association, attributes, gmpls, multipath, protection, relax,
};
use super::{Group, GroupKey, Lsp, LspState, Origin, Part, PceId, Spec, SpecFlags};
use crate::config::Config;
use crate::path::Path;
use crate::session::{Capabilities, Terms};
use crate::wire::{
    AssociationFlags, Binding, Body, InvalidationFlags, LspErrorCode, LspFlags, LspObject, Message,
    MessageType, Object, ObjectClass, OperationalState, PlspId, RequestId, Route, Rp, RpFlags,
    SetupType, SetupTypeValue, Srp, SrpFlags, SrpId, Tlv,
};

/// One PCE, as far as it shapes a message.
pub struct Audience<'a> {
    pub pce: PceId,
    pub terms: Terms,
    pub config: &'a Config,
    /// Our end of the session: the source of an LSP that has no better one.
    pub local: Option<IpAddr>,
}

/// Why a report is sent.
#[derive(Default, Clone, Copy)]
pub struct Occasion<'a> {
    pub srp_id: SrpId,
    pub srp_flags: SrpFlags,
    pub synchronizing: bool,
    /// The LSP is gone, at least as far as this PCE is concerned.
    pub removed: bool,
    /// Why the request failed. It takes the place of the LSP's own error.
    pub error: Option<LspErrorCode>,
    pub state: Option<LspState>,
    /// That of the request, where it is not the LSP's. The report then has no path.
    pub setup_type: Option<SetupType>,
    pub remarks: Option<&'a Remarks>,
}

/// Whether a PCE negotiated what it takes to hear of this LSP.
pub fn is_visible(spec: &Spec, terms: &Terms) -> bool {
    let mut needed =
        Capabilities::STATEFUL | Capabilities::of_setup_type(spec.setup_type).unwrap_or_default();
    needed.set(Capabilities::GMPLS_REPORT, spec.has(SpecFlags::GMPLS));
    terms.has(needed)
}

/// Whether a PCE negotiated what it takes to control this LSP.
pub fn is_delegable(spec: &Spec, terms: &Terms) -> bool {
    let mut needed = Capabilities::UPDATE;
    needed.set(Capabilities::GMPLS_UPDATE, spec.has(SpecFlags::GMPLS));
    needed.set(Capabilities::MULTIPATH, spec.path.len() > 1);
    is_visible(spec, terms) && terms.has(needed) && knows_disjointness(spec, terms)
}

/// Whether a PCE can be told that the path must be disjoint from another, if it must.
pub fn knows_disjointness(spec: &Spec, terms: &Terms) -> bool {
    !spec.groups().iter().any(Group::is_strict) || terms.has(Capabilities::DISJOINT_ASSOCIATION)
}

/// Whether a PCE can be told that the path must be strict, if it must.
pub fn knows_strictness(spec: &Spec, terms: &Terms) -> bool {
    !spec.has(SpecFlags::STRICT) || terms.has(Capabilities::STRICT_PATH)
}

/// Whether a PCE would take a PCReq for this LSP.
pub fn is_requestable(spec: &Spec, terms: &Terms) -> bool {
    let mut needed = Capabilities::of_setup_type(spec.setup_type).unwrap_or_default();
    needed.set(Capabilities::GMPLS, spec.has(SpecFlags::GMPLS));
    needed.set(
        Capabilities::POLICY_REQUESTS,
        spec.candidate.is_some()
            && (terms.takes_policy_association() || terms.has(Capabilities::SR_POLICY)),
    );
    terms.has(needed) && terms.profile.takes_requests() && knows_disjointness(spec, terms)
}

impl Audience<'_> {
    /// The LSP's own, or else the best of ours.
    pub fn source(&self, spec: &Spec) -> IpAddr {
        let own = self.config.addresses.iter().copied().chain(self.local);
        let best = own.min_by_key(|address| address.is_ipv4() != spec.destination().is_ipv4());
        best.filter(|_| spec.source.is_unspecified()).unwrap_or(spec.source)
    }

    /// The source of our groups, which is one for all their members (RFC 8697 6.1.4).
    pub fn head_end(&self) -> IpAddr {
        self.config.addresses.first().copied().or(self.local).unwrap_or(GroupKey::HEAD_END)
    }

    /// With its source filled in, and without the status that only a PCE sends (RFC 8800 5.2).
    fn shown_group(&self, group: &Group) -> Group {
        let mut group = group.clone();
        if group.key.source == GroupKey::HEAD_END {
            group.key.source = self.head_end();
        }
        group.forget_status();
        group
    }

    /// The spec with what local policy adds and takes away.
    fn shown<'a>(&self, lsp: &'a Lsp) -> Cow<'a, Spec> {
        let mut spec = Cow::Borrowed(&lsp.spec);
        if spec.source.is_unspecified() {
            spec.to_mut().source = self.source(&lsp.spec);
            gmpls::name_source(spec.to_mut());
        }
        if !spec.groups().is_empty() {
            let groups = lsp.spec.groups().iter().map(|group| self.shown_group(group));
            spec.to_mut().rare.change(|rare| rare.groups = groups.collect());
        }
        if spec.has(SpecFlags::TRANSIT_ELIGIBLE) && !self.config.policy.allow_transit {
            spec.to_mut().flags -= SpecFlags::TRANSIT_ELIGIBLE;
        }
        if self.config.policy.drop_upon_invalid {
            spec.to_mut().flags |= SpecFlags::DROP_UPON_INVALID;
        }
        // Whether a PCE ignored a constraint is for the operator; our I flag means another thing.
        if spec.attributes.iter().any(|object| object.ignored) {
            spec.to_mut().attributes.iter_mut().for_each(|object| object.ignored = false);
        }
        // RFC 9862 4.5.1. The operator's name for a policy need not fit the TLV.
        let fits =
            |name: &[u8]| !name.is_empty() && name.iter().all(|byte| (b' '..=b'~').contains(byte));
        let policy_name = lsp.spec.candidate.as_ref().and_then(|it| it.policy_name.as_ref());
        if lsp.is_local() && policy_name.is_some_and(|name| !fits(name.as_bytes())) {
            spec.to_mut().candidate.iter_mut().for_each(|it| it.policy_name = None);
        }
        let msd = match spec.setup_type {
            SetupType::SRV6 => self.config.srv6.msd,
            _ => self.config.sr_mpls.msd,
        };
        for (index, body) in lsp.spec.bodies().enumerate() {
            if let Some(bounded) = attributes::bounded_depth(body, msd) {
                spec.to_mut().attributes[index].body = bounded;
            }
        }
        if !self.terms.profile.can_read(&spec.path) {
            spec.to_mut().path = lsp.route.clone();
        }
        spec
    }

    /// `None` if this PCE is better not told.
    pub fn report(&self, lsp: &Lsp, occasion: Occasion) -> Option<Message> {
        let (terms, mut spec) = (&self.terms, self.shown(lsp));
        // RFC 8408 5: the PCE closes the session on an answer of another setup type.
        if let Some(setup_type) =
            occasion.setup_type.filter(|_| terms.profile.can_read(&Path::default()))
        {
            (spec.to_mut().setup_type, spec.to_mut().path) = (setup_type, Path::default());
        }
        let mut srp_id = occasion.srp_id;
        if terms.profile.needs_srp_id_in_every_report()
            && srp_id == SrpId::UNSOLICITED
            && !occasion.synchronizing
        {
            srp_id = lsp.last_srp_id.max(SrpId(1));
        }
        if !terms.profile.can_read(&spec.path) && occasion.srp_id == SrpId::UNSOLICITED {
            return None;
        }

        let mut out = Outgoing::new(&spec, terms);
        let state = if occasion.removed {
            LspState::Down
        } else {
            occasion.state.unwrap_or(lsp.status.state)
        };
        if matches!(state, LspState::Up | LspState::Active)
            && !spec.path.is_empty()
            && let Some(route) = actual_route(lsp)
        {
            out.record(&route, terms);
        }
        let mut tlvs = Vec::with_capacity(4 + out.lsp_tlvs.len());
        tlvs.push(Tlv::SymbolicName(lsp.name.clone()));
        let mut identifiers = Tlv::identifiers(spec.source, spec.destination(), lsp.id);
        if let Some(tunnel_id) = protection::tunnel_id(&spec, terms) {
            protection::identify(&mut identifiers, tunnel_id, lsp.id);
        }
        tlvs.push(identifiers);
        let is_told = |group: &&Group| association::is_told(group, terms);
        for left in occasion.remarks.iter().flat_map(|remarks| &remarks.left).filter(is_told) {
            let left = self.shown_group(left);
            out.associations.insert(0, association::object(&left, AssociationFlags::REMOVE));
        }
        let trouble = lsp.status.trouble.as_ref().filter(|_| !occasion.removed);
        tlvs.extend(occasion.error.or(trouble.map(|trouble| trouble.code)).map(Tlv::LspError));
        let unbound = occasion.remarks.iter().flat_map(|remarks| &remarks.unbound);
        tlvs.extend(
            unbound.map(|binding| Tlv::Binding(Binding { remove: true, ..binding.clone() })),
        );
        tlvs.append(&mut out.lsp_tlvs);
        let is_dropping = state == LspState::Dropping;
        let state = operational_state(state, &mut tlvs);
        if !is_dropping {
            multipath::mark_state(&mut out.path, state, &spec.path, lsp);
        }

        let mut flags = LspFlags::ADMINISTRATIVE;
        flags.set(LspFlags::DELEGATE, lsp.delegate() == Some(self.pce));
        flags.set(LspFlags::SYNC, occasion.synchronizing);
        flags.set(LspFlags::REMOVE, occasion.removed || lsp.standing.is_leaving());
        flags.set(LspFlags::CREATE, lsp.origin == Origin::Pce);
        let srp = Srp::new(srp_id, occasion.srp_flags, spec.setup_type);
        let head = [Body::Srp(srp), Body::Lsp(LspObject { plsp_id: lsp.id, state, flags, tlvs })];
        let mut objects = out.into_objects(head);

        if terms.has(Capabilities::RELAX) && occasion.srp_id != SrpId::UNSOLICITED {
            // RFC 9753 3.3.2. Big ones are left out, so that the report still fits a message.
            let skipped = occasion.remarks.iter().flat_map(|remarks| &remarks.skipped).take(8);
            let small = skipped.filter(|object| {
                object.encoded_length() <= 256 && object.class() != ObjectClass::RRO
            });
            objects.extend(small.map(|object| Object {
                mandatory: false,
                ignored: true,
                body: object.body.clone(),
            }));
        }
        relax::clear_flags_unless_agreed(&mut objects, terms);
        Some(Message { kind: MessageType::REPORT, objects })
    }

    /// RFC 8231 5.6.
    pub fn end_of_synchronization(&self) -> Message {
        let tlvs = vec![Tlv::identifiers([0; 4].into(), [0; 4].into(), PlspId::NONE)];
        let marker = Body::Lsp(LspObject { tlvs, ..LspObject::default() });
        let mut objects = vec![marker.into(), Body::Ero(Route { hops: Vec::new() }).into()];
        relax::clear_flags_unless_agreed(&mut objects, &self.terms);
        Message { kind: MessageType::REPORT, objects }
    }

    /// RFC 5440 6.4, with the LSP object of RFC 8231 6.4.
    pub fn request(&self, lsp: &Lsp, id: RequestId) -> Message {
        let spec = self.shown(lsp);
        let mut out = Outgoing::new(&spec, &self.terms);
        let mut flags = RpFlags::from_bits_retain(u32::from(spec.granularity.0) << 15);
        flags.set(RpFlags::LOOSE, !spec.has(SpecFlags::STRICT));
        // RFC 9059 5.4.
        let is_paired = spec.groups().iter().any(|group| {
            matches!(group.part, Part::Bidirectional(_)) && association::is_told(group, &self.terms)
        });
        flags.set(RpFlags::BIDIRECTIONAL, spec.has(SpecFlags::BIDIRECTIONAL) || is_paired);
        let tlvs = vec![Tlv::SetupType(SetupTypeValue { setup_type: spec.setup_type })];

        let mut objects = vec![Body::Rp(Rp { flags, id, tlvs }).into()];
        let end_points = out.end_points.pop();
        let mandatory = end_points
            .map_or_else(|| Body::end_points(spec.source, spec.destination()), |ends| ends.body);
        objects.push(mandatory.into());
        if is_visible(&spec, &self.terms) {
            let mut tlvs = vec![Tlv::SymbolicName(lsp.name.clone())];
            // RFC 9504 7.4: generalized END-POINTS need G. The other flags are for reports.
            if spec.has(SpecFlags::GMPLS) {
                let mut only_gmpls = Outgoing::default();
                gmpls::write(&spec, &mut only_gmpls);
                tlvs.push(Tlv::ExtendedFlags(only_gmpls.extended_flags));
            }
            objects.push(Object::plain(Body::Lsp(LspObject {
                plsp_id: lsp.id,
                tlvs,
                ..LspObject::default()
            })));
        }
        // In a request the objective function follows the metrics (RFC 5541 3.2).
        let rank = |object: &Object| match object.class() {
            ObjectClass::LSPA | ObjectClass::BANDWIDTH | ObjectClass::METRIC => 0,
            ObjectClass::OF => 1,
            ObjectClass::ASSOCIATION => 2,
            _ => 3,
        };
        out.attributes.append(&mut out.associations);
        out.attributes.sort_by_key(rank);
        objects.append(&mut out.attributes);
        Message { kind: MessageType::REQUEST, objects }
    }
}

/// Only a PCE that hears of the dropping can be told that a dropping path is up (RFC 9862).
fn operational_state(state: LspState, tlvs: &mut [Tlv]) -> OperationalState {
    match state {
        LspState::GoingUp => OperationalState::GOING_UP,
        LspState::Down => OperationalState::DOWN,
        LspState::Up => OperationalState::UP,
        LspState::Active => OperationalState::ACTIVE,
        LspState::Dropping => {
            for tlv in tlvs {
                if let Tlv::Invalidation(invalidation) = tlv {
                    invalidation.operational = InvalidationFlags::DROP;
                    return OperationalState::UP;
                }
            }
            OperationalState::DOWN
        }
    }
}

/// Nothing records an RSVP-TE path unless the host does.
fn actual_route(lsp: &Lsp) -> Option<Cow<'_, Path>> {
    let installed = (lsp.spec.setup_type != SetupType::RSVP_TE).then_some(&lsp.route);
    let route = lsp.recorded().or(installed)?;
    // Leave room in the message for the rest.
    if route.is_empty() || route.hops().count() > 256 {
        return None;
    }
    let is_installed = lsp.recorded().is_none();
    if route.hops().all(|hop| !hop.loose) && (lsp.lists_down().is_empty() || !is_installed) {
        return Some(Cow::Borrowed(route));
    }
    let forwarding =
        route.iter().enumerate().filter(|(at, _)| !is_installed || !lsp.is_list_down(*at));
    let mut lists: Vec<_> = forwarding.map(|(_, list)| list.clone()).collect();
    // An RRO has no L bit.
    lists.iter_mut().flat_map(|list| &mut list.hops).for_each(|hop| hop.loose = false);
    Some(Cow::Owned(lists.into_iter().collect()))
}
