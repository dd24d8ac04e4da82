//! SRv6's outer source address, which `ip sr tunsrc` shows. There is one for the whole namespace,
//! so we set it only where nobody has. A `throw` route to the address in our table records that the
//! setting is ours, and the setting goes when that route does.

use std::net::{IpAddr, Ipv6Addr};

use crate::address::ip_address;
use crate::dataplane::kernel::netlink::attribute::{attribute, half_word, put};
use crate::dataplane::kernel::netlink::{KernelError, Netlink, Request};
use crate::dataplane::kernel::object::{RouteKey, Table};

/// From `linux/seg6_genl.h`.
const SET_TUNSRC: u8 = 3;
const GET_TUNSRC: u8 = 4;
const ATTR_DST: u16 = 1;
const HEADER_LENGTH: usize = 4;

pub fn record(table: Table, address: Ipv6Addr) -> RouteKey {
    RouteKey::Ip { table, prefix: IpAddr::from(address).into(), metric: u32::MAX }
}

/// The address that a route records, if it is such a record.
pub fn recorded(key: RouteKey) -> Option<Ipv6Addr> {
    let RouteKey::Ip { prefix, metric: u32::MAX, .. } = key else { return None };
    if let IpAddr::V6(address) = prefix.addr() { Some(address) } else { None }
}

pub struct TunnelSource {
    netlink: Netlink,
    family: u16,
}

fn request(kind: u16, command: u8) -> Request {
    Request { kind, flags: 0, payload: vec![command, 1, 0, 0] }
}

impl TunnelSource {
    pub fn open() -> Result<Self, KernelError> {
        let netlink = Netlink::generic()?;
        let mut question = request(libc::GENL_ID_CTRL as u16, libc::CTRL_CMD_GETFAMILY as u8);
        put(&mut question.payload, libc::CTRL_ATTR_FAMILY_NAME as u16, b"SEG6\0");
        let family = netlink.ask(question, |payload| {
            half_word(attribute(payload.get(HEADER_LENGTH..)?, libc::CTRL_ATTR_FAMILY_ID as u16)?)
        })?;
        Ok(Self { netlink, family })
    }

    /// `None` when it is not set.
    pub fn get(&self) -> Result<Option<Ipv6Addr>, KernelError> {
        let address = self.netlink.ask(request(self.family, GET_TUNSRC), |payload| {
            ip_address(attribute(payload.get(HEADER_LENGTH..)?, ATTR_DST)?)
        })?;
        Ok(match address {
            IpAddr::V6(address) if !address.is_unspecified() => Some(address),
            _ => None,
        })
    }

    pub fn set(&self, address: Option<Ipv6Addr>) -> Result<(), KernelError> {
        let mut request = request(self.family, SET_TUNSRC);
        put(&mut request.payload, ATTR_DST, &address.unwrap_or(Ipv6Addr::UNSPECIFIED).octets());
        self.netlink.change(&[request]).remove(&0).map_or(Ok(()), Err)
    }

    /// Takes back a setting of ours, unless somebody has made another since.
    pub fn unset(address: Ipv6Addr) -> Result<(), KernelError> {
        let source = Self::open()?;
        if source.get()? == Some(address) { source.set(None) } else { Ok(()) }
    }
}
