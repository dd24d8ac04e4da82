//! TCP reassembly: segments in any order, repeated or missing, into streams of bytes.
//!
//! A segment first waits in a window of the latest ones, so that by its turn it is known whether
//! something that belongs before it is still to come.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;

use super::frame::{Flow, Segment};
use super::output::Output;
use super::stream::Stream;
use crate::config::PceConfig;

/// In bytes. It is more than TCP has in flight on most paths.
const WINDOW: usize = 16 << 20;
/// What a waiting segment, or a connection, takes beside its bytes.
const SEGMENT_WEIGHT: usize = 256;
const CONNECTION_WEIGHT: usize = 2048;
/// Past this, the connections that have been silent the longest are taken to be over.
const MAX_CONNECTIONS_WEIGHT: usize = 32 << 20;

/// A segment's position among its connection's bytes, and its packet's number.
type Place = (i64, usize);
/// A flow, and the packet that began this use of it.
type ConnectionId = (Flow, usize);

struct Held {
    payload: Vec<u8>,
    is_cut: bool,
}

pub struct Reassembly {
    port: Option<u16>,
    connections: BTreeMap<ConnectionId, Connection>,
    connections_weight: usize,
    window: VecDeque<(ConnectionId, Place, Held)>,
    /// Of the window, and of those that have left it and still wait.
    held_weight: usize,
    has_data: bool,
}

#[derive(Default)]
struct Connection {
    first_sequence: u32,
    /// Sequence numbers wrap, so each is placed by its distance from the one before.
    last: (u32, Place),
    in_window: BTreeSet<Place>,
    due: BTreeMap<Place, Held>,
    /// With the position of its byte 0.
    stream: Option<(i64, Stream)>,
    /// The packet that was cut short at the stream's end.
    cut: Option<usize>,
}

impl Reassembly {
    /// Without a `port`, PCEP is what uses its own, or begins with an Open or a StartTLS.
    pub fn new(port: Option<u16>) -> Self {
        let (connections, window) = Default::default();
        Self { port, connections, connections_weight: 0, window, held_weight: 0, has_data: false }
    }

    pub fn take(&mut self, segment: &Segment, packet: usize, out: &mut Output) -> io::Result<()> {
        let is_data = segment.is_cut || !segment.payload.is_empty();
        let wanted =
            if is_data || segment.is_syn { self.connection_of(segment, packet) } else { None };
        let Some(id) = wanted else { return Ok(()) };
        self.has_data |= is_data;
        let connection = self.connections.entry(id).or_insert_with(|| {
            self.connections_weight += CONNECTION_WEIGHT;
            let first_sequence = segment.sequence;
            Connection { first_sequence, last: (first_sequence, (0, packet)), ..Default::default() }
        });
        let (sequence, (position, _)) = connection.last;
        let distance = segment.sequence.wrapping_sub(sequence).cast_signed();
        let place = (position + i64::from(distance), packet);
        connection.last = (segment.sequence, place);
        connection.in_window.insert(place);
        let held = Held { payload: segment.payload.into(), is_cut: segment.is_cut };
        self.held_weight += SEGMENT_WEIGHT + held.payload.len();
        self.window.push_back((id, place, held));
        while self.held_weight > WINDOW && self.release_oldest(out)? {}
        while self.connections_weight > MAX_CONNECTIONS_WEIGHT && self.forget_some(out)? {}
        Ok(())
    }

    /// Returns whether there was any PCEP.
    pub fn finish(mut self, out: &mut Output) -> io::Result<bool> {
        while self.release_oldest(out)? {}
        self.connections.into_values().try_for_each(|connection| connection.finish(out))?;
        Ok(self.has_data)
    }

    fn connection_of(&self, segment: &Segment, packet: usize) -> Option<ConnectionId> {
        let flow = segment.flow;
        let latest = self.connections.range((flow, 0)..=(flow, usize::MAX)).next_back();
        if let Some((id, connection)) = latest {
            let is_same = !segment.is_syn || connection.first_sequence == segment.sequence;
            return Some(if is_same { *id } else { (flow, packet) });
        }
        let port = self.port.unwrap_or(PceConfig::PORT);
        let is_pcep = [flow.from.port(), flow.to.port()].contains(&port)
            || self.port.is_none() && begins_session(segment.payload);
        is_pcep.then_some((flow, packet))
    }

