//! The sockets that probes leave and come back by.
//!
//! They leave by a packet socket, since a standby path has no route that leads into it.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, IoSliceMut};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant, UNIX_EPOCH};

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;
use socket2::{Domain, SockAddr, SockAddrStorage, SockFilter, Socket, Type};

use crate::dataplane::kernel::netlink::attribute::attribute;
use crate::dataplane::kernel::netlink::{Netlink, query};
use crate::dataplane::kernel::object::{LinkIndex, Neighbor};
use crate::liveness::Moment;
use crate::liveness::frame::Outermost;

pub const NEEDS_CAPABILITY: &str = "probes take CAP_NET_RAW: run as root, or grant the capability";
/// Room for some thousands of probes, in each direction.
const BUFFER: usize = 4 << 20;
/// The IPv4 and UDP headers of a probe of ours.
const HEADERS: usize = 28;
/// How long a neighbour's link-layer address is trusted, and how long once probes go missing.
const TRUSTED: Duration = Duration::from_secs(1);
const DOUBTED: Duration = Duration::from_millis(3);

/// Whom a frame is handed to.
#[derive(Clone, Copy)]
pub struct Recipient {
    pub neighbor: Neighbor,
    /// Without it a link needs no address, unless the neighbour has a static entry.
    pub has_arp: bool,
}

pub struct Sockets {
    registry: Registry,
    token: Token,
    sender: Socket,
    udp: Socket,
    port: u16,
    /// For IPv4 packets whose source Linux takes for a martian, and gives to no UDP socket. It is
    /// opened with the first IPv4 probe, since every IPv4 packet then passes its filter.
    tap: Option<Socket>,
    netlink: Netlink,
    /// Each with when it was asked for.
    neighbors: BTreeMap<Neighbor, (Option<Vec<u8>>, Instant)>,
    forgets_at: Instant,
    control: Vec<u8>,
}

pub fn packet_socket() -> io::Result<Socket> {
    Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), None).map_err(|error| {
        match error.kind() {
            ErrorKind::PermissionDenied => io::Error::other(NEEDS_CAPABILITY),
            _ => io::Error::other(format!("probes take a packet socket (AF_PACKET): {error}")),
        }
    })
}

#[allow(unsafe_code)]
fn link_address(link: LinkIndex, outermost: Outermost, address: &[u8]) -> SockAddr {
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: `sockaddr_ll` is one of this platform's socket addresses, and zeros are a value of it.
    let fields = unsafe { storage.view_as::<libc::sockaddr_ll>() };
    let length = address.len().min(fields.sll_addr.len());
    fields.sll_family = libc::AF_PACKET as u16;
    fields.sll_protocol = (outermost as u16).to_be();
    fields.sll_ifindex = link.0 as i32;
    fields.sll_halen = length as u8;
    fields.sll_addr[..length].copy_from_slice(&address[..length]);
    // SAFETY: the storage holds an address of its family, and of this length.
    unsafe { SockAddr::new(storage, size_of::<libc::sockaddr_ll>() as libc::socklen_t) }
}

fn udp_socket() -> io::Result<Socket> {
    let bound = |any: SocketAddr| {
        let socket = Socket::new(Domain::for_address(any), Type::DGRAM.nonblocking(), None)?;
        if any.is_ipv6() {
            socket.set_only_v6(false)?;
        }
        socket.bind(&any.into()).map(|()| socket)
    };
    bound((Ipv6Addr::UNSPECIFIED, 0).into()).or_else(|_| bound((Ipv4Addr::UNSPECIFIED, 0).into()))
}

/// Passes UDP to this port, in an IPv4 packet that has no options.
fn filter(port: u16) -> [SockFilter; 8] {
    use libc::{BPF_ABS, BPF_B, BPF_H, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET};
    let load = |size: u32, at| SockFilter::new((BPF_LD | size | BPF_ABS) as u16, 0, 0, at);
    let require = |value, skip| SockFilter::new((BPF_JMP | BPF_JEQ) as u16, 0, skip, value);
    let keep = |bytes| SockFilter::new(BPF_RET as u16, 0, 0, bytes);
    [
        load(BPF_H, 22),
        require(port.into(), 5),
        load(BPF_B, 9),
        require(libc::IPPROTO_UDP as u32, 3),
        load(BPF_B, 0),
        require(0x45, 1),
        keep(128),
        keep(0),
    ]
}

