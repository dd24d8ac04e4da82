//! `decode` on packets. The captures are drawn by hand, or written by Wireshark's tools.

use crate::common::*;

pub const ETHERNET: (u32, &str) = (1, "020000000001 020000000002 0800");
pub const SYN: u8 = 0x02;
const ACK: u8 = 0x10;

/// An IPv4 packet between these ports of 10.0.0.1.
pub fn packet([from, to]: [u32; 2], flags: u8, sequence: u32, payload: &[u8]) -> Bytes {
    let ip = words(&[0x4500_0028 + payload.len() as u32, 0, 0x4006_0000, 0x0A00_0001, 0x0A00_0001]);
    let tcp = words(&[from << 16 | to, sequence, 0, 0x5000_FFFF | u32::from(flags) << 16, 0]);
    [&ip, &tcp, payload].concat()
}

pub fn from_pce(sequence: u32, payload: &[u8]) -> Bytes {
    packet([4189, 50_000], ACK, sequence, payload)
}

pub fn pcap((link, header): (u32, &str), packets: &[Bytes]) -> Bytes {
    let record = |packet: &Bytes| {
        let frame = [&hex(header), &packet[..]].concat();
        [words(&[0, 0, frame.len() as u32, frame.len() as u32]), frame].concat()
    };
    [
        words(&[0xA1B2_C3D4, 0x0002_0004, 0, 0, 0xFFFF, link]),
        packets.iter().flat_map(record).collect(),
    ]
    .concat()
}

/// The messages by name and packet, and the complaint if there is one.
fn read(arguments: &[&str], input: &[u8]) -> (String, String) {
    let output = decode(&[&["--json"], arguments].concat(), input);
    assert_eq!(output.status.success(), output.stderr.is_empty());
    let messages: Vec<Value> = serde_json::from_slice(&output.stdout).unwrap_or_default();
    let name = |it: &Value| format!("{}#{}", it["message"].as_str().unwrap(), it["packet"]);
    (messages.iter().map(name).collect::<Vec<_>>().join(" "), text(&output.stderr))
}

fn whole(messages: &str) -> (String, String) {
    (messages.into(), String::new())
}

pub fn keepalive() -> Bytes {
    message(KEEPALIVE, &[])
}

/// Out of order, repeated, overlapping, and across the wrap of the sequence numbers.
fn tangle() -> Vec<Bytes> {
    let stream = [circuit("gold").message(1), keepalive()].concat();
    let first = u32::MAX - 9;
    let part = |range: std::ops::Range<usize>| {
        from_pce(first.wrapping_add(range.start as u32), &stream[range])
    };
    vec![
        packet([4189, 50_000], SYN | ACK, first - 1, &[]),
        part(30..stream.len()),
        part(0..7),
        packet([50_000, 4189], ACK, 1, &keepalive()),
        packet([80, 50_001], ACK, 1, b"HTTP/1.1 200 OK"),
        part(0..7),
        part(5..33),
    ]
}

const UNTANGLED: &str = "Keepalive#4 PCInitiate#7 Keepalive#7";

#[test]
fn tcp_is_reassembled_over_every_link_layer() {
    for link in [
        ETHERNET,
        (1, "020000000001 020000000002 8100 0007 0800"),
        (101, ""),
        (0, "02000000"),
        (113, "0000 0304 0006 0000000000000000 0800"),
        (276, "0800 0000 00000001 0304 00 06 0000000000000000"),
        (0x2400_0001, ETHERNET.1),
        (1, "020000000001 020000000002 88a8 0007 9100 0008 8100 0009 8100 000a 0800"),
        (1, "020000000001 020000000002 8847 03e82040 03e84140"),
        (1, "020000000001 020000000002 8847 03e84140 00000000 020000000001 020000000002 0800"),
        (1, "020000000001 020000000002 8864 1100 0001 0000 0021"),
        (1, "020000000001 020000000002 0100 aaaa03 000000 0800"),
        (9, "ff03 0021"),
        (104, "0f00 0800"),
        (239, "02000000 0500 0a00 00000000 0000 0900"),
        (239, "02000000 0005 000a 00000000 0000 0009"),
        (178, "4d474300 020000000001 020000000002 0800"),
        (178, "4d474382 0003 030101 02000000"),
        (51, "1100 0001 0000 0021"),
        (284, "020000000001 020000000002 40000001 0800"),
        (285, "020000000001 020000000002 dada0000 40000001 0800"),
    ] {
        assert_eq!(read(&[], &pcap(link, &tangle())), whole(UNTANGLED), "{link:?}");
    }
    let tree = succeeded(decode(&[], &pcap(ETHERNET, &tangle())));
    assert_has(&tree, &["#7 10.0.0.1:4189 > 10.0.0.1:50000  PCInitiate", "gold"]);
}

