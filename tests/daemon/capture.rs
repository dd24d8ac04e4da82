//! `decode` on packets. The captures are drawn by hand, or written by Wireshark's tools.

use crate::common::*;

const ETHERNET: (u32, &str) = (1, "020000000001 020000000002 0800");
const SYN: u8 = 0x02;
const ACK: u8 = 0x10;

/// An IPv4 packet between these ports of 10.0.0.1.
fn packet([from, to]: [u32; 2], flags: u8, sequence: u32, payload: &[u8]) -> Bytes {
    let ip = words(&[0x4500_0028 + payload.len() as u32, 0, 0x4006_0000, 0x0A00_0001, 0x0A00_0001]);
    let tcp = words(&[from << 16 | to, sequence, 0, 0x5000_FFFF | u32::from(flags) << 16, 0]);
    [&ip, &tcp, payload].concat()
}

fn from_pce(sequence: u32, payload: &[u8]) -> Bytes {
    packet([4189, 50_000], ACK, sequence, payload)
}

fn pcap((link, header): (u32, &str), packets: &[Bytes]) -> Bytes {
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

fn keepalive() -> Bytes {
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
    ] {
        assert_eq!(read(&[], &pcap(link, &tangle())), whole(UNTANGLED), "{link:?}");
    }
    let tree = succeeded(decode(&[], &pcap(ETHERNET, &tangle())));
    assert_has(&tree, &["#7 10.0.0.1:4189 > 10.0.0.1:50000  PCInitiate", "gold"]);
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
