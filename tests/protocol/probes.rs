//! The prober on a fake clock, and its frames as etherparse reads them.

use std::collections::VecDeque;
use std::time::{Duration, Instant, UNIX_EPOCH};

use etherparse::{NetSlice, SlicedPacket, TransportSlice};
use headend::Label;
use headend::liveness::frame::Frame;
use headend::liveness::{Moment, Pace, Prober, Session, SessionId, State};

use crate::support::bytes::hex;

const MS: Duration = Duration::from_millis(1);

/// One session at 10 ms times 3, over a network that the test controls.
struct Loop {
    prober: Prober<()>,
    id: SessionId,
    start: Instant,
    now: Instant,
    /// `None` loses every probe.
    trip: Option<Duration>,
    can_send: bool,
    on_the_way: VecDeque<(Instant, Vec<u8>)>,
    sent: Vec<Vec<u8>>,
    changes: Vec<(State, Duration)>,
}

impl Loop {
    fn new(trip: Duration, is_reflected: bool) -> Self {
        let now = Instant::now();
        let mut prober = Prober::new(now);
        let id = prober.add(Pace { interval: 10 * MS, multiplier: 3, is_reflected }, (), now);
        let (on_the_way, sent, changes) = Default::default();
        let trip = Some(trip);
        Self { prober, id, start: now, now, trip, can_send: true, on_the_way, sent, changes }
    }

    fn alive(trip: Duration) -> Self {
        let mut this = Self::new(trip, false);
        this.run(500);
        assert_eq!(this.take_changes(), [(State::Alive, trip)]);
        this
    }

    fn session(&self) -> &Session {
        self.prober.get(self.id).unwrap().0
    }

    /// Turns the loop every millisecond.
    fn run(&mut self, milliseconds: u32) {
        for _ in 0..milliseconds {
            while let Some((at, packet)) = self.on_the_way.pop_front_if(|it| it.0 <= self.now) {
                self.prober.handle_packet(&packet, at);
            }
            let (now, wall) = (self.now, UNIX_EPOCH + (self.now - self.start));
            while self.prober.step(now, Moment { now, wall }, |_, (), packet| {
                self.can_send.then(|| {
                    self.sent.push(packet.into());
                    self.on_the_way.extend(self.trip.map(|trip| (now + trip, packet.into())));
                    now
                })
            }) {}
            while self.prober.poll_changed().is_some() {
                self.changes.push((self.session().state(), self.now - self.start));
            }
            self.now += MS;
        }
    }

    fn take_changes(&mut self) -> Vec<(State, Duration)> {
        std::mem::take(&mut self.changes)
    }
}

#[test]
fn a_path_fails_when_three_probes_are_lost_and_is_back_when_three_return() {
    let mut it = Loop::alive(2 * MS);
    it.trip = None;
    it.run(100);
    // Those of 500, 510 and 520 ms, with a round trip and half an interval for the last.
    assert_eq!(it.take_changes(), [(State::Failed, 527 * MS)]);
    it.trip = Some(2 * MS);
    it.run(2000);
    assert_eq!(it.take_changes(), [(State::Alive, 622 * MS)]);
    let counts = it.session().counts();
    assert_eq!((counts.sent, counts.received, counts.lost), (260, 250, 10));
}

#[test]
fn losses_that_are_not_in_a_row_are_counted_and_fail_nothing() {
    let mut it = Loop::alive(2 * MS);
    for trip in [None, None, Some(2 * MS)].repeat(20) {
        it.trip = trip;
        it.run(10);
    }
    it.run(1100);
    assert_eq!((it.take_changes(), it.session().counts().lost), (vec![], 40));
}

#[test]
fn a_round_trip_may_be_longer_than_the_detection_time_even_across_a_stop() {
    let mut it = Loop::alive(80 * MS);
    it.now += Duration::from_secs(2);
    it.run(2000);
    assert_eq!((it.take_changes(), it.session().counts().lost), (vec![], 0));
    assert_eq!(it.sent.len(), 250, "the ticks that it slept through were made up for");
    assert_eq!(it.session().delay().map(|delay| delay.most), Some(80 * MS));
}

#[test]
fn a_probe_that_cannot_be_sent_is_no_loss() {
    let mut it = Loop::alive(2 * MS);
    it.can_send = false;
    it.run(3000);
    assert!(it.session().is_gagged());
    it.can_send = true;
    it.run(100);
    assert!(it.changes.iter().all(|(state, _)| *state == State::Alive));
    assert_eq!((it.session().is_gagged(), it.session().counts().lost), (false, 0));
    let sequences = it.sent.iter().map(|packet| u32::from_be_bytes(*packet.first_chunk().unwrap()));
    assert!(sequences.eq(0..it.sent.len() as u32));
}

