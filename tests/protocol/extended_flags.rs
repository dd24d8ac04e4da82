//! RFC 9357: the LSP-EXTENDED-FLAG TLV.

use crate::prelude::*;

#[test]
fn any_length_is_read_and_the_shortest_is_sent() {
    for length in [1, 2, 3, 100] {
        let mut value = vec![0; length];
        value[0] = flag::O;
        let report =
            Rig::up("").expect(gold().tlv(tlv(64, &words(&value))).path("24001"), "active");
        assert_carries(&report, &hex("00400004 08000000"));
    }
}

#[test]
fn unknown_bits_are_ignored_logged_and_never_echoed() {
    let mut rig = Rig::up("");
    let flags = tlv(64, &words(&[flag::O | 0x0400_0000, 0x1]));
    assert_carries(&rig.expect(gold().tlv(flags).path("24001"), "active"), &extended(flag::O));
    rig.assert_logged("unknown extended flag bits [5, 63]");
    let report = rig.expect(Ask::update(1).tlv(extended(0x07ff_ffff)).path("16004"), "active");
    assert_lacks_tlv(&report, 64, 4);
}

#[test]
fn bits_beyond_the_received_length_are_clear() {
    let config = "[capabilities]\nexplicit-path = true\n[codepoints]\nexplicit-path-flag = 40";
    let mut rig = Rig::up_with(config, &stateful(can::BASIC | can::EXPLICIT));
    let two_words = hex("00400008 00000000 00800000");
    assert_carries(&rig.expect(gold().tlv(two_words.clone()).path("16004"), "active"), &two_words);
    rig.expect(Ask::update(1).tlv(extended(0)).path("16004"), "active");
    assert!(!rig.lsp("gold").explicit);
}

#[test]
fn a_length_that_is_not_whole_words_is_a_malformed_object() {
    let mut rig = Rig::up("");
    for length in [0, 1, 2, 3, 5, 7] {
        rig.expect(gold().tlv(tlv(64, &vec![0; length])).path("16004"), "10/11");
    }
}