    /// Returns whether there was one.
    fn release_oldest(&mut self, out: &mut Output) -> io::Result<bool> {
        let Some((id, place, held)) = self.window.pop_front() else { return Ok(false) };
        let Some(connection) = self.connections.get_mut(&id) else { return Ok(true) };
        connection.in_window.remove(&place);
        connection.due.insert(place, held);
        self.connections_weight -= connection.weight();
        while let Some((at, held)) = connection.next_due() {
            self.held_weight -= SEGMENT_WEIGHT + held.payload.len();
            connection.append(id.0, at, &held, place.1, out)?;
        }
        self.connections_weight += connection.weight();
        Ok(true)
    }

    /// Ends half of the connections that have nothing waiting. Returns whether there were any.
    fn forget_some(&mut self, out: &mut Output) -> io::Result<bool> {
        let idle = self.connections.iter().filter(|(_, it)| it.in_window.is_empty());
        let mut idle: Vec<_> = idle.map(|(id, it)| (it.last.1.1, *id)).collect();
        // Too few would leave every packet after this one to look for more.
        if idle.len() < self.connections.len().div_ceil(2) {
            while self.release_oldest(out)? {}
            return Ok(true);
        }
        idle.sort_unstable();
        for (_, id) in &idle[..idle.len().div_ceil(2)] {
            let Some(connection) = self.connections.remove(id) else { continue };
            self.connections_weight -= connection.weight();
            connection.finish(out)?;
        }
        Ok(!idle.is_empty())
    }
}

/// An Open's header may have been written by itself.
fn begins_session(payload: &[u8]) -> bool {
    match *payload {
        [0x20, 13, 0, 4, ..] | [0x20, 1, 0..=3, _] => true,
        [0x20, 1, _, _, 1, kind, ..] => kind >> 4 == 1,
        _ => false,
    }
}

impl Connection {
    fn weight(&self) -> usize {
        CONNECTION_WEIGHT + self.stream.as_ref().map_or(0, |(_, stream)| stream.weight())
    }

    /// The first that follows on, or else that nothing in the window goes before.
    fn next_due(&mut self) -> Option<(Place, Held)> {
        let first = self.due.first_entry()?;
        let (position, _) = *first.key();
        let follows = self.stream.as_ref().is_some_and(|(at, it)| position <= at + it.end() as i64);
        let is_first = self.in_window.first().is_none_or(|(other, _)| *other >= position);
        (follows || is_first).then(|| first.remove_entry())
    }

    /// Where two segments overlap, the one that comes first is believed. `now` is the packet with
    /// which all up to here has arrived.
    fn append(
        &mut self,
        flow: Flow,
        (position, packet): Place,
        held: &Held,
        now: usize,
        out: &mut Output,
    ) -> io::Result<()> {
        let (origin, stream) = self.stream.get_or_insert_with(|| (position, Stream::of(flow, 0)));
        let (start, end) = (position - *origin, stream.end() as i64);
        if start < 0 {
            out.note(|| format!("packet {packet} of {flow} comes too late to be put in order"));
        } else if start > end {
            let gap = || format!("{} bytes were not captured", start - end);
            let lack = self.cut.take().map_or_else(gap, cut_short);
            std::mem::replace(stream, Stream::of(flow, start as usize)).finish(Some(&lack), out)?;
        }
        let Some(new) = held.payload.get((end - start).max(0) as usize..) else { return Ok(()) };
        if !new.is_empty() || held.is_cut {
            stream.append(new, Some(now), out)?;
            self.cut = held.is_cut.then_some(packet);
        }
        Ok(())
    }

    fn finish(self, out: &mut Output) -> io::Result<()> {
        let Some((_, stream)) = self.stream else { return Ok(()) };
        stream.finish(self.cut.map(cut_short).as_deref(), out)
    }
}

fn cut_short(packet: usize) -> String {
    format!("the snapshot length cut packet {packet} short")
}
