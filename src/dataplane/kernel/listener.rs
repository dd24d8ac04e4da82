//! The kernel's announcements. Routes and neighbours, which come in floods, have a socket of their
//! own, so that a link's failure neither waits behind them nor is lost with them.

use std::io;

use mio::{Registry, Token};

use super::netlink::{Message, Netlink};

/// How many datagrams one step reads from a socket.
const DATAGRAMS: usize = 128;

pub struct Listener {
    netlink: Netlink,
    /// Edge-triggered: set by the loop, cleared when a read would block.
    is_readable: bool,
    is_overrun: bool,
}

impl Listener {
    /// For links, addresses, labels, nexthops, rules and settings.
    pub fn topology(requests: &Netlink, registry: &Registry, token: Token) -> io::Result<Self> {
        let groups = [
            libc::RTNLGRP_LINK,
            libc::RTNLGRP_IPV4_IFADDR,
            libc::RTNLGRP_IPV6_IFADDR,
            libc::RTNLGRP_MPLS_ROUTE,
            libc::RTNLGRP_IPV4_RULE,
            libc::RTNLGRP_IPV6_RULE,
            libc::RTNLGRP_IPV4_NETCONF,
            libc::RTNLGRP_IPV6_NETCONF,
            libc::RTNLGRP_NEXTHOP,
        ];
        Netlink::listening(&groups, requests, registry, token).map(Self::new)
    }

    pub fn routes(requests: &Netlink, registry: &Registry, token: Token) -> io::Result<Self> {
        let groups = [libc::RTNLGRP_IPV4_ROUTE, libc::RTNLGRP_IPV6_ROUTE, libc::RTNLGRP_NEIGH];
        Netlink::listening(&groups, requests, registry, token).map(Self::new)
    }

    fn new(netlink: Netlink) -> Self {
        Self { netlink, is_readable: true, is_overrun: false }
    }

    pub fn handle_ready(&mut self) {
        self.is_readable = true;
    }

    pub fn is_readable(&self) -> bool {
        self.is_readable
    }

    /// Takes some announcements. Returns whether some were lost, once the socket is empty: until
    /// then the kernel goes on dropping them, and does not say so again.
    pub fn read(&mut self, mut take: impl FnMut(&Message)) -> io::Result<bool> {
        for _ in 0..DATAGRAMS {
            if !self.is_readable {
                break;
            }
            match self.netlink.receive(&mut take) {
                Ok(any) => self.is_readable = any,
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => self.is_overrun = true,
                Err(error) => return Err(error),
            }
        }
        Ok(!self.is_readable && std::mem::take(&mut self.is_overrun))
    }
}
