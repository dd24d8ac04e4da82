//! A routing daemon's side of BGP, in bytes written from the figures of RFC 4271 and RFC 4760.

use std::io::{Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream};

use ipnet::IpNet;

use super::bytes::{Bytes, address, hex};
use super::{PATIENCE, eventually};

pub const ASN: u32 = 4_200_000_000;
pub const OPEN: u8 = 1;
pub const UPDATE: u8 = 2;
pub const NOTIFICATION: u8 = 3;
pub const KEEPALIVE: u8 = 4;

pub fn message(kind: u8, body: &[u8]) -> Bytes {
    [&[0xFF; 16][..], &(19 + body.len() as u16).to_be_bytes(), &[kind], body].concat()
}

/// With both unicast families and a four-octet AS number.
pub fn open(asn: u32, hold_time: u16) -> Bytes {
    let start = [hex("04 5ba0"), hold_time.to_be_bytes().into(), address("10.0.0.1")];
    let capabilities = [hex("14 0212 010400010001 010400020001 4104"), asn.to_be_bytes().into()];
    message(OPEN, &[start.concat(), capabilities.concat()].concat())
}

pub fn attribute(flags: u8, code: u8, value: &[u8]) -> Bytes {
    [&[flags | 0x10, code][..], &(value.len() as u16).to_be_bytes(), value].concat()
}

pub fn nlri(prefixes: &[IpNet]) -> Bytes {
    let one = |prefix: &IpNet| {
        let length = prefix.prefix_len();
        let octets = match prefix.addr() {
            IpAddr::V4(address) => address.octets().to_vec(),
            IpAddr::V6(address) => address.octets().to_vec(),
        };
        [&[length], &octets[..length.div_ceil(8).into()]].concat()
    };
    prefixes.iter().flat_map(one).collect()
}

pub fn update(withdrawn: &[u8], attributes: &[Bytes], nlri: &[u8]) -> Bytes {
    let counted = |field: &[u8]| [&(field.len() as u16).to_be_bytes(), field].concat();
    message(UPDATE, &[counted(withdrawn), counted(&attributes.concat()), nlri.into()].concat())
}

/// ORIGIN, an empty AS_PATH and LOCAL_PREF.
pub fn well_known() -> Bytes {
    hex("40010100 400200 40050400000064")
}

/// Each with its flags (RFC 9012 4.3).
pub fn colors(colors: &[(u16, u32)]) -> Bytes {
    let one = |(flags, color): &(u16, u32)| {
        [&[0x03, 0x0B][..], &flags.to_be_bytes(), &color.to_be_bytes()].concat()
    };
    let value: Bytes = colors.iter().flat_map(one).collect();
    if value.is_empty() { value } else { attribute(0xC0, 16, &value) }
}

fn family(prefix: &IpNet) -> Bytes {
    vec![0, if prefix.addr().is_ipv4() { 1 } else { 2 }, 1]
}

pub fn announce_all(prefixes: &[IpNet], next_hop: &str, with: &[u32]) -> Bytes {
    let (next_hop, routes) = (address(next_hop), nlri(prefixes));
    let colors = colors(&with.iter().map(|color| (0, *color)).collect::<Vec<_>>());
    if prefixes[0].addr().is_ipv4() && next_hop.len() == 4 {
        return update(&[], &[well_known(), attribute(0x40, 3, &next_hop), colors], &routes);
    }
    let reach = [family(&prefixes[0]), vec![next_hop.len() as u8], next_hop, vec![0], routes];
    update(&[], &[attribute(0x80, 14, &reach.concat()), well_known(), colors], &[])
}

pub fn announce(prefix: &str, next_hop: &str, colors: &[u32]) -> Bytes {
    announce_all(&[prefix.parse().unwrap()], next_hop, colors)
}

pub fn withdraw(prefix: &str) -> Bytes {
    let prefix: IpNet = prefix.parse().unwrap();
    match prefix {
        IpNet::V4(_) => update(&nlri(&[prefix]), &[], &[]),
        IpNet::V6(_) => {
            update(&[], &[attribute(0x80, 15, &[family(&prefix), nlri(&[prefix])].concat())], &[])
        }
    }
}

/// Of IPv4 and then IPv6 (RFC 4724 2).
pub fn ends_of_rib() -> [Bytes; 2] {
    [update(&[], &[], &[]), update(&[], &[hex("800f03 000201")], &[])]
}

pub struct Router(TcpListener);

impl Router {
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    pub fn port(&self) -> u16 {
        self.0.local_addr().unwrap().port()
    }

    pub fn table(&self) -> String {
        format!("[bgp]\naddress = '127.0.0.1'\nport = {}\nasn = {ASN}\n", self.port())
    }

    /// The connection, and the OPEN that came on it.
    pub fn accept(&self) -> (Peering, Bytes) {
        let mut found = None;
        eventually("headend connects", || {
            let Ok((stream, _)) = self.0.accept() else { return false };
            stream.set_read_timeout(Some(PATIENCE)).unwrap();
            stream.set_nodelay(true).unwrap();
            let mut peering = Peering(stream);
            found = peering.receive().map(|open| (peering, open));
            found.is_some()
        });
        found.unwrap()
    }

    /// It needs no KEEPALIVEs.
    pub fn session(&self) -> Peering {
        loop {
            let (mut peering, _) = self.accept();
            // The connection of a daemon that has since been killed may still be in the queue.
            let hello = [open(ASN, 0), message(KEEPALIVE, &[])].concat();
            if peering.0.write_all(&hello).is_ok() && peering.receive().is_some() {
                return peering;
            }
        }
    }
}

pub struct Peering(TcpStream);

impl Peering {
    pub fn send(&mut self, bytes: &[u8]) {
        self.0.write_all(bytes).unwrap();
    }

    /// The next message from its type on. `None` when the connection has ended.
    pub fn receive(&mut self) -> Option<Bytes> {
        let mut header = [0; 18];
        self.0.read_exact(&mut header).ok()?;
        let mut rest = vec![0; usize::from(u16::from_be_bytes([header[16], header[17]])) - 18];
        self.0.read_exact(&mut rest).ok().map(|()| rest)
    }
}
