//! `decode` on raw bytes and hex text.

use crate::common::*;

/// Its name looks like hex in a dump's column of characters, and its Keepalives repeat a line.
fn conversation() -> Bytes {
    let keepalives = message(KEEPALIVE, &[]).repeat(16);
    [
        open(30, 120, &capabilities()),
        keepalives,
        circuit(&"ab cd ef 01 ".repeat(5)).lock(F).message(1),
    ]
    .concat()
}

fn joined(bytes: &[u8], form: impl Fn(&u8) -> String, separator: &str) -> String {
    bytes.iter().map(form).collect::<Vec<_>>().join(separator)
}

#[test]
fn raw_bytes_become_a_tree_or_json() {
    let tree = succeeded(decode(&[], &conversation()));
    assert_has(
        &tree,
        &["Open (", "keepalive=30", "PCInitiate (", "PATH-MODIFICATION", "16002, 16004"],
    );
    let messages: Value = succeeded(decode(&["--json"], &conversation())).parse().unwrap();
    assert_eq!(messages.as_array().unwrap().len(), 18);
    assert_fields(
        &messages[1],
        json!({ "message": "Keepalive", "offset": messages[0]["length"], "length": 4 }),
    );
}

#[test]
fn hex_reads_the_same_however_it_is_typed() {
    let bytes = conversation();
    let spaced = joined(&bytes, |byte| format!("{byte:02x}"), " ");
    for variant in [
        spaced.replace(' ', "").into_bytes(),
        spaced.replace(' ', ":").to_uppercase().into_bytes(),
        spaced.replace(' ', "-").into_bytes(),
        format!("0x{}", spaced.replace(' ', "")).into_bytes(),
        format!("# from the lab\n{spaced} // all of it\n").into_bytes(),
        joined(&bytes, |byte| format!("{byte:#x}"), ",\r\n").into_bytes(),
        joined(&bytes, |byte| format!("0X{byte:02X}"), ", ").into_bytes(),
        joined(&bytes, |byte| format!("\\x{byte:02x}"), "").into_bytes(),
        utf16(&format!("\u{FEFF}{spaced}"), u16::to_le_bytes),
    ] {
        assert_eq!(
            succeeded(decode(&[], &variant)),
            succeeded(decode(&[], &bytes)),
            "{}",
            text(&variant)
        );
    }
}

#[test]
fn every_tools_dump_reads_the_same() {
    let tools = [
        "xxd",
        "xxd -g1",
        "xxd -u -c 32 -g4",
        "xxd -p",
        "xxd -i",
        "xxd -o 4096",
        "hexdump -C",
        "hexdump",
        "hexdump -x",
        "od",
        "od -b",
        "od -x",
        "od -tx1",
        "od -tx4",
        "od -Ax -tx1z",
        "od -Ad -tx1",
        "od -An -v -tx1",
    ];
    // The last line is full, half full, and neither.
    for padding in 0..4 {
        let bytes = [conversation(), message(KEEPALIVE, &[]).repeat(padding)].concat();
        let expected = succeeded(decode(&[], &bytes));
        for tool in tools {
            let dump = succeeded(pipe("sh", &["-c", tool], &bytes));
            let output = decode(&[], dump.as_bytes());
            assert_eq!(text(&output.stdout) + &text(&output.stderr), expected, "{tool}\n{dump}");
        }
    }
}

#[test]
fn a_fault_is_named_with_its_byte_and_what_came_before_is_printed() {
    let keepalive = message(KEEPALIVE, &[]);
    for (rest, words) in [
        ("40020004", "PCEP version 2 at byte 4"),
        ("20020003", "message length 3 at byte 6"),
        ("200a0020 2010", "cut short at byte 10"),
        ("2007000c 0f100003 00000000", "at byte 10"),
    ] {
        let output = decode(&[], &[keepalive.clone(), hex(rest)].concat());
        assert_has(&text(&output.stdout), &["Keepalive"]);
        assert_has(&failed(output), &[words]);
    }
}

#[test]
fn bad_text_is_named_with_its_line() {
    for (input, words) in [
        ("", "no message in it"),
        ("20 02\n00 0g", "line 2"),
        ("20 02 00 4", "line 1"),
        ("0000  20 02 00 04\n0008  20 02 00 04", "line 2: the offset does not follow"),
        ("0000  20 02 00 04\n00o4  20 02 00 04", "line 2"),
        ("0000  20 02 00 04\n*\nffffffffffffffff", "line 3"),
        ("0000000 0220 0400 0220 0400 0220 0400 0220 0400\n*\n0000100", "hex or octal"),
    ] {
        assert_has(&failed(decode(&[], input.as_bytes())), &[words]);
    }
    assert_has(&failed(decode(&["--port", "4189"], b"20020004")), &["--port is for packets"]);
}

#[test]
fn the_code_points_come_from_a_configuration_whose_keys_need_not_be_readable() {
    let daemon = Daemon::new(
        "none",
        "codepoints.explicit-path-capability = 5\n[[pce]]\naddress = '::1'\nmd5-key-file = 'absent'",
    );
    let open = open(30, 120, &[tlv(16, &words(&[0x8000_0000 >> 5]))]);
    assert!(!succeeded(decode(&[], &open)).contains("explicit-path"));
    let config = daemon.path("config");
    assert_has(
        &succeeded(decode(&["--config", config.to_str().unwrap()], &open)),
        &["explicit-path"],
    );
}
