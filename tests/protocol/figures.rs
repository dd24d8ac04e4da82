//! More of PCEP as the specifications' figures draw it, beside `support::bytes`.

use crate::support::bytes::*;

/// The flags of STATEFUL-PCE-CAPABILITY. The last two are provisional.
pub mod can {
    pub const UPDATE: u32 = 0x1;
    pub const INITIATE: u32 = 0x4;
    pub const COLOR: u32 = 0x800;
    pub const LOCK: u32 = 0x1000;
    pub const STRICT: u32 = 0x2000;
    pub const RELAX: u32 = 0x4000;
    pub const EXPLICIT: u32 = 0x8000_0000;
    pub const TRANSIT: u32 = 0x4000_0000;

    pub const BASIC: u32 = UPDATE | INITIATE;
    pub const STANDARD: u32 = BASIC | COLOR | LOCK | STRICT | RELAX;
}

/// The first word of LSP-EXTENDED-FLAG. The last two are provisional.
pub mod flag {
    pub const G: u32 = 0x8000_0000;
    pub const B: u32 = 0x4000_0000;
    pub const O: u32 = 0x0800_0000;
    pub const X: u32 = 0x2;
    pub const T: u32 = 0x1;
}

/// The TLVs of an Open with these stateful flags and every setup type.
pub fn stateful(flags: u32) -> Vec<Bytes> {
    vec![tlv(16, &words(&[flags])), setup_types()]
}

/// RFC 9504 6.2.1: R is 1, U is 2 and I is 4.
pub fn with_gmpls(flags: u32) -> Vec<Bytes> {
    [capabilities(), vec![tlv(45, &words(&[flags]))]].concat()
}

pub fn keepalive() -> Bytes {
    message(KEEPALIVE, &[])
}

/// RFC 5440 7.15.
pub fn error(kind: u8, value: u8) -> Bytes {
    optional(object(13, 1, &[vec![0, 0, kind, value]]))
}

/// RFC 5440 7.14.
pub fn notification(kind: u8, value: u8, tlvs: &[Bytes]) -> Bytes {
    optional(object(12, 1, &[vec![0, 0, kind, value], tlvs.concat()]))
}

/// RFC 5440 7.4, for an SR-MPLS path.
pub fn rp(flags: u32, id: u32) -> Bytes {
    object(2, 1, &[words(&[flags, id]), tlv(28, &[0, 0, 0, 1])])
}

/// The object with I set.
pub fn ignored(mut object: Bytes) -> Bytes {
    object[1] |= 0x1;
    object
}

/// The subobject with L, or in an XRO X, set.
pub fn loose(mut subobject: Bytes) -> Bytes {
    subobject[0] |= 0x80;
    subobject
}

/// RFC 9357 3.1.
pub fn extended(flags: u32) -> Bytes {
    tlv(64, &words(&[flags]))
}

/// RFC 5440 7.7.
pub fn bandwidth(bytes_per_second: f32) -> Bytes {
    object(5, 1, &[words(&[bytes_per_second.to_bits()])])
}

/// RFC 5440 7.8: B is 1 and C is 2.
pub fn metric(flags: u8, kind: u8, value: f32) -> Bytes {
    object(6, 1, &[vec![0, 0, flags, kind], words(&[value.to_bits()])])
}

/// RFC 5521 2.1.
pub fn xro(subobjects: &[Bytes]) -> Bytes {
    object(17, 1, &[words(&[0]), subobjects.concat()])
}

/// An object of an experimental class.
pub fn unknown_object() -> Bytes {
    object(250, 1, &[hex("c0ffee00")])
}

/// RFC 3209 4.3.3.1.
pub fn ipv4_hop(host: &str) -> Bytes {
    subobject(1, &[address(host), vec![32, 0]])
}

/// RFC 3473 5.1.1: a generalized label for the downstream direction.
pub fn label_hop(label: u32) -> Bytes {
    subobject(3, &[vec![0, 2], words(&[label])])
}