#[test]
fn replayed_and_forged_packets_do_not_keep_a_dead_path_up() {
    let mut it = Loop::alive(2 * MS);
    let replays = it.sent.clone();
    it.trip = None;
    for _ in 0..100 {
        it.run(1);
        // Somebody who knows the time and the sequence number, and lacks only the last bit.
        let mut forged = it.sent.last().unwrap().clone();
        forged[11] ^= 1;
        let mut renumbered = replays.last().unwrap().clone();
        renumbered[..4].copy_from_slice(&forged[..4]);
        for packet in replays.iter().chain([&forged, &renumbered]) {
            assert!(!it.prober.handle_packet(packet, it.now));
        }
    }
    assert_eq!(it.take_changes(), [(State::Failed, 527 * MS)]);

    // Nor do probes that were held back, and are let through together.
    it.run(900);
    for packet in &it.sent[50..100] {
        it.prober.handle_packet(packet, it.now);
    }
    assert_eq!(it.session().state(), State::Failed);
}

#[test]
fn a_reflector_must_answer_in_stamp_mode_and_its_own_time_is_no_delay() {
    let mut it = Loop::new(2 * MS, true);
    it.run(5);
    assert_eq!(it.session().state(), State::Untried, "our own packet came back");
    // RFC 8762 figure 5, with no SSID. It was kept for 1/256 s.
    let times = hex("00000000 00000005 01000000 0001 0000 00000005 00000000");
    let reflection = [&times[..], &it.sent[0][..14], &hex("0000 ff000000")].concat();
    assert!(it.prober.handle_packet(&reflection, it.now));
    let delay = it.session().delay().unwrap().last;
    assert_eq!((it.session().state(), delay), (State::Alive, 5 * MS - 1000 * MS / 256));
}

#[test]
fn variation_is_the_mean_difference_between_neighbours() {
    let mut it = Loop::alive(2 * MS);
    for trip in [4 * MS, 2 * MS].repeat(100) {
        it.trip = Some(trip);
        it.run(10);
    }
    let delay = it.session().delay().unwrap();
    assert_eq!((delay.least, delay.most), (2 * MS, 4 * MS));
    assert!(delay.variation.abs_diff(2 * MS) < MS / 100 && delay.mean.abs_diff(3 * MS) < MS / 10);
}

fn frame(source: &str, destination: &str) -> Frame {
    Frame::udp(source.parse().unwrap(), destination.parse().unwrap()).unwrap()
}

#[test]
fn checksums_are_right_in_both_families() {
    let ends = [("192.0.2.1:50000", "192.0.2.4:862"), ("[2001:db8::1]:9", "[2001:db8::4]:862")];
    for ((source, destination), fill) in ends.into_iter().cycle().zip(0..=255) {
        let mut frame = frame(source, destination);
        let packet = SlicedPacket::from_ip(frame.around(&[fill; 44])).unwrap();
        let Some(TransportSlice::Udp(udp)) = &packet.transport else { panic!("{packet:?}") };
        let expected = match &packet.net {
            Some(NetSlice::Ipv4(ip)) => {
                let header = ip.header().to_header();
                assert_eq!(header.header_checksum, header.calc_header_checksum());
                udp.to_header().calc_checksum_ipv4(&header, udp.payload())
            }
            Some(NetSlice::Ipv6(ip)) => {
                udp.to_header().calc_checksum_ipv6(&ip.header().to_header(), udp.payload())
            }
            other => panic!("{other:?}"),
        };
        assert_eq!((udp.checksum(), udp.payload()), (expected.unwrap(), &[fill; 44][..]));
    }
}

#[test]
fn labels_and_segments_are_as_rfc_3032_and_rfc_8754_lay_them_out() {
    let mut labelled = frame("192.0.2.1:1", "192.0.2.1:1");
    labelled.push_labels(&[Label::new(0x11).unwrap()]);
    labelled.push_labels(&[0x22, 0x33].map(|label| Label::new(label).unwrap()));
    assert!(labelled.around(&[0; 44]).starts_with(&hex("00022cff 00033cff 00011dff 45")));

    let (source, sids) = ("::9".parse().unwrap(), ["::1", "::2"].map(|sid| sid.parse().unwrap()));
    let sid = |last: &str| "00".repeat(15) + last;
    let (one, two, nine) = (sid("01"), sid("02"), sid("09"));
    let cases = [
        (&sids[..], false, format!("00702bff {nine}{one} 04040401 01000000 {two}{one} 45")),
        (&sids[..], true, format!("00602bff {nine}{one} 04020401 00000000 {two} 45")),
        (&sids[..1], true, format!("004804ff {nine}{one} 45")),
    ];
    for (sids, is_reduced, expected) in cases {
        let mut frame = frame("192.0.2.1:1", "192.0.2.1:1");
        frame.push_segments(source, sids, is_reduced);
        assert!(frame.around(&[0; 44]).starts_with(&hex(&format!("6c000000 {expected}"))));
    }
}
