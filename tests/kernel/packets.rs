//! Sends UDP from the client, and sees what becomes of it.

use std::collections::BTreeMap;
use std::io::Read;
use std::net::{IpAddr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use nix::sys::socket::setsockopt;
use nix::sys::socket::sockopt::RcvBufForce;
use socket2::{Domain, Protocol, Socket, Type};

use crate::network::{Network, Node};
use crate::support::{PATIENCE, once_free};

pub const PORT: u16 = 7777;
pub const MAGIC: &[u8] = b"headend probe";
const ETH_P_ALL: u16 = 3;

/// What was put on a packet, outermost first.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outer {
    None,
    Labels(Vec<u32>),
    /// `list` is the SRH's Segment List as it is on the wire, so the last segment first.
    Srv6 {
        destination: String,
        segments_left: Option<u8>,
        list: Vec<String>,
    },
}

impl Outer {
    /// A neighbour's End rewrites the destination and Segments Left in the very buffer that the
    /// tap reads, so of a packet that is delivered only this is as it left.
    pub fn segment_list(&self) -> String {
        if let Outer::Srv6 { list, .. } = self { list.join(" ") } else { format!("{self:?}") }
    }
}

pub fn labels(labels: &[u32]) -> Outer {
    Outer::Labels(labels.into())
}

pub fn srh(destination: &str, segments_left: u8, list: &[&str]) -> Outer {
    Outer::Srv6 {
        destination: destination.into(),
        segments_left: Some(segments_left),
        list: list.iter().map(|sid| (*sid).into()).collect(),
    }
}

fn outer(frame: &[u8]) -> Outer {
    let address = |bytes: &[u8]| Ipv6Addr::from(*bytes.first_chunk::<16>().unwrap()).to_string();
    let packet = &frame[14..];
    match (&frame[12..14], packet[6]) {
        ([0x88, 0x47], _) => {
            let entries = packet.as_chunks().0.iter().map(|entry| u32::from_be_bytes(*entry));
            let depth = entries.clone().position(|entry| entry & 0x100 != 0).unwrap() + 1;
            Outer::Labels(entries.take(depth).map(|entry| entry >> 12).collect())
        }
        ([0x86, 0xDD], 43) => {
            let header = &packet[40..];
            assert_eq!(header[2], 4, "a routing header that is no SRH");
            let list =
                header[8..].chunks(16).take(usize::from(header[1]) / 2).map(address).collect();
            Outer::Srv6 {
                destination: address(&packet[24..]),
                segments_left: Some(header[3]),
                list,
            }
        }
        ([0x86, 0xDD], 4 | 41) => Outer::Srv6 {
            destination: address(&packet[24..]),
            segments_left: None,
            list: Vec::new(),
        },
        _ => Outer::None,
    }
}

/// Captures the probes that leave the head end, each with the name of the neighbour it went to.
pub struct Tap {
    socket: Socket,
    macs: Vec<(&'static str, Vec<u8>)>,
}

impl Tap {
    pub fn new(network: &Network) -> Self {
        let protocol = Protocol::from(i32::from(ETH_P_ALL.to_be()));
        let socket =
            network.head.enter(|| Socket::new(Domain::PACKET, Type::RAW, Some(protocol))).unwrap();
        // SO_RCVBUF stops at rmem_max, which a stream beside the probe soon fills.
        setsockopt(&socket, RcvBufForce, &(8 << 20)).unwrap();
        let links = network.head.ip("link show north\nlink show south");
        let macs = links
            .split("link/ether ")
            .skip(1)
            .map(|rest| crate::support::bytes::hex(&rest[..17].replace(':', "")));
        Self { socket, macs: ["north", "south"].into_iter().zip(macs).collect() }
    }

    fn read(&mut self, limit: Duration) -> Option<(&'static str, Outer)> {
        self.read_frame(limit).map(|(link, frame)| (link, outer(&frame)))
    }

    /// The source address in the next probe's outer IPv6 header.
    #[track_caller]
    pub fn next_outer_source(&mut self) -> String {
        let (_, frame) = self.read_frame(PATIENCE / 4).expect("no probe left the head end");
        Ipv6Addr::from(*frame[22..].first_chunk::<16>().unwrap()).to_string()
    }

    fn read_frame(&mut self, limit: Duration) -> Option<(&'static str, Vec<u8>)> {
        self.socket.set_read_timeout(Some(limit)).unwrap();
        let (mut frame, start) = ([0; 2048], Instant::now());
        // Other frames must not keep a test waiting for ever.
        while start.elapsed() < limit.max(PATIENCE / 4) {
            let length = self.socket.read(&mut frame).ok()?;
            let frame = &frame[..length];
            if let Some((link, _)) = self.macs.iter().find(|(_, mac)| frame[6..12] == **mac)
                && frame.ends_with(MAGIC)
            {
                return Some((link, frame.into()));
            }
        }
        None
    }

    #[track_caller]
    pub fn next(&mut self) -> (&'static str, Outer) {
        self.read(PATIENCE / 4).expect("no probe left the head end")
    }

