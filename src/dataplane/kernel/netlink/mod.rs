//! Netlink sockets. The kernel carries a request out inside the system call that sends it, and
//! makes each part of a dump inside the call that reads it, so nothing here has to wait.

pub mod attribute;
pub mod decode;
pub mod encode;
pub mod query;
pub mod route;
mod selector;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, ErrorKind};

use mio::{Interest, Registry, Token};
use netlink_sys::Socket;
use netlink_sys::protocols::{NETLINK_GENERIC, NETLINK_ROUTE};
use nix::sys::socket::{setsockopt, sockopt};
use rtnetlink::packet_core::{
    NLM_F_ACK_TLVS, NLM_F_DUMP_INTR, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, NetlinkBuffer,
};
use socket2::{SockFilter, SockRef};

use self::attribute::attribute;
use crate::wire::Name;

const HEADER_LENGTH: usize = 16;
/// The attribute of an extended acknowledgement that holds the kernel's words.
const NLMSGERR_ATTR_MSG: u16 = 1;
/// The kernel makes no part of a dump longer.
const LONGEST_DATAGRAM: usize = 32 << 10;
/// The refusals of this many requests fit the smallest receive buffer.
const REQUESTS_AT_ONCE: usize = 128;
const DUMP_ATTEMPTS: usize = 8;

/// A request without its netlink header.
pub struct Request {
    pub kind: u16,
    pub flags: u16,
    pub payload: Vec<u8>,
}

/// The kernel's refusal of one request.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct KernelError {
    pub errno: i32,
    pub words: Option<String>,
}

impl KernelError {
    pub fn is_absent(&self) -> bool {
        matches!(self.errno, libc::ENOENT | libc::ESRCH)
    }
}

impl From<io::Error> for KernelError {
    fn from(error: io::Error) -> Self {
        Self { errno: error.raw_os_error().unwrap_or(libc::EIO), words: None }
    }
}

impl From<KernelError> for io::Error {
    fn from(error: KernelError) -> Self {
        io::Error::other(error.to_string())
    }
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
    sequence: u32,
    /// The socket whose request brought it about, or 0.
    pub port: u32,
    pub payload: &'a [u8],
}

impl Message<'_> {
    /// The outcome of a request, or the end of a dump.
    fn outcome(&self) -> Option<Result<(), KernelError>> {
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
    socket: Socket,
    port: u32,
    next_sequence: Cell<u32>,
    buffer: RefCell<Vec<u8>>,
}

impl Netlink {
    fn open(protocol: isize) -> io::Result<Self> {
        let mut socket = Socket::new(protocol)?;
        let port = socket.bind_auto()?.port_number();
        socket.set_non_blocking(true)?;
        socket.set_ext_ack(true)?;
        socket.set_cap_ack(true)?;
        // Without this the kernel ignores the filter of a dump.
        socket.set_netlink_get_strict_chk(true)?;
        let buffer = RefCell::new(Vec::with_capacity(LONGEST_DATAGRAM));
        Ok(Self { socket, port, next_sequence: Cell::new(1), buffer })
    }

    pub fn routing() -> io::Result<Self> {
        Self::open(NETLINK_ROUTE)
    }

    pub fn generic() -> io::Result<Self> {
        Self::open(NETLINK_GENERIC)
    }

    /// Hears of every change in these groups that is not the echo of a request on `requests`.
    pub fn listening(
        groups: &[u32],
        requests: &Self,
        registry: &Registry,
        token: Token,
    ) -> io::Result<Self> {
        const BACKLOG: usize = 4 << 20;
        let mut netlink = Self::routing()?;
        let socket = &netlink.socket;
        // In a container the privilege does not reach past net.core.rmem_max.
        if setsockopt(socket, sockopt::RcvBufForce, &BACKLOG).is_err() {
            SockRef::from(socket).set_recv_buffer_size(BACKLOG)?;
        }
        let statement = |code: u32, k| SockFilter::new(code as u16, 0, 0, k);
        let is_equal = (libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K) as u16;
        SockRef::from(&netlink.socket).attach_filter(&[
            // The header's port ID, which BPF loads in network order.
            statement(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 12),
            SockFilter::new(is_equal, 0, 1, requests.port.to_be()),
            statement(libc::BPF_RET | libc::BPF_K, 0),
            statement(libc::BPF_RET | libc::BPF_K, u32::MAX),
        ])?;
        groups.iter().try_for_each(|group| netlink.socket.add_membership(*group))?;
        registry.register(&mut netlink.socket, token, Interest::READABLE)?;
        Ok(netlink)
    }

    /// Sends requests with consecutive sequence numbers, and returns the first.
    fn send(&self, requests: &[Request]) -> io::Result<u32> {
        let first = self.next_sequence.get();
        let mut buffer = self.buffer.borrow_mut();
        buffer.clear();
        for (index, request) in requests.iter().enumerate() {
            let start = buffer.len();
            buffer.resize(start + HEADER_LENGTH, 0);
            let mut header = NetlinkBuffer::new(&mut buffer[start..]);
            header.set_length((HEADER_LENGTH + request.payload.len()) as u32);
            header.set_message_type(request.kind);
            header.set_flags(NLM_F_REQUEST | request.flags);
            header.set_sequence_number(first.wrapping_add(index as u32));
            buffer.extend(&request.payload);
            if index + 1 == requests.len() || buffer.len() >= LONGEST_DATAGRAM {
                self.socket.send(&buffer, 0)?;
                buffer.clear();
            }
        }
        self.next_sequence.set(first.wrapping_add(requests.len() as u32));
        Ok(first)
    }

