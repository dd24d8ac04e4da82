//! What format 2 adds to a record: fields of a kind, a length and a value, up to one of kind 0.

use bytes::{BufMut, BytesMut};
use ipnet::IpNet;

use crate::address::{ip_address, octets};
use crate::lsp::{
    Anchor, Author, Exit, Findings, Lsp, Memory, Origin, Place, Seniority, SwitchCommand,
};
use crate::wire::{Label, Sid};

const END: u8 = 0;
const CONFIGURED: u8 = 1;
const KEPT: u8 = 2;
const EXIT: u8 = 3;
const PROTECTION: u8 = 4;
const ON_DEMAND: u8 = 5;

/// By their stored numbers.
const COMMANDS: [Option<SwitchCommand>; 4] =
    [None, Some(SwitchCommand::Lockout), Some(SwitchCommand::Forced), Some(SwitchCommand::Manual)];

type Field<'a> = (u8, &'a [u8]);

/// The field that names the author. Without one, an LSP of our own is a host's.
fn author(lsp: &Lsp) -> Option<u8> {
    match lsp.origin {
        Origin::Local { author: Author::Configuration, .. } => Some(CONFIGURED),
        Origin::Local { author: Author::Demand, .. } => Some(ON_DEMAND),
        _ => None,
    }
}

pub fn is_needed(lsp: &Lsp, memory: &Memory) -> bool {
    *memory != Memory::default()
        || author(lsp).is_some()
        || !lsp.kept().is_empty()
        || !lsp.anchors().is_empty()
}

pub fn encode(lsp: &Lsp, memory: &Memory, out: &mut BytesMut) {
    let mut field = |kind, value: &[u8]| {
        out.put_u8(kind);
        out.put_u16(value.len() as u16);
        out.put_slice(value);
    };
    author(lsp).into_iter().for_each(|kind| field(kind, &[]));
    lsp.kept().places().iter().for_each(|place| field(KEPT, &encode_place(*place)));
    for anchor in lsp.anchors() {
        anchor.exits.iter().for_each(|exit| field(EXIT, &encode_exit(anchor.sid, exit)));
    }
    if *memory != Memory::default() {
        field(PROTECTION, &encode_memory(memory));
    }
    field(END, &[]);
}

fn encode_memory(&Memory { command, is_unproven, owes_wait, .. }: &Memory) -> [u8; 2] {
    let command = COMMANDS.iter().position(|known| *known == command).unwrap_or(0);
    [command as u8, u8::from(is_unproven) | u8::from(owes_wait) << 1]
}

fn decode_memory(value: &[u8]) -> Option<Memory> {
    let &[command, flags] = value else { return None };
    let command = *COMMANDS.get(usize::from(command))?;
    let (is_unproven, owes_wait) = (flags & 1 != 0, flags & 2 != 0);
    Some(Memory { command, is_unproven, owes_wait, former_route: None })
}

fn encode_place(((table, prefix), Seniority(seniority)): (Place, Seniority)) -> Vec<u8> {
    let (seniority, table) = (seniority.to_be_bytes(), table.to_be_bytes());
    [&seniority[..], &table, &[prefix.prefix_len()], &octets(prefix.addr())].concat()
}

fn decode_place(value: &[u8]) -> Option<(Place, Seniority)> {
    let (seniority, value) = value.split_first_chunk()?;
    let (table, value) = value.split_first_chunk()?;
    let (length, octets) = value.split_first()?;
    let prefix = IpNet::new(ip_address(octets)?, *length).ok()?;
    Some(((u32::from_be_bytes(*table), prefix), Seniority(u32::from_be_bytes(*seniority))))
}

fn encode_exit(sid: Sid, exit: &Exit) -> Vec<u8> {
    let sid = match sid {
        Sid::Mpls(label) => label.value().to_be_bytes().to_vec(),
        Sid::Srv6(sid) => sid.octets().to_vec(),
    };
    let neighbor = exit.neighbor.map(octets).unwrap_or_default();
    let mut value = Vec::new();
    for part in [&sid[..], &neighbor, exit.interface.as_bytes()] {
        value.push(part.len() as u8);
        value.extend(part);
    }
    value.extend(exit.labels.iter().flat_map(|label| label.value().to_be_bytes()));
    value
}

/// Splits the fields off, and returns what follows them.
pub fn split(mut bytes: &[u8]) -> Option<(Vec<Field<'_>>, &[u8])> {
    let mut fields = Vec::new();
    loop {
        let (&[kind, high, low], rest) = bytes.split_first_chunk()?;
        let (value, rest) = rest.split_at_checked(u16::from_be_bytes([high, low]).into())?;
        if kind == END {
            return Some((fields, rest));
        }
        fields.push((kind, value));
        bytes = rest;
    }
}