fn listen(socket: &Socket, registry: &Registry, token: Token) -> io::Result<()> {
    setsockopt(socket, sockopt::ReceiveTimestampns, &true)?;
    setsockopt(socket, sockopt::RcvBufForce, &BUFFER)
        .or_else(|_| socket.set_recv_buffer_size(BUFFER))?;
    registry.register(&mut SourceFd(&socket.as_raw_fd()), token, Interest::READABLE)
}

impl Sockets {
    pub fn open(registry: &Registry, token: Token, now: Instant) -> io::Result<Self> {
        let sender = packet_socket()?;
        setsockopt(&sender, sockopt::SndBufForce, &BUFFER)
            .or_else(|_| sender.set_send_buffer_size(BUFFER))?;
        let udp = udp_socket()?;
        listen(&udp, registry, token)?;
        Ok(Self {
            registry: registry.try_clone()?,
            token,
            sender,
            port: udp.local_addr()?.as_socket().map_or(0, |address| address.port()),
            udp,
            tap: None,
            netlink: Netlink::routing()?,
            neighbors: BTreeMap::new(),
            forgets_at: now,
            control: nix::cmsg_space!(TimeSpec),
        })
    }

    /// The UDP port that probes come back to.
    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn open_tap(&mut self) -> io::Result<()> {
        if self.tap.is_none() {
            let tap = packet_socket()?;
            tap.attach_filter(&filter(self.port))?;
            tap.bind(&link_address(LinkIndex(0), Outermost::Ipv4, &[]))?;
            listen(&tap, &self.registry, self.token)?;
            self.tap = Some(tap);
        }
        Ok(())
    }

    /// A neighbour without `via` is on a link that needs no address. `is_doubted` has its address
    /// asked for again.
    pub fn send(
        &mut self,
        (outermost, bytes): (Outermost, &[u8]),
        Recipient { neighbor, has_arp }: Recipient,
        is_doubted: bool,
        now: Instant,
    ) -> io::Result<()> {
        if self.forgets_at <= now {
            self.neighbors.clear();
            self.forgets_at = now + TRUSTED;
        }
        let ask = || {
            let Some(via) = neighbor.via else { return (Some(Vec::new()), now) };
            let read =
                |payload: &[u8]| Some(attribute(payload.get(12..)?, libc::NDA_LLADDR)?.into());
            let address = self.netlink.ask(query::neighbor(neighbor.link, via), read).ok();
            (address.or((!has_arp).then(Vec::new)), now)
        };
        let known = self.neighbors.entry(neighbor).or_insert_with(ask);
        if (is_doubted || known.0.is_none()) && known.1 + DOUBTED <= now {
            *known = ask();
        }
        let unknown = || io::Error::other("the neighbour's link-layer address is not known");
        let address = link_address(neighbor.link, outermost, known.0.as_ref().ok_or_else(unknown)?);
        match self.sender.send_to(bytes, &address) {
            // The link took it and dropped it, as it would a customer's. Our own lack is EAGAIN.
            Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => Ok(()),
            sent => sent.map(drop),
        }
    }

    /// Hands over at most `most` packets of each socket, each with when it arrived. If more wait,
    /// returns the time up to which all have been read.
    pub fn receive(
        &mut self,
        most: usize,
        Moment { now, wall }: Moment,
        mut take: impl FnMut(&[u8], Instant),
    ) -> Option<Instant> {
        let since_epoch = wall.duration_since(UNIX_EPOCH).unwrap_or_default();
        let mut drain = |socket: &Socket, headers: usize| {
            let (mut packet, mut arrival) = ([0; 128], now);
            for _ in 0..most {
                let mut buffers = [IoSliceMut::new(&mut packet)];
                let control = Some(&mut self.control[..]);
                let message =
                    recvmsg::<()>(socket.as_raw_fd(), &mut buffers, control, MsgFlags::empty())
                        .ok()?;
                let stamp =
                    message.cmsgs().ok().and_then(|mut messages| match messages.next()? {
                        ControlMessageOwned::ScmTimestampns(stamp) => Some(Duration::from(stamp)),
                        _ => None,
                    });
                // The wall clock may have been set since.
                arrival = match stamp.map(|stamp| (since_epoch.checked_sub(stamp), stamp)) {
                    Some((Some(age), _)) => now.checked_sub(age).unwrap_or(now),
                    Some((None, stamp)) => now + (stamp - since_epoch).min(DOUBTED),
                    None => now,
                };
                let length = message.bytes;
                take(packet.get(headers..length).unwrap_or_default(), arrival);
            }
            Some(arrival.min(now))
        };
        let behind = drain(&self.udp, 0);
        behind.into_iter().chain(self.tap.as_ref().and_then(|tap| drain(tap, HEADERS))).min()
    }
}