    /// Everything until the links fall silent.
    pub fn drain(&mut self) -> Vec<(&'static str, Outer)> {
        std::iter::from_fn(|| self.read(Duration::from_millis(500))).collect()
    }
}

pub fn socket_for(node: &Node, destination: IpAddr) -> UdpSocket {
    node.enter(|| UdpSocket::bind(if destination.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" }))
        .unwrap()
}

/// One probe to each destination.
pub fn send(node: &Node, mark: u32, destinations: impl IntoIterator<Item = String>) {
    let mut destinations =
        destinations.into_iter().map(|text| text.parse::<IpAddr>().unwrap()).peekable();
    let socket = socket_for(node, *destinations.peek().unwrap());
    socket2::SockRef::from(&socket).set_mark(mark).unwrap();
    for destination in destinations {
        // A blackhole on the sender's own node is an error, and the tap shows that nothing left.
        let _ = socket.send_to(MAGIC, SocketAddr::new(destination, PORT));
    }
}

/// Receives on every address of a node, in both families.
pub fn receiver(node: &Node, port: u16) -> UdpSocket {
    let socket = once_free(|| node.enter(|| UdpSocket::bind((Ipv6Addr::UNSPECIFIED, port))));
    socket.set_read_timeout(Some(PATIENCE / 4)).unwrap();
    socket
}

impl Network {
    /// How a packet from the client leaves the head end.
    #[track_caller]
    pub fn leaves(&self, destination: &str) -> (&'static str, Outer) {
        self.leaves_from(&self.client, destination)
    }

    #[track_caller]
    pub fn leaves_from(&self, sender: &Node, destination: &str) -> (&'static str, Outer) {
        let mut tap = Tap::new(self);
        send(sender, 0, [destination.into()]);
        let Some(departure) = tap.read(PATIENCE / 4) else {
            panic!("no probe to {destination} left the head end, which has:\n{}", self.head.ours())
        };
        departure
    }

    /// Like [`Network::leaves`], and the packet must reach the tail whole.
    #[track_caller]
    pub fn delivers(&self, destination: &str) -> (&'static str, Outer) {
        self.delivers_from(&self.client, destination)
    }

    #[track_caller]
    pub fn delivers_from(&self, sender: &Node, destination: &str) -> (&'static str, Outer) {
        self.arrival(sender, destination).0
    }

    /// How a packet leaves the head end, and the source address that it reaches the tail with.
    #[track_caller]
    pub fn arrival(&self, sender: &Node, destination: &str) -> ((&'static str, Outer), String) {
        let receiver = receiver(&self.tail, PORT);
        let departure = self.leaves_from(sender, destination);
        let mut payload = [0; 64];
        let Ok((length, source)) = receiver.recv_from(&mut payload) else {
            panic!("{departure:?} did not arrive at {destination}")
        };
        assert_eq!(&payload[..length], MAGIC);
        (departure, source.ip().to_canonical().to_string())
    }

    /// The links that packets to these destinations leave by, each with how many do.
    pub fn spread(
        &self,
        destinations: impl Iterator<Item = String>,
    ) -> BTreeMap<&'static str, usize> {
        let destinations: Vec<_> = destinations.collect();
        let mut tap = Tap::new(self);
        let mut counts = BTreeMap::new();
        // No more at once than the tap's buffer holds.
        for burst in destinations.chunks(20) {
            send(&self.client, 0, burst.iter().cloned());
            burst.iter().for_each(|_| *counts.entry(tap.next().0).or_default() += 1);
        }
        counts
    }

    /// The link that a packet to each destination leaves by, for those that reach the tail.
    fn deliveries<'a>(
        &self,
        sender: &Node,
        destinations: &[&'a String],
    ) -> BTreeMap<&'a String, &'static str> {
        let (mut tap, receiver) = (Tap::new(self), receiver(&self.tail, PORT));
        setsockopt(&receiver, RcvBufForce, &(8 << 20)).unwrap();
        let sockets = ["0.0.0.0", "::"].map(|any| socket_for(sender, any.parse().unwrap()));
        for (number, destination) in (0u16..).zip(destinations) {
            let to = SocketAddr::new(destination.parse().unwrap(), PORT);
            let payload = [&number.to_be_bytes(), MAGIC].concat();
            // An ICMP error for an earlier one is none of this one's business.
            let _ = sockets[usize::from(to.is_ipv6())].send_to(&payload, to);
        }
        let number = |probe: &[u8]| {
            usize::from(u16::from_be_bytes(
                *probe[..probe.len() - MAGIC.len()].last_chunk().unwrap(),
            ))
        };
        let departures = std::iter::from_fn(|| tap.read_frame(Duration::from_millis(100)));
        let links: BTreeMap<_, _> =
            departures.map(|(link, frame)| (number(&frame), link)).collect();
        receiver.set_nonblocking(true).unwrap();
        let mut payload = [0; 64];
        std::iter::from_fn(|| receiver.recv(&mut payload).ok().map(|end| number(&payload[..end])))
            .filter_map(|number| Some((*destinations.get(number)?, *links.get(&number)?)))
            .collect()
    }

    /// Waits until packets reach each destination by one of its links, and none that has no link.
    #[track_caller]
    pub fn await_deliveries(
        &self,
        sender: &Node,
        expected: impl IntoIterator<Item = (String, Vec<&'static str>)>,
    ) {
        let expected: BTreeMap<_, _> = expected.into_iter().collect();
        let (destinations, start) = (Vec::from_iter(expected.keys()), Instant::now());
        loop {
            let seen = self.deliveries(sender, &destinations);
            let wrong: Vec<_> = (expected.iter().map(|(to, links)| (to, links, seen.get(to))))
                .filter(|(_, links, link)| link.map_or(!links.is_empty(), |it| !links.contains(it)))
                .collect();
            if wrong.is_empty() {
                return;
            }
            assert!(
                start.elapsed() < PATIENCE / 2,
                "destination, due and taken: {wrong:?}\nThe head end has:\n{}",
                self.head.ours()
            );
        }
    }

    pub fn drops(&self, destination: &str) -> bool {
        let mut tap = Tap::new(self);
        send(&self.client, 0, std::iter::repeat_n(destination.into(), 3));
        tap.drain().is_empty()
    }
}