    /// Takes the messages of one datagram. False if there is none; ENOBUFS if some were lost.
    pub fn receive(&self, mut take: impl FnMut(&Message)) -> io::Result<bool> {
        let mut buffer = self.buffer.borrow_mut();
        loop {
            buffer.clear();
            match self.socket.recv_from(&mut *buffer, 0) {
                // Only the kernel has port 0.
                Ok((_, sender)) if sender.port_number() == 0 => {
                    messages(&buffer).for_each(|message| take(&message));
                    return Ok(true);
                }
                Ok(_) => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }

    /// Makes changes, and returns the refusals by their place among the requests.
    pub fn change(&self, requests: &[Request]) -> BTreeMap<usize, KernelError> {
        let mut refusals = BTreeMap::new();
        for (start, batch) in (0..).step_by(REQUESTS_AT_ONCE).zip(requests.chunks(REQUESTS_AT_ONCE))
        {
            let outcome = self.send(batch).and_then(|first| {
                let mut note = |message: &Message| {
                    let index = message.sequence.wrapping_sub(first) as usize;
                    let error = message.outcome().and_then(Result::err);
                    let error = error.filter(|_| index < batch.len());
                    refusals.extend(error.map(|error| (start + index, error)));
                };
                while self.receive(&mut note)? {}
                Ok(())
            });
            // Nothing may count as acknowledged.
            if let Err(error) = outcome.map_err(KernelError::from) {
                refusals.extend((start..start + batch.len()).map(|index| (index, error.clone())));
            }
        }
        refusals
    }

    /// Asks a question that has one answer.
    pub fn ask<T>(
        &self,
        request: Request,
        mut read: impl FnMut(&[u8]) -> Option<T>,
    ) -> Result<T, KernelError> {
        let sequence = self.send(&[request])?;
        let unreadable = || KernelError { errno: libc::EBADMSG, words: None };
        let mut answer = None;
        while answer.is_none()
            && self.receive(|message| match message.outcome() {
                _ if message.sequence != sequence => {}
                Some(outcome) => answer = Some(Err(outcome.err().unwrap_or_else(unreadable))),
                None => answer = read(message.payload).map(Ok),
            })?
        {}
        answer.unwrap_or_else(|| Err(unreadable()))
    }

    /// Starts a dump, which [`Netlink::continue_dump`] reads.
    pub fn start_dump(&self, request: Request) -> Result<(), KernelError> {
        Ok(self.send(&[request]).map(drop)?)
    }

    /// Takes the next part of a dump, and returns whether more follow. A table or an address
    /// family that does not exist is empty.
    pub fn continue_dump(&self, mut take: impl FnMut(&Message)) -> Result<bool, KernelError> {
        let mut ended = None;
        let any = self.receive(|message| match message.outcome() {
            None => take(message),
            outcome => ended = outcome,
        })?;
        match ended {
            Some(Err(error)) if !error.is_absent() && error.errno != libc::EAFNOSUPPORT => {
                Err(error)
            }
            ended => Ok(any && ended.is_none()),
        }
    }

    /// A whole dump, for what is small or is read before the first turn.
    pub fn dump(
        &self,
        request: Request,
        mut take: impl FnMut(&Message),
    ) -> Result<(), KernelError> {
        self.start_dump(request)?;
        while self.continue_dump(&mut take)? {}
        Ok(())
    }

    /// The same for links and addresses, of which the kernel skips some if others change meanwhile.
    /// It then says so, and we start over.
    pub fn list<T>(
        &self,
        request: impl Fn() -> Request,
        read: impl Fn(&[u8]) -> Option<T>,
    ) -> Result<Vec<T>, KernelError> {
        let mut found = Vec::new();
        for _ in 0..DUMP_ATTEMPTS {
            let mut is_whole = true;
            found.clear();
            self.dump(request(), |message| {
                is_whole &= message.flags & NLM_F_DUMP_INTR == 0;
                found.extend(read(message.payload));
            })?;
            if is_whole {
                return Ok(found);
            }
        }
        log::warn!("links or addresses keep changing while we read them, so some may be missed");
        Ok(found)
    }
}

fn messages(mut datagram: &[u8]) -> impl Iterator<Item = Message<'_>> {
    std::iter::from_fn(move || {
        // `new_checked` would put its error in words at the end of every datagram.
        let header = NetlinkBuffer::new(datagram.get(..HEADER_LENGTH)?);
        let length = header.length() as usize;
        let payload = datagram.get(HEADER_LENGTH..length)?;
        datagram = datagram.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(Message {
            kind: header.message_type(),
            flags: header.flags(),
            sequence: header.sequence_number(),
            port: header.port_number(),
            payload,
        })
    })
}
