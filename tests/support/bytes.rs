//! PCEP as the specifications' figures draw it. Nothing here uses headend's encoder or its numbers.

use std::net::{IpAddr, Ipv6Addr};

pub type Bytes = Vec<u8>;

pub const OPEN: u8 = 1;
pub const KEEPALIVE: u8 = 2;
pub const PCREQ: u8 = 3;
pub const PCREP: u8 = 4;
pub const PCNTF: u8 = 5;
pub const PCERR: u8 = 6;
pub const CLOSE: u8 = 7;
pub const PCRPT: u8 = 10;
pub const PCUPD: u8 = 11;
pub const PCINITIATE: u8 = 12;

/// The flags of PATH-MODIFICATION.
pub const F: u16 = 0x1;
pub const P: u16 = 0x2;

pub fn hex(text: &str) -> Bytes {
    let digits: Vec<_> = text.chars().filter(|c| !c.is_whitespace()).collect();
    digits.chunks(2).map(|pair| u8::from_str_radix(&String::from_iter(pair), 16).unwrap()).collect()
}

pub fn address(text: &str) -> Bytes {
    match text.parse().unwrap() {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

pub fn words(words: &[u32]) -> Bytes {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// RFC 5440 6.1.
pub fn message(kind: u8, objects: &[Bytes]) -> Bytes {
    let body = objects.concat();
    [vec![0x20, kind], (body.len() as u16 + 4).to_be_bytes().into(), body].concat()
}

/// RFC 5440 7.2, with P set.
pub fn object(class: u8, kind: u8, parts: &[Bytes]) -> Bytes {
    let body = parts.concat();
    [vec![class, kind << 4 | 0x2], (body.len() as u16 + 4).to_be_bytes().into(), body].concat()
}

/// The object with P clear.
pub fn optional(mut object: Bytes) -> Bytes {
    object[1] &= !0x2;
    object
}

/// RFC 5440 7.1.
pub fn tlv(kind: u16, value: &[u8]) -> Bytes {
    let mut tlv = [&kind.to_be_bytes(), &(value.len() as u16).to_be_bytes(), value].concat();
    tlv.resize(tlv.len().next_multiple_of(4), 0);
    tlv
}

/// RFC 5440 7.3.
pub fn open(keepalive: u8, dead: u8, tlvs: &[Bytes]) -> Bytes {
    message(OPEN, &[optional(object(1, 1, &[vec![0x20, keepalive, dead, 1], tlvs.concat()]))])
}

/// RFC 8408 3: RSVP-TE, SR-MPLS and SRv6, with the sub-TLVs of RFC 8664 and RFC 9603.
pub fn setup_types() -> Bytes {
    tlv(34, &[hex("00000003 00010300"), tlv(26, &hex("00000100")), tlv(27, &[0; 4])].concat())
}

/// U, I, colour, path modification, strict path and RELAX; SR Policy with all its flags; multipath.
pub fn capabilities() -> Vec<Bytes> {
    vec![
        tlv(16, &words(&[0x7805])),
        setup_types(),
        tlv(35, &[0, 6]),
        tlv(71, &words(&[0x17])),
        tlv(60, &hex("00100001")),
    ]
}

/// RFC 8231 7.2, with the PATH-SETUP-TYPE TLV.
pub fn srp(flags: u32, id: u32, setup_type: u8) -> Bytes {
    object(33, 1, &[words(&[flags, id]), tlv(28, &[0, 0, 0, setup_type])])
}

/// RFC 8231 7.3.
pub fn lsp(plsp_id: u32, flags: u32, tlvs: &[Bytes]) -> Bytes {
    object(32, 1, &[words(&[plsp_id << 12 | flags]), tlvs.concat()])
}

/// RFC 5440 7.6.
pub fn end_points(source: &str, destination: &str) -> Bytes {
    object(4, if source.contains(':') { 2 } else { 1 }, &[address(source), address(destination)])
}

pub fn ero(subobjects: &[Bytes]) -> Bytes {
    object(7, 1, subobjects)
}

/// RFC 3209 4.3.3.
pub fn subobject(kind: u8, parts: &[Bytes]) -> Bytes {
    let body = parts.concat();
    [vec![kind, body.len() as u8 + 2], body].concat()
}

/// RFC 8664 4.3.1: a label and no NAI.
pub fn label(label: u32) -> Bytes {
    subobject(36, &[hex("0009"), words(&[label << 12])])
}

/// RFC 8664 4.3.2: a label with an NAI of this type.
pub fn label_with_nai(label: u32, nai_type: u8, nai: &[Bytes]) -> Bytes {
    subobject(36, &[vec![nai_type << 4, 0x1], words(&[label << 12]), nai.concat()])
}

/// RFC 9603 4.3.1: a SID and no NAI.
pub fn sid(sid: &str) -> Bytes {
    subobject(40, &[hex("0002 0000 ffff"), address(sid)])
}

/// Labels or SRv6 SIDs, separated by spaces.
pub fn segments(path: &str) -> Vec<Bytes> {
    path.split_whitespace().map(|hop| hop.parse().map_or_else(|_| sid(hop), label)).collect()
}

/// RFC 5440 7.11, with no affinities and priorities of 7.
pub fn lspa(tlvs: &[Bytes]) -> Bytes {
    object(9, 1, &[words(&[0, 0, 0, 0x0707_0000]), tlvs.concat()])
}

/// The PATH-MODIFICATION TLV.
pub fn lock(flags: u16) -> Bytes {
    tlv(72, &words(&[flags.into()]))
}

/// RFC 8697 6.1 and RFC 9862: from a PCE at 192.0.2.100 to a head end at 10.0.0.1.
pub fn policy(color: u32, endpoint: &str, preference: u32, discriminator: u32) -> Bytes {
    let id =
        [words(&[10 << 24, 0, 0, 0, 0]), address("192.0.2.100"), words(&[discriminator])].concat();
    let tlvs = [
        tlv(31, &[words(&[color]), address(endpoint)].concat()),
        tlv(57, &id),
        tlv(59, &words(&[preference])),
    ];
    object(40, 1, &[hex("0000 0000 0006 0001"), address("10.0.0.1"), tlvs.concat()])
}

/// RFC 9604 4: a label, or an SRv6 SID.
pub fn binding(value: &str) -> Bytes {
    match value.parse::<Ipv6Addr>() {
        Ok(sid) => tlv(55, &[&[2, 0, 0, 0], &sid.octets()[..]].concat()),
        Err(_) => tlv(55, &words(&[0, value.parse::<u32>().unwrap() << 12])[..7]),
    }
}

/// PATH-ATTRIB with MULTIPATH-WEIGHT.
pub fn path_attrib(path_id: u32, weight: u32) -> Bytes {
    object(45, 1, &[words(&[0, path_id]), tlv(61, &words(&[weight]))])
}

/// One request of a PCInitiate or PCUpd, short of its SRP-ID.
#[derive(Debug, Clone)]
pub struct Ask {
    pub kind: u8,
    pub srp_flags: u32,
    pub setup_type: u8,
    pub plsp_id: u32,
    pub lsp_flags: u32,
    pub lsp_tlvs: Vec<Bytes>,
    pub objects: Vec<Bytes>,
}

impl Ask {
    /// With A and D set, and nothing after the LSP object.
    pub fn new(kind: u8, plsp_id: u32) -> Self {
        Self {
            kind,
            srp_flags: 0,
            setup_type: 1,
            plsp_id,
            lsp_flags: 0x9,
            lsp_tlvs: Vec::new(),
            objects: Vec::new(),
        }
    }

    /// Add a path with [`Ask::path`].
    pub fn initiate(name: &str, endpoint: &str) -> Self {
        let source = if endpoint.contains(':') { "::" } else { "0.0.0.0" };
        Self::new(PCINITIATE, 0).tlv(tlv(17, name.as_bytes())).with(end_points(source, endpoint))
    }

    pub fn update(plsp_id: u32) -> Self {
        Self::new(PCUPD, plsp_id)
    }

    pub fn delete(plsp_id: u32) -> Self {
        Self { srp_flags: 0x1, ..Self::new(PCINITIATE, plsp_id) }
    }

    /// An ERO of [`segments`], and the setup type that goes with it.
    pub fn path(mut self, path: &str) -> Self {
        if path.contains(':') {
            self.setup_type = 3;
        }
        self.with(ero(&segments(path)))
    }

    pub fn lock(self, flags: u16) -> Self {
        self.with(lspa(&[lock(flags)]))
    }

    /// The INVALIDATION TLV.
    pub fn drop_upon_invalid(self) -> Self {
        self.tlv(tlv(70, &hex("00010000")))
    }

    pub fn with(mut self, object: Bytes) -> Self {
        self.objects.push(object);
        self
    }

    /// Adds a TLV to the LSP object.
    pub fn tlv(mut self, tlv: Bytes) -> Self {
        self.lsp_tlvs.push(tlv);
        self
    }

    pub fn objects(&self, srp_id: u32) -> Bytes {
        let head = [
            srp(self.srp_flags, srp_id, self.setup_type),
            lsp(self.plsp_id, self.lsp_flags, &self.lsp_tlvs),
        ];
        [head.concat(), self.objects.concat()].concat()
    }

    pub fn message(&self, srp_id: u32) -> Bytes {
        message(self.kind, &[self.objects(srp_id)])
    }
}
