//! TCP reassembly: segments in any order, repeated or missing, into streams of bytes.

use std::collections::BTreeMap;

use super::capture::{Flow, Segment};
use crate::config::PceConfig;

/// Bytes that follow one another without a gap.
#[derive(Default)]
pub struct Stream {
    pub flow: Option<Flow>,
    /// Where the first byte is in its flow.
    pub start: usize,
    pub bytes: Vec<u8>,
    /// Where in `bytes` each segment ends, and with which packet all up to there had arrived.
    arrivals: Vec<(usize, usize)>,
    /// What the capture lacks after the last byte.
    pub lack: Option<String>,
}

impl Stream {
    pub fn plain(bytes: Vec<u8>) -> Self {
        Self { bytes, ..Self::default() }
    }

    /// The end of the segment that holds this byte, and the number of its packet.
    pub fn arrival(&self, offset: usize) -> Option<(usize, usize)> {
        let index = self.arrivals.partition_point(|(end, _)| *end <= offset);
        self.arrivals.get(index).or(self.arrivals.last()).copied()
    }

    fn append(&mut self, bytes: &[u8], packet: usize) {
        self.bytes.extend(bytes);
        let earlier = self.arrivals.last().map_or(0, |(_, packet)| *packet);
        self.arrivals.push((self.bytes.len(), packet.max(earlier)));
    }
}

/// Without a `port`, PCEP is what uses its own, or begins with an Open or a StartTLS.
pub fn reassemble(segments: Vec<Segment>, port: Option<u16>) -> Result<Vec<Stream>, String> {
    let wanted = port.unwrap_or(PceConfig::PORT);
    let is_pcep = |streams: &Vec<Stream>| {
        let Some(Stream { flow: Some(flow), bytes, .. }) = streams.first() else { return false };
        [flow.from.port(), flow.to.port()].contains(&wanted)
            || port.is_none() && matches!(bytes[..], [0x20, 1, _, _, 1, ..] | [0x20, 13, 0, 4, ..])
    };
    let streams: Vec<_> = connections(segments).map(join).filter(is_pcep).flatten().collect();
    if streams.is_empty() {
        return Err(format!("it holds no data of TCP port {wanted}; --port names another"));
    }
    Ok(streams)
}

/// The segments of each flow, split where a new connection takes the same ports.
fn connections(segments: Vec<Segment>) -> impl Iterator<Item = Vec<Segment>> {
    let mut flows = BTreeMap::<Flow, Vec<Vec<Segment>>>::new();
    for segment in
        segments.into_iter().filter(|it| it.is_syn || it.is_cut || !it.payload.is_empty())
    {
        let connections = flows.entry(segment.flow).or_default();
        match connections.last_mut() {
            Some(last) if !segment.is_syn || last[0].sequence == segment.sequence => {
                last.push(segment)
            }
            _ => connections.push(vec![segment]),
        }
    }
    flows.into_values().flatten()
}

/// Where two segments overlap, the one that starts earlier is believed.
fn join(segments: Vec<Segment>) -> Vec<Stream> {
    // Sequence numbers wrap, so each is placed by its distance from the one before.
    let (mut sequence, mut position) = (segments[0].sequence, 0i64);
    let place = |segment: Segment| {
        position += i64::from(segment.sequence.wrapping_sub(sequence).cast_signed());
        sequence = segment.sequence;
        (position, segment)
    };
    let mut placed: Vec<_> = segments.into_iter().map(place).collect();
    placed.sort_by_key(|(position, _)| *position);

    let (origin, flow) = (placed[0].0, Some(placed[0].1.flow));
    let (mut streams, mut current) = (Vec::new(), Stream { flow, ..Stream::default() });
    for (position, segment) in placed {
        let (start, end) = ((position - origin) as usize, current.start + current.bytes.len());
        if start > end {
            current.lack.get_or_insert(format!("{} bytes were not captured", start - end));
            streams
                .push(std::mem::replace(&mut current, Stream { flow, start, ..Stream::default() }));
        }
        let Some(new) = segment.payload.get(end.saturating_sub(start)..) else { continue };
        if !new.is_empty() || segment.is_cut {
            current.append(new, segment.packet);
            let cut = || format!("the snapshot length cut packet {} short", segment.packet);
            current.lack = segment.is_cut.then(cut);
        }
    }
    streams.push(current);
    streams.retain(|stream| !stream.bytes.is_empty() || stream.lack.is_some());
    streams
}