/// `None` if a field is not one that [`encode`] writes.
pub fn apply(mut fields: Vec<Field>, lsp: &mut Lsp) -> Option<Memory> {
    let memory = fields.extract_if(.., |(kind, _)| *kind == PROTECTION).last();
    let (places, others): (Vec<_>, _) = fields.into_iter().partition(|(kind, _)| *kind == KEPT);
    let kept = places.into_iter().map(|(_, value)| decode_place(value)).collect::<Option<_>>()?;
    lsp.findings.change(|findings| findings.kept = kept);
    others.into_iter().try_for_each(|field| apply_one(field, lsp))?;
    memory.map_or(Some(Memory::default()), |(_, value)| decode_memory(value))
}

fn apply_one((kind, value): Field, lsp: &mut Lsp) -> Option<()> {
    match (kind, &mut lsp.origin) {
        (CONFIGURED, Origin::Local { author, .. }) => *author = Author::Configuration,
        (ON_DEMAND, Origin::Local { author, .. }) => *author = Author::Demand,
        (EXIT, _) => {
            let (sid, exit) = decode_exit(value)?;
            lsp.findings.change(|Findings { anchors, .. }| {
                match anchors.last_mut().filter(|anchor| anchor.sid == sid) {
                    Some(anchor) => anchor.exits = [&anchor.exits[..], &[exit]].concat().into(),
                    None => anchors.push(Anchor { sid, exits: [exit].into() }),
                }
            });
        }
        _ => return None,
    }
    Some(())
}

fn decode_exit(mut value: &[u8]) -> Option<(Sid, Exit)> {
    let mut part = || {
        let length = *value.split_off_first()?;
        value.split_off(..usize::from(length))
    };
    let (sid, neighbor, interface) = (part()?, part()?, part()?);
    let label = |word: &[u8; 4]| Label::new(u32::from_be_bytes(*word));
    let sid = match sid.try_into() {
        Ok(word) => Sid::Mpls(label(word)?),
        Err(_) => Sid::Srv6(<[u8; 16]>::try_from(sid).ok()?.into()),
    };
    let neighbor = if neighbor.is_empty() { None } else { Some(ip_address(neighbor)?) };
    let (words, []) = value.as_chunks() else { return None };
    let labels = words.iter().map(label).collect::<Option<_>>()?;
    Some((sid, Exit { interface: interface.into(), neighbor, labels }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kept_place_is_stored_as_the_manual_says_and_a_wrong_one_is_refused() {
        let place = ((254, "203.0.113.0/24".parse().unwrap()), Seniority(1));
        let bytes = b"\0\0\0\x01\0\0\0\xfe\x18\xcb\0\x71\0";
        assert_eq!((&encode_place(place)[..], decode_place(bytes)), (&bytes[..], Some(place)));
        assert_eq!(decode_place(&bytes[..12]), None);
        assert_eq!(decode_place(b"\0\0\0\x01\0\0\0\xfe\x21\xcb\0\x71\0"), None);
    }

    #[test]
    fn a_command_and_a_failure_are_stored_as_the_manual_says() {
        let command = Some(SwitchCommand::Forced);
        let memory = Memory { command, owes_wait: true, ..Memory::default() };
        assert_eq!((encode_memory(&memory), decode_memory(&[2, 2])), ([2, 2], Some(memory)));
        assert_eq!((decode_memory(&[4, 0]), decode_memory(&[1])), (None, None));
    }

    #[test]
    fn an_exit_is_stored_as_the_manual_says_and_a_cut_one_is_refused() {
        let label = |value| Label::new(value).unwrap();
        let neighbor = Some([10, 0, 1, 2].into());
        let exit = Exit { interface: "eth0".into(), neighbor, labels: [label(17)].into() };
        let bytes = b"\x04\0\0\x5d\xc1\x04\x0a\0\x01\x02\x04eth0\0\0\0\x11";
        assert_eq!(encode_exit(Sid::Mpls(label(24_001)), &exit), bytes);
        assert_eq!(decode_exit(bytes), Some((Sid::Mpls(label(24_001)), exit)));
        assert!([3, 9, 14, 18].iter().all(|length| decode_exit(&bytes[..*length]).is_none()));

        let sid = Sid::Srv6(std::net::Ipv6Addr::LOCALHOST);
        let exit = Exit { interface: "ppp0".into(), neighbor: None, labels: [].into() };
        assert_eq!(decode_exit(&encode_exit(sid, &exit)), Some((sid, exit)));
    }
}