#[test]
fn a_segment_in_fragments_is_not_lost_in_silence() {
    let mut first_fragment = from_pce(5, &keepalive());
    first_fragment[6] = 0x20;
    let (messages, complaint) =
        read(&[], &pcap(ETHERNET, &[from_pce(1, &keepalive()), first_fragment]));
    assert_eq!(messages, "Keepalive#1 Keepalive#2");
    assert_has(&complaint, &["packet 2"]);
}

#[test]
fn a_session_is_found_in_a_tunnel() {
    let in_ipv6 = |next: u32, header: &str, inner: &Bytes| {
        let payload = [hex(header), inner.clone()].concat();
        let fixed = words(&[0x6000_0000, (payload.len() as u32) << 16 | next << 8 | 64]);
        [fixed, vec![0xFC; 32], payload].concat()
    };
    let ethernet = ETHERNET.1;
    for (tunnel, next, header) in [
        ("SRv6", 43, "0402 0400 0000 0000 fc000000000000000000000000000001".into()),
        ("GRE", 47, "2000 0800 00000007".into()),
        ("ERSPAN", 47, format!("1000 88be 00000001 1000000100000000 {ethernet}")),
        ("VXLAN", 17, format!("c000 12b5 0000 0000 0800000000000100 {ethernet}")),
    ] {
        let packets: Vec<_> = tangle().iter().map(|it| in_ipv6(next, &header, it)).collect();
        assert_eq!(read(&[], &pcap((101, ""), &packets)), whole(UNTANGLED), "{tunnel}");
    }
}

#[test]
fn a_pcapng_is_read_whatever_its_comments_and_its_other_interfaces() {
    let block = |kind: u32, fields: &[u32], rest: &[u8]| {
        let mut body = [&words(fields), rest].concat();
        body.resize(body.len().next_multiple_of(4), 0);
        let length = 12 + body.len() as u32;
        [words(&[kind, length]), body, words(&[length])].concat()
    };
    let latin_1 = |option: &str| hex(&format!("{option} 0002 5afc 0000 00000000"));
    let frame = |interface, frame: &[u8]| {
        let length = frame.len() as u32;
        let mut rest = frame.to_vec();
        rest.resize(frame.len().next_multiple_of(4), 0);
        block(6, &[interface, 0, 0, length, length], &[rest, latin_1("0001")].concat())
    };
    let file = [
        block(0x0A0D_0D0A, &[0x1A2B_3C4D, 1 << 16, u32::MAX, u32::MAX], &latin_1("0001")),
        block(1, &[253 << 16, 0xFFFF], &[]),
        block(1, &[101 << 16, 0xFFFF], &latin_1("0002")),
        frame(0, &[0; 32]),
        block(0x0BAD, &[7], &[]),
        frame(1, &from_pce(0, &keepalive())),
    ];
    assert_eq!(read(&[], &file.concat()), whole("Keepalive#2"));
}

#[test]
fn what_wireshark_and_tcpdump_make_of_a_capture_reads_the_same() {
    for tool in [
        "editcap -F pcapng - -",
        "editcap -F nsecpcap - -",
        "tshark -r - -x",
        "tcpdump -r - -n -X",
        "tcpdump -r - -n -v -XX",
        "tcpdump -r - -n -x",
    ] {
        let output = pipe("sh", &["-c", tool], &pcap(ETHERNET, &tangle()));
        assert_eq!(read(&[], &output.stdout), whole(UNTANGLED), "{tool}: {}", text(&output.stdout));
    }
}

