//! An LSP as the state file holds it: a few bytes of our own, then PCEP messages, whose layout
//! the RFCs keep stable. docs/state-file.md gives the format.

mod extension;

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use bytes::{Buf, BufMut, BytesMut};

use super::rules::{self, Incoming, Outgoing};
use super::{Author, Control, Defined, Lsp, Memory, Origin, Past, Spec, Standing};
use crate::path::Path;
use crate::session::Terms;
use crate::wire::{
    Body, Lock, LspObject, Message, MessageType, Name, PlspId, Request, SetupType, Srp, SrpFlags,
    SrpId, Tlv, TooLong,
};

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    struct Flags: u8 {
        const LOCAL = 0x01;
        const WANTS_DELEGATION = 0x02;
        const HAS_CARRIED = 0x04;
        const FLOOR = 0x08;
        const FLOOR_FORCE = 0x10;
        const FLOOR_PERMANENT = 0x20;
        const RETURNED = 0x40;
        const EXTENDED = 0x80;
    }
}

const FIXED_LENGTH: usize = 1 + 1 + 4 + 4 + 4 + 16 + 2;

pub fn encode(
    lsp: &Lsp,
    delegate: Option<SocketAddr>,
    memory: Memory,
    out: &mut BytesMut,
) -> Result<(), TooLong> {
    let mut flags = Flags::empty();
    flags.set(Flags::HAS_CARRIED, lsp.standing.has_carried());
    flags.set(Flags::RETURNED, matches!(lsp.control, Control::Orphan { returned: true, .. }));
    flags.set(Flags::EXTENDED, extension::is_needed(lsp, &memory));
    let (mut stored_defined, mut fingerprints) = (Defined::empty(), [0; 2]);
    if let Origin::Local {
        fingerprint, path_fingerprint, wants_delegation, floor, defined, ..
    } = lsp.origin
    {
        flags |= Flags::LOCAL;
        if let Some(floor) = floor {
            flags |= Flags::FLOOR;
            flags.set(Flags::FLOOR_FORCE, floor.contains(Lock::FORCE));
            flags.set(Flags::FLOOR_PERMANENT, floor.contains(Lock::PERMANENT));
        }
        flags.set(Flags::WANTS_DELEGATION, wants_delegation);
        (stored_defined, fingerprints) = (defined, [fingerprint, path_fingerprint]);
    }
    out.put_slice(&[flags.bits(), stored_defined.bits()]);
    fingerprints.into_iter().for_each(|fingerprint| out.put_u32(fingerprint));
    out.put_u32(lsp.blocked);
    let address = match delegate.map(|delegate| delegate.ip()) {
        Some(IpAddr::V4(address)) => address.to_ipv6_mapped(),
        Some(IpAddr::V6(address)) => address,
        None => Ipv6Addr::UNSPECIFIED,
    };
    out.put_u128(address.into());
    out.put_u16(delegate.map_or(0, |delegate| delegate.port()));
    if flags.contains(Flags::EXTENDED) {
        extension::encode(lsp, &memory, out);
    }

    message(lsp.id, &lsp.name, &lsp.spec).encode(out)?;
    if lsp.route != lsp.spec.path || memory.former_route.is_some() {
        for route in [&lsp.route].into_iter().chain(&memory.former_route) {
            path_message(lsp.id, &lsp.name, route, lsp.spec.setup_type).encode(out)?;
        }
    }
    Ok(())
}

/// A path with nothing else. `usual` is the setup type of one that shows none.
pub(super) fn path_message(id: PlspId, name: &Name, path: &Path, usual: SetupType) -> Message {
    let setup_type = path.setup_type().unwrap_or(usual);
    message(id, name, &Spec { setup_type, path: path.clone(), ..Spec::default() })
}

