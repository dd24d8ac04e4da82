//! The two netlink sockets: one for requests and dumps, one for notifications.

use std::fmt;
use std::io::{self, ErrorKind};

use netlink_sys::{Socket, protocols::NETLINK_ROUTE};
use rtnetlink::packet_core::{
    NLM_F_ACK, NLM_F_ACK_TLVS, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, NetlinkBuffer,
};
use socket2::{SockFilter, SockRef};

use super::decode::attribute;
use super::encode::Request;
use crate::wire::Name;

const HEADER_LENGTH: usize = 16;
/// The attribute of an extended acknowledgement that holds the kernel's words.
const NLMSGERR_ATTR_MSG: u16 = 1;
/// Well within a socket's default send buffer.
const LONGEST_DATAGRAM: usize = 64 << 10;

/// The kernel's refusal of one request.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct KernelError {
    pub errno: i32,
    pub words: Option<String>,
}

impl fmt::Display for KernelError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.words {
            Some(words) => f.write_str(words)?,
            None => io::Error::from_raw_os_error(self.errno).fmt(f)?,
        }
        let about_labels =
            self.words.as_ref().is_some_and(|words| words.contains("platform_labels"));
        match self.errno {
            _ if about_labels => f.write_str(" (raise the sysctl net.mpls.platform_labels)"),
            libc::EPERM => f.write_str(" (headend needs CAP_NET_ADMIN)"),
            libc::EOPNOTSUPP => f.write_str(" (`headend check` says what this kernel lacks)"),
            _ => Ok(()),
        }
    }
}

pub struct Message<'a> {
    pub kind: u16,
    pub flags: u16,
    pub sequence: u32,
    pub payload: &'a [u8],
}

impl Message<'_> {
    /// The outcome of a request, or the end of a dump.
    pub fn outcome(&self) -> Option<Result<(), KernelError>> {
        if self.kind != NLMSG_ERROR && self.kind != NLMSG_DONE {
            return None;
        }
        let errno =
            self.payload.first_chunk().map_or(0, |code| i32::from_ne_bytes(*code).saturating_neg());
        if errno <= 0 {
            return Some(Ok(()));
        }
        // The acknowledgement is capped: only the request's header comes before the attributes.
        let attributes =
            self.payload.get(4 + HEADER_LENGTH..).filter(|_| self.flags & NLM_F_ACK_TLVS != 0);
        let words = attributes.and_then(|attributes| attribute(attributes, NLMSGERR_ATTR_MSG));
        let words =
            words.map(|text| Name::from(text.strip_suffix(&[0]).unwrap_or(text)).to_string());
        Some(Err(KernelError { errno, words }))
    }
}

pub struct Netlink {
    pub socket: Socket,
    /// Edge-triggered: set by the loop, cleared when a read would block.
    pub is_readable: bool,
    port: u32,
    next_sequence: u32,
    buffer: Vec<u8>,
}

impl Netlink {
    fn open(receive_buffer: usize) -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        let port = socket.bind_auto()?.port_number();
        socket.set_non_blocking(true)?;
        // The kernel limits this to net.core.rmem_max.
        SockRef::from(&socket).set_recv_buffer_size(receive_buffer)?;
        Ok(Self {
            socket,
            is_readable: true,
            port,
            next_sequence: 1,
            buffer: Vec::with_capacity(LONGEST_DATAGRAM),
        })
    }

    pub fn for_requests() -> io::Result<Self> {
        let netlink = Self::open(1 << 20)?;
        netlink.socket.set_ext_ack(true)?;
        netlink.socket.set_cap_ack(true)?;
        Ok(netlink)
    }

    /// Hears of every change that is not the echo of a request sent on `requests`.
    pub fn for_notifications(requests: &Self) -> io::Result<Self> {
        let netlink = Self::open(8 << 20)?;
        let statement = |code: u32, k| SockFilter::new(code as u16, 0, 0, k);
        SockRef::from(&netlink.socket).attach_filter(&[
            // The header's port ID, which BPF loads in network order.
            statement(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 12),
            SockFilter::new(
                (libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K) as u16,
                0,
                1,
                requests.port.to_be(),
            ),
            statement(libc::BPF_RET | libc::BPF_K, 0),
            statement(libc::BPF_RET | libc::BPF_K, u32::MAX),
        ])?;
        use libc::*;
        for group in [
            RTNLGRP_LINK,
            RTNLGRP_IPV4_IFADDR,
            RTNLGRP_IPV4_ROUTE,
            RTNLGRP_IPV6_ROUTE,
            RTNLGRP_MPLS_ROUTE,
            RTNLGRP_IPV4_RULE,
            RTNLGRP_IPV6_RULE,
            RTNLGRP_NEXTHOP,
        ] {
            netlink.socket.add_membership(group)?;
        }
        Ok(netlink)
    }

    /// Sends requests with consecutive sequence numbers, and returns the first. The kernel
    /// answers every failure and, if `acknowledge`, the last request.
    pub fn send(&mut self, requests: &[Request], acknowledge: bool) -> io::Result<u32> {
        let first = self.next_sequence;
        self.buffer.clear();
        for (index, request) in requests.iter().enumerate() {
            let is_last = index + 1 == requests.len();
            let flags =
                NLM_F_REQUEST | request.flags | if is_last && acknowledge { NLM_F_ACK } else { 0 };
            let start = self.buffer.len();
            self.buffer.resize(start + HEADER_LENGTH, 0);
            let mut header = NetlinkBuffer::new(&mut self.buffer[start..]);
            header.set_length((HEADER_LENGTH + request.payload.len()) as u32);
            header.set_message_type(request.kind);
            header.set_flags(flags);
            header.set_sequence_number(self.next_sequence);
            self.next_sequence = self.next_sequence.wrapping_add(1);
            self.buffer.extend(&request.payload);
            if is_last || self.buffer.len() >= LONGEST_DATAGRAM / 2 {
                self.socket.send(&self.buffer, 0)?;
                self.buffer.clear();
            }
        }
        self.is_readable = true;
        Ok(first)
    }

    /// The messages of the next datagram, if there is one. ENOBUFS means that some were lost.
    pub fn receive(&mut self) -> io::Result<Option<impl Iterator<Item = Message<'_>> + use<'_>>> {
        self.buffer.clear();
        while self.is_readable {
            match self.socket.recv_from(&mut self.buffer, 0) {
                // Only the kernel has port 0.
                Ok((_, sender)) if sender.port_number() == 0 => {
                    return Ok(Some(messages(&self.buffer)));
                }
                Ok(_) => self.buffer.clear(),
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.is_readable = false,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }
}

fn messages(mut datagram: &[u8]) -> impl Iterator<Item = Message<'_>> {
    std::iter::from_fn(move || {
        let header = NetlinkBuffer::new_checked(datagram).ok()?;
        let length = header.length() as usize;
        let payload = datagram.get(HEADER_LENGTH..length)?;
        datagram = datagram.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(Message {
            kind: header.message_type(),
            flags: header.flags(),
            sequence: header.sequence_number(),
            payload,
        })
    })
}