#[test]
fn wiresharks_view_of_a_conversation_gives_one_direction_after_the_other() {
    let open = open(30, 120, &capabilities());
    let answer = packet([50_000, 4189], ACK, 1, &detour(1).message(1));
    let packets = [from_pce(0, &open[..26]), answer, from_pce(26, &open[26..])];
    let view = pipe("tshark", &["-r", "-", "-qz", "follow,tcp,hex,0"], &pcap(ETHERNET, &packets));
    assert_eq!(read(&[], &view.stdout), whole("Open#null PCUpd#null"), "{}", text(&view.stdout));
}

#[test]
fn another_port_is_found_by_its_open_or_by_the_flag() {
    let over_ipv6 = |payload: &[u8]| {
        pipe("sh", &["-c", "od -Ax -tx1 -v | text2pcap -q -6 ::1,::2 -T 9000,50000 - -"], payload)
            .stdout
    };
    assert_eq!(read(&[], &over_ipv6(&open(30, 120, &[]))), whole("Open#1"));
    assert_has(&read(&[], &over_ipv6(&keepalive())).1, &["no data of TCP port 4189; --port"]);
    assert_eq!(read(&["--port", "9000"], &over_ipv6(&keepalive())), whole("Keepalive#1"));
}

#[test]
fn a_second_connection_on_the_same_ports_starts_afresh() {
    let connection =
        |first| [packet([4189, 50_000], SYN, first, &[]), from_pce(first + 1, &keepalive())];
    let packets = [connection(5000), connection(100)].concat();
    assert_eq!(read(&[], &pcap(ETHERNET, &packets)), whole("Keepalive#2 Keepalive#4"));
}

#[test]
fn what_is_missing_is_named_and_the_rest_is_read() {
    let update = detour(1).message(1);
    let end = update.len() as u32;
    let cut = from_pce(0, &update)[..60].to_vec();
    let tls = [message(13, &[]), hex("160301")].concat();
    for (packets, messages, words) in [
        (
            vec![from_pce(0, &keepalive()), from_pce(12, &keepalive())],
            "Keepalive#1 Keepalive#2",
            "8 bytes were not captured at byte 4 of 10.0.0.1:4189",
        ),
        (
            vec![from_pce(6, &update[6..]), from_pce(end, &keepalive())],
            "Keepalive#2",
            "at byte 0 of",
        ),
        (
            vec![cut, from_pce(end, &keepalive())],
            "Keepalive#2",
            "the snapshot length cut packet 1 short",
        ),
        (vec![from_pce(0, &tls)], "StartTLS#1", "TLS hides the rest, which starts at byte 4"),
    ] {
        let (read, complaint) = read(&[], &pcap(ETHERNET, &packets));
        assert_eq!(read, messages);
        assert_has(&complaint, &[words]);
    }
}

#[test]
fn a_damaged_capture_is_an_error_and_never_a_panic() {
    let file = pcap(ETHERNET, &tangle());
    let (messages, complaint) = read(&[], &file[..file.len() - 1]);
    assert_eq!(messages, "Keepalive#4");
    assert_has(&complaint, &["cut short at byte"]);
    assert_has(&read(&[], &pcap((105, ""), &tangle())).1, &["link type IEEE802_11"]);

    let mut random = fastrand::Rng::with_seed(1);
    for file in [pipe("editcap", &["-F", "pcapng", "-", "-"], &file).stdout, file] {
        for _ in 0..100 {
            let mut damaged = file.clone();
            (0..4).for_each(|_| damaged[random.usize(..file.len())] = random.u8(..));
            let output = decode(&[], &damaged);
            assert!(matches!(output.status.code(), Some(0 | 1)), "{}", text(&output.stderr));
        }
    }
}