/// An SR-MPLS segment to an IPv4 node.
pub fn node(label: u32, node: &str) -> Bytes {
    label_with_nai(label, 1, &[address(node)])
}

/// An SR-MPLS segment over the link from 10.0.LINK.1 to 10.0.LINK.2.
pub fn adjacency(label: u32, link: u8) -> Bytes {
    label_with_nai(label, 3, &[vec![10, 0, link, 1, 10, 0, link, 2]])
}

/// An SR-MPLS segment whose SID is an index.
pub fn index(index: u32) -> Bytes {
    subobject(36, &[hex("0008"), words(&[index])])
}

/// A TE-PATH-BINDING TLV without a value.
pub fn any_label() -> Bytes {
    tlv(55, &[0; 4])
}

/// A TE-PATH-BINDING TLV with R set.
pub fn removal(value: &str) -> Bytes {
    let mut tlv = binding(value);
    tlv[5] = 0x80;
    tlv
}

/// Cisco's colour and preference.
pub fn cisco_color(color: u32, preference: u32) -> Bytes {
    optional(object(34, 1, &[words(&[9]), tlv(1, &words(&[color])), tlv(3, &words(&[preference]))]))
}

/// RFC 8779 2.5.1.
pub fn generalized_end_points(tlvs: &[Bytes]) -> Bytes {
    object(4, 5, &[words(&[0]), tlvs.concat()])
}

/// RFC 8779 2.5.2.4, with G-PID 0x0800.
pub fn label_request(encoding: u8, switching: u8) -> Bytes {
    tlv(42, &[encoding, switching, 0x08, 0x00])
}

/// From 10.0.0.1 to 10.0.0.4.
pub fn gmpls_ends(encoding: u8, switching: u8) -> Bytes {
    let end = |host| tlv(39, &address(host));
    generalized_end_points(&[end("10.0.0.1"), label_request(encoding, switching), end("10.0.0.4")])
}

/// A PCInitiate for the LSP `gold` to 10.0.0.4, short of its path.
pub fn gold() -> Ask {
    Ask::initiate("gold", "10.0.0.4")
}

/// A PCInitiate for a candidate path to 10.0.0.4, short of its path.
pub fn candidate(name: &str, color: u32, preference: u32, discriminator: u32) -> Ask {
    Ask::initiate(name, "10.0.0.4").with(policy(color, "10.0.0.4", preference, discriminator))
}

/// The request as one for a GMPLS LSP, which is set up by RSVP-TE.
pub fn as_gmpls(ask: Ask, flags: u32, end_points: Bytes) -> Ask {
    Ask { setup_type: 0, ..ask }.tlv(extended(flag::G | flags)).with(end_points)
}

/// A PCInitiate with a name and nothing else.
pub fn named(name: &str) -> Ask {
    Ask::new(PCINITIATE, 0).tlv(tlv(17, name.as_bytes()))
}

/// RFC 8231 5.7.3: a PCUpd with D clear.
pub fn give_back(plsp_id: u32) -> Ask {
    Ask { lsp_flags: 0x8, ..Ask::update(plsp_id) }.path("")
}

/// RFC 8281 6: a PCInitiate with a PLSP-ID and no path.
pub fn take_over(plsp_id: u32) -> Ask {
    Ask::new(PCINITIATE, plsp_id)
}

/// The usual capabilities, with association types 1, 2 and 8, and the O flag of MULTIPATH-CAP.
pub fn for_circuits() -> Vec<Bytes> {
    let mut tlvs = capabilities();
    (tlvs[2], tlvs[4]) = (tlv(35, &hex("0001 0002 0006 0008")), tlv(60, &hex("00100005")));
    tlvs
}

/// RFC 8697 6.1, with the head end as its source.
pub fn group(kind: u16, id: u16, tlvs: &[Bytes]) -> Bytes {
    let name = words(&[0, u32::from(kind) << 16 | u32::from(id)]);
    object(40, 1, &[name, address("10.0.0.1"), tlvs.concat()])
}
