//! An IP address of either family, as its octets in network order.

use std::net::IpAddr;

pub fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// The length tells the family.
pub fn ip_address(octets: &[u8]) -> Option<IpAddr> {
    let ipv4 = <[u8; 4]>::try_from(octets).map(IpAddr::from);
    ipv4.or(<[u8; 16]>::try_from(octets).map(IpAddr::from)).ok()
}
