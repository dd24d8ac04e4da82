//! The grammar of stateful messages: a flat list of objects as a list of requests.

use std::net::IpAddr;

use super::{
    Association, Body, ExtendedFlags, Hop, LspObject, Lspa, Name, Object, ObjectClass, PlspId, Rp,
    SetupType, Srp, SrpFlags, SrpId, Tlv, find_tlv,
};

/// One LSP's share of a PCUpd, PCInitiate, PCRpt or PCRep. Objects may come in any order after
/// the LSP object, since the RFCs and real peers disagree on it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Request {
    pub objects: Vec<Object>,
}

impl Request {
    /// A request starts at its SRP object, or at its RP object in a message that has no SRP. One
    /// that lacks it starts at its LSP object.
    pub fn split(mut objects: Vec<Object>) -> Vec<Request> {
        let is_stateful = objects.iter().any(|object| object.class() == ObjectClass::SRP);
        let leader = if is_stateful { ObjectClass::SRP } else { ObjectClass::RP };
        let (mut has_leader, mut has_lsp) = (false, false);
        let mut starts = Vec::new();
        for (index, class) in objects.iter().map(Object::class).enumerate() {
            let (is_leader, is_lsp) = (class == leader, class == ObjectClass::LSP);
            if is_leader && has_leader || (is_leader || is_lsp) && has_lsp {
                starts.push(index);
                (has_leader, has_lsp) = (false, false);
            }
            (has_leader, has_lsp) = (has_leader || is_leader, has_lsp || is_lsp);
        }
        // From the end, so that the only request of most messages is not copied.
        let later =
            starts.into_iter().rev().map(|start| Request { objects: objects.split_off(start) });
        let mut requests: Vec<_> = later.collect();
        requests.push(Request { objects });
        requests.reverse();
        requests
    }

    pub fn bodies(&self) -> impl Iterator<Item = &Body> {
        self.objects.iter().map(|object| &object.body)
    }

    pub fn has(&self, class: ObjectClass) -> bool {
        self.objects.iter().any(|object| object.class() == class)
    }

    pub fn srp(&self) -> Option<&Srp> {
        self.bodies().find_map(|body| if let Body::Srp(srp) = body { Some(srp) } else { None })
    }

    /// Even a malformed SRP object may show its ID, and the refusal should carry it.
    pub fn srp_id(&self) -> Option<SrpId> {
        self.bodies().find_map(|body| match body {
            Body::Srp(srp) => Some(srp.id),
            Body::Malformed { raw, .. } if raw.class == ObjectClass::SRP => {
                Some(SrpId(u32::from_be_bytes(*raw.bytes.0.get(4..)?.first_chunk()?)))
            }
            _ => None,
        })
    }

    pub fn rp(&self) -> Option<&Rp> {
        self.bodies().find_map(|body| if let Body::Rp(rp) = body { Some(rp) } else { None })
    }

    pub fn lsp(&self) -> Option<&LspObject> {
        self.bodies().find_map(|body| if let Body::Lsp(lsp) = body { Some(lsp) } else { None })
    }

    pub fn lspa(&self) -> Option<&Lspa> {
        self.bodies().find_map(|body| if let Body::Lspa(lspa) = body { Some(lspa) } else { None })
    }

    pub fn plsp_id(&self) -> PlspId {
        self.lsp().map_or(PlspId::NONE, |lsp| lsp.plsp_id)
    }

    pub fn lsp_tlvs(&self) -> &[Tlv] {
        self.lsp().map_or(&[], |lsp| &lsp.tlvs)
    }

    pub fn name(&self) -> Option<&Name> {
        find_tlv!(self.lsp_tlvs(), Tlv::SymbolicName).filter(|name| !name.as_bytes().is_empty())
    }

    pub fn extended_flags(&self) -> &ExtendedFlags {
        static NONE: ExtendedFlags = ExtendedFlags(Vec::new());
        find_tlv!(self.lsp_tlvs(), Tlv::ExtendedFlags).unwrap_or(&NONE)
    }

    /// The PATH-SETUP-TYPE TLV of the SRP or RP object.
    pub fn setup_type(&self) -> Option<SetupType> {
        let tlvs = self.srp().map(|srp| &srp.tlvs).or(self.rp().map(|rp| &rp.tlvs))?;
        find_tlv!(tlvs, Tlv::SetupType).map(|tlv| tlv.setup_type)
    }

    pub fn is_removal(&self) -> bool {
        self.srp().is_some_and(|srp| srp.flags.contains(SrpFlags::REMOVE))
    }

    pub fn eros(&self) -> impl Iterator<Item = &[Hop]> {
        self.bodies().filter_map(|body| match body {
            Body::Ero(route) => Some(&route.hops[..]),
            _ => None,
        })
    }

    pub fn associations(&self) -> impl Iterator<Item = Association> {
        self.objects.iter().filter_map(Object::association)
    }

    /// Source and destination from plain END-POINTS, or else from the LSP identifiers.
    pub fn end_points(&self) -> Option<(IpAddr, IpAddr)> {
        let from_object = self.bodies().find_map(|body| match body {
            Body::Ipv4EndPoints(ends) => Some((ends.source.into(), ends.destination.into())),
            Body::Ipv6EndPoints(ends) => Some((ends.source.into(), ends.destination.into())),
            _ => None,
        });
        from_object.or_else(|| {
            self.lsp_tlvs().iter().find_map(|tlv| match tlv {
                Tlv::Ipv4Identifiers(ids) => Some((ids.sender.into(), ids.endpoint.into())),
                Tlv::Ipv6Identifiers(ids) => Some((ids.sender.into(), ids.endpoint.into())),
                _ => None,
            })
        })
    }
}