/// The whole spec, as a PCInitiate to a PCC that supports everything.
pub(super) fn message(id: PlspId, name: &Name, spec: &Spec) -> Message {
    let mut out = Outgoing::new(spec, &Terms::ALL);
    let mut tlvs = vec![Tlv::SymbolicName(name.clone())];
    tlvs.append(&mut out.lsp_tlvs);
    if out.end_points.is_empty() {
        out.end_points.push(Body::end_points(spec.source, spec.destination()).into());
    }
    let srp = Srp::new(SrpId::UNSOLICITED, SrpFlags::empty(), spec.setup_type);
    let head = [Body::Srp(srp), Body::Lsp(LspObject { plsp_id: id, tlvs, ..LspObject::default() })];
    Message { kind: MessageType::INITIATE, objects: out.into_objects(head) }
}

pub(super) fn read_spec(request: &Request) -> Result<Spec, String> {
    let incoming = Incoming::report(request, &Terms::ALL);
    rules::stateful::check_well_formed(request)
        .and_then(|()| rules::read(&incoming))
        .map(|(spec, _)| spec)
        .map_err(|refusal| refusal.reason)
}

/// An LSP, and who was in control of it.
pub struct Stored {
    pub lsp: Lsp,
    pub delegate: Option<SocketAddr>,
    /// Its PCE had defined the delegation back.
    pub is_returned: bool,
    pub memory: Memory,
}

fn next_request(bytes: &mut &[u8]) -> Result<Request, String> {
    let (message, length) = Message::decode(bytes).map_err(|fault| fault.to_string())?;
    *bytes = &bytes[length..];
    Ok(Request { objects: message.objects })
}

pub fn decode(bytes: &[u8]) -> Result<Stored, String> {
    let (mut fixed, mut rest) =
        bytes.split_at_checked(FIXED_LENGTH).ok_or("the record is cut short")?;
    let flags = Flags::from_bits_truncate(fixed.get_u8());
    let defined = Defined::from_bits_truncate(fixed.get_u8());
    let [fingerprint, path_fingerprint, blocked] = [(); 3].map(|()| fixed.get_u32());
    let delegate =
        SocketAddr::new(Ipv6Addr::from(fixed.get_u128()).to_canonical(), fixed.get_u16());
    let mut fields = Vec::new();
    if flags.contains(Flags::EXTENDED) {
        (fields, rest) = extension::split(rest).ok_or("the record is cut short")?;
    }

    let request = next_request(&mut rest)?;
    let spec = read_spec(&request)?;
    let mut next_route = || match rest.is_empty() {
        true => Ok::<_, String>(None),
        false => Ok(Some(read_spec(&next_request(&mut rest)?)?.path)),
    };
    let route = next_route()?.unwrap_or_else(|| spec.path.clone());
    let former_route = next_route()?.filter(|route| !route.is_empty());
    let name = request.name().ok_or("the LSP has no name")?.clone();
    let id = request.plsp_id();
    if id == PlspId::NONE || id > PlspId::MAX {
        return Err(format!("PLSP-ID {id} is reserved"));
    }
    let mut floor = Lock::empty();
    floor.set(Lock::FORCE, flags.contains(Flags::FLOOR_FORCE));
    floor.set(Lock::PERMANENT, flags.contains(Flags::FLOOR_PERMANENT));
    let floor = flags.contains(Flags::FLOOR).then_some(floor);
    let origin = match flags.contains(Flags::LOCAL) {
        true => Origin::Local {
            fingerprint,
            path_fingerprint,
            floor,
            defined,
            // Format 1 does not say. The definition does, once it is taken on.
            author: Author::Host,
            wants_delegation: flags.contains(Flags::WANTS_DELEGATION),
        },
        false => Origin::Pce,
    };
    let past = if flags.contains(Flags::HAS_CARRIED) { Past::Carried } else { Past::Untried };
    let mut lsp = Lsp {
        standing: Standing::Restored(past),
        blocked,
        ..Lsp::new(id, name, origin, spec, route)
    };
    let memory = extension::apply(fields, &mut lsp).ok_or("a field of the record is malformed")?;
    let memory = Memory { former_route, ..memory };
    let delegate = (delegate.port() != 0).then_some(delegate);
    Ok(Stored { lsp, delegate, memory, is_returned: flags.contains(Flags::RETURNED) })
}
