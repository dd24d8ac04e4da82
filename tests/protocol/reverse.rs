//! draft-ietf-pce-multipath-14 4.5: reverse paths.

use crate::prelude::*;

const R: u32 = 0x8;
const LINK: u32 = 0x2;
const OWN: &str = "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.4'\npath = '24012 24024'\n";

fn list(flags: u32, id: u32, opposites: &[u32], path: &str) -> Bytes {
    list_of_hops(flags, id, opposites, &segments(path))
}

/// PATH-ATTRIB with a MULTIPATH-OPPDIR-PATH for each of `opposites`, and its ERO.
fn list_of_hops(flags: u32, id: u32, opposites: &[u32], hops: &[Bytes]) -> Bytes {
    let tlvs: Vec<_> = opposites.iter().map(|id| tlv(63, &words(&[0, *id]))).collect();
    [object(45, 1, &[words(&[flags, id]), tlvs.concat()]), ero(hops)].concat()
}

fn pair(forward: &str, reverse: &str) -> Bytes {
    pair_of_hops(forward, &segments(reverse))
}

fn pair_of_hops(forward: &str, reverse: &[Bytes]) -> Bytes {
    [list(0, 1, &[2], forward), list_of_hops(R, 2, &[1], reverse)].concat()
}

fn up(config: &str) -> Rig {
    Rig::up_with(config, &for_circuits())
}

/// The reverse paths of each list, as the data plane has them.
fn installed(rig: &Rig, id: u32) -> Vec<String> {
    let text =
        |hops: &[headend::Hop]| Vec::from_iter(hops.iter().map(|it| it.to_string())).join(" ");
    let lists = rig.plane.paths[&headend::PlspId(id)].path.iter();
    lists.map(|list| Vec::from_iter(list.reverse_paths().map(text)).join(" | ")).collect()
}

#[test]
fn the_drafts_example_is_installed_reported_and_stored() {
    let mut rig = up("");
    let lists = [
        list(0, 1, &[3], "16"),
        list(0, 2, &[4], "17"),
        list(R, 3, &[1], "26"),
        list(R, 4, &[2], "27"),
    ];
    let report = rig.expect(gold().with(lists.concat()), "active");
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "16 | 17");
    assert_eq!(installed(&rig, 1), ["26", "27"]);
    let expected = hex("
        2d120020 00000002 00000001 003d0004 00000001 003f0008 00000000 00000003 0712000c 24080009 00010000
        2d120020 00000002 00000002 003d0004 00000001 003f0008 00000000 00000004 0712000c 24080009 00011000
        2d120018 0000000a 00000003 003f0008 00000000 00000001 0712000c 24080009 0001a000
        2d120018 0000000a 00000004 003f0008 00000000 00000002 0712000c 24080009 0001b000");
    assert_carries(&report, &expected);
    rig.restart();
    assert_eq!(installed(&rig, 1), ["26", "27"]);
    assert_carries(&only(rig.pce(A).open_with(&for_circuits())), &expected);
}

#[test]
fn the_mapping_may_be_many_to_many_partial_or_evident() {
    let mut rig = up("");
    let id = rig.create(gold().with(list(0, 0, &[], "16")).with(list(R, 0, &[], "26")));
    assert_eq!(installed(&rig, id), ["26"]);
    let lists = [
        list(R, 7, &[1, 2], "26"),
        list(0, 1, &[7, 8], "16"),
        list(0, 2, &[7], "17"),
        list(0, 3, &[0], "18"),
        list(R, 8, &[1], "27"),
        list(R, 9, &[0], "28"),
    ];
    let report = rig.expect(Ask::update(id).with(lists.concat()), "active");
    assert_eq!(installed(&rig, id), ["26 | 27", "26", ""]);
    assert_carries(&report, &list(R | 2, 7, &[1, 2], "26"));
    rig.expect(Ask::update(id).path("16"), "active");
    assert_eq!(installed(&rig, id), [""]);
}

#[test]
fn a_longer_tlv_is_read_and_eight_bytes_are_sent() {
    let attrib =
        |flags, id, value: &[u32]| object(45, 1, &[words(&[flags, id]), tlv(63, &words(value))]);
    let ask = |value: &[u32]| {
        gold().with(attrib(0, 1, value)).path("16").with(attrib(R, 2, &[LINK, 1])).path("26")
    };
    let mut rig = up("");
    rig.expect(ask(&[2]), "10/11");
    let report = rig.expect(ask(&[0xFFFF_FFFC | LINK, 2, 0, 0]), "active");
    assert_carries(&report, &tlv(63, &words(&[LINK, 2])));
    assert_lacks_tlv(&report, 63, 16);
}

#[test]
fn each_faulty_reverse_path_gets_its_error() {
    let mut rig = up("");
    let many: Vec<_> = (0..33).map(|_| list(R, 0, &[], "26")).collect();
    let cases = [
        ([list(0, 1, &[9], "16"), list(R, 2, &[], "26")], "19/37"),
        ([list(0, 1, &[2], "16"), list(R, 2, &[], "26")], "19/37"),
        ([list(0, 1, &[2], "16"), list(0, 2, &[1], "26")], "19/37"),
        ([list(0, 0, &[2], "16"), list(R, 2, &[0], "26")], "19/37"),
        ([list(0, 1, &[], "16"), list(R, 1, &[], "26")], "10/38"),
        ([list(R, 1, &[], "16"), list(R, 2, &[], "26")], "6/9"),
        ([pair("16", ""), vec![]], "24/1"),
        ([pair("16", "3"), vec![]], "10/2"),
        ([pair("16", "fc00::1"), vec![]], "21/2"),
        ([list(0, 0, &[], "16"), many.concat()], "24/1"),
    ];
    for (lists, expected) in cases {
        rig.expect(gold().with(lists.concat()), expected);
    }
    assert!(!rig.has_lsp("gold"));
    Rig::up("").expect(gold().with(pair("16", "26")), "19/36");
    up("capabilities.reverse-path = false").expect(gold().with(pair("16", "26")), "19/36");
}

#[test]
fn a_lock_holds_the_reverse_path() {
    let mut rig = up("");
    let id = rig.create(gold().path("16").lock(F));
    let update = |lists| Ask::update(id).with(lists);
    rig.expect(update(pair("16", "26 27")), "active");
    for moved in ["26", "26 28", "26 27 28"] {
        rig.expect(update(pair("16", moved)), "19/35");
    }
    let two = [list(0, 1, &[2, 3], "16"), list(R, 2, &[1], "26 27"), list(R, 3, &[1], "28")];
    rig.expect(update(two.concat()), "19/35");
    assert_carries(&rig.expect(Ask::update(id).path("16"), "active"), &ero(&segments("26 27")));
    rig.expect(Ask::update(id).path(""), "down");
    rig.restart();
    rig.pce(A).open_with(&for_circuits());
    rig.expect(update(pair("16", "28")), "19/35");
    rig.expect(Ask::update(id).path("16"), "active");
    assert_eq!(installed(&rig, id), ["26 27"]);
    rig.expect(Ask::update(id).path("16").with(lspa(&[])), "active");
    rig.expect(update(pair("16", "28")), "active");
    assert_eq!(installed(&rig, id), ["28"]);
}

#[test]
fn a_pce_gives_no_first_reverse_path_to_a_locked_path_that_would_be_probed_along_it() {
    for (mode, outcome) in [("loopback", "19/35"), ("stamp", "going-up")] {
        let mut rig = up(&format!("[liveness]\nmode = '{mode}'"));
        let id = rig.expect(gold().path("16").lock(F), "going-up").plsp_id();
        rig.expect(Ask::update(id).with(pair("16", "26")), outcome);
    }
}

#[test]
fn a_locked_reverse_adjacency_may_get_another_sid() {
    let mut rig = up("");
    let ask = |ask: Ask, hop| {
        ask.with(list(0, 0, &[], "16")).with(object(45, 1, &[words(&[R, 0])])).with(ero(&[hop]))
    };
    let id = rig.create(ask(gold(), adjacency(24_001, 1)).lock(F));
    rig.expect(ask(Ask::update(id), adjacency(25_001, 1)), "active");
    rig.expect(ask(Ask::update(id), adjacency(25_001, 2)), "19/35");
    assert_eq!(installed(&rig, id), ["25001@10.0.1.1-10.0.1.2"]);
}

#[test]
fn an_own_reverse_path_is_told_only_where_it_was_negotiated() {
    let mut rig =
        Rig::new(&format!("{OWN}reverse-path = '24042 24021'\ndelegate = true\n{TWO_PCES}"));
    let report = only(rig.pce(A).open());
    assert_eq!(report.request.eros().count(), 1);
    assert_lacks_tlv(&report, 63, 8);
    let report = only(rig.pce(B).open_with(&for_circuits()));
    assert_carries(&report, &list(R | 2, 2, &[1], "24042 24021"));
    // A has not heard of it, and so cannot repeat it.
    rig.expect(Ask::update(1).path("24012 24024"), "active");
    assert_eq!(installed(&rig, 1), ["24042 24021"]);
    rig.expect(Ask::update(1).path("24013 24034"), "active");
    assert_eq!(installed(&rig, 1), [""]);
}

#[test]
fn an_edit_neither_moves_nor_removes_a_locked_reverse_path() {
    let config = |reverse: &str| format!("{OWN}lock = 'force'\nreverse-path = '{reverse}'");
    let mut rig = up(&config("24042 24021"));
    for edit in ["24043 24031", ""] {
        let error = rig.reconfigure(&config(edit)).unwrap_err().to_string();
        assert!(error.contains("is locked") && error.contains("reverse path"), "{error}");
    }
    assert_eq!(installed(&rig, 1), ["24042 24021"]);
}

#[test]
fn a_reply_and_a_stitched_path_keep_their_reverse_paths() {
    let mut rig =
        up("[[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\ndelegate = false\nbinding-sid = 5000");
    rig.send(&message(PCREP, &[rp(0, 1), pair("16", "26")]));
    assert_eq!(installed(&rig, 1), ["26"]);
    let id = rig.create(gold().with(pair("5000 17", "27 26")));
    assert_eq!(
        (rig.plane.forwarding("10.0.0.4"), installed(&rig, id)),
        ("16 17".into(), vec!["27 26".into()])
    );
}

#[test]
fn a_faulty_key_is_named() {
    let cases = [
        ("reverse-path = '16 | 17'", "one reverse path for each"),
        ("reverse-path = '16 *2'", "no weight"),
        ("reverse-path = 'fc00::1'", "in the reverse path"),
        ("[[lsp]]\nname = 'b'\nendpoint = '10.0.0.4'\nreverse-path = '16'", "way back of a `path`"),
        ("liveness.interval = '3ms'", "from 3.3ms"),
        ("liveness.multiplier = 0", "from 1 to 255"),
    ];
    for (key, expected) in cases {
        let error = headend::Config::parse(&format!("{OWN}{key}")).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn what_a_lock_keeps_counts_against_the_limit() {
    let mut rig = up("");
    let id = rig.create(gold().with(pair("16", "26")).with(list(0, 3, &[], "17")).lock(F));
    let ids = Vec::from_iter(10..42);
    let reverses = ids.iter().flat_map(|id| list(R, *id, &[3], &(id + 100).to_string()));
    let lists = [list(0, 1, &[], "16"), list(0, 3, &ids, "17"), reverses.collect()];
    rig.pce(A).expect_unacceptable(Ask::update(id).with(lists.concat()));
}

#[test]
fn random_updates_never_move_a_locked_reverse_path_and_what_is_kept_is_restored() {
    let (mut accepted, mut blocked) = (0, 0);
    for seed in seeds(40) {
        let (mut rig, mut rng) = (up(""), fastrand::Rng::with_seed(seed));
        let id = rig.create(gold().with(pair("16", "26")).with(list(0, 3, &[], "17")).lock(F));
        let mut second = String::new();
        for _ in 0..30 {
            let mut ids = [1, 2, 3, 4];
            rng.shuffle(&mut ids);
            let mut lists = Vec::new();
            for (forward, ids) in ["16", "17"].into_iter().zip(ids.chunks(2)) {
                match rng.choice(["", "26", "26", "27"]).unwrap() {
                    "" => lists.push(list(0, ids[0] * rng.u32(..2), &[], forward)),
                    back => lists.extend([
                        list(0, ids[0], &[ids[1]], forward),
                        list(R, ids[1], &[ids[0]], back),
                    ]),
                }
            }
            rng.shuffle(&mut lists);
            match rig.tell(Ask::update(id).with(lists.concat()))[0].outcome().as_str() {
                "active" => accepted += 1,
                outcome => {
                    assert_eq!(outcome, "19/35");
                    blocked += 1;
                }
            }
            if rng.u8(..4) == 0 {
                rig.restart();
                rig.pce(A).open_with(&for_circuits());
            }
            let mut held = installed(&rig, id);
            if rig.plane.forwarding("10.0.0.4") == "17 | 16" {
                held.reverse();
            }
            assert!(held[0] == "26" && (second.is_empty() || held[1] == second), "{held:?}");
            second = held.remove(1);
        }
    }
    assert!(accepted > 200 && blocked > 200, "{accepted} accepted, {blocked} blocked");
}

/// An SR-MPLS segment over the link from 10.0.LINK.1 to 10.0.LINK.2, whose SID is an index.
fn adjacency_index(index: u32, link: u8) -> Bytes {
    subobject(36, &[hex("3000"), words(&[index]), vec![10, 0, link, 1, 10, 0, link, 2]])
}

/// The same link, with no SID.
fn bare_adjacency(link: u8) -> Bytes {
    subobject(36, &[hex("3004"), vec![10, 0, link, 1, 10, 0, link, 2]])
}

#[test]
fn a_reverse_path_of_which_only_some_indexes_resolve_is_restored() {
    let mut rig = up("[sr-mpls]\nsrgb = [16000, 23999]");
    rig.create(gold().with(pair_of_hops("16004", &[adjacency_index(1, 4), index(1)])).lock(F));
    rig.restart();
    assert!(rig.has_lsp("gold"));
}

#[test]
fn a_reverse_path_of_which_only_some_nais_resolve_is_restored() {
    let mut rig = up("[[sr-mpls.nai]]\nnai = '10.0.0.2'\nlabel = 16002");
    let by_name = |node| subobject(36, &[hex("1004"), address(node)]);
    rig.create(gold().with(pair_of_hops("16004", &[by_name("10.0.0.2"), by_name("10.0.0.1")])));
    rig.restart();
    assert!(rig.has_lsp("gold"));
}

#[test]
fn a_locked_reverse_path_does_not_lose_its_sid() {
    let mut rig = up("[liveness]\nmode = 'loopback'");
    let ask = gold().with(pair_of_hops("16", &[adjacency(24_001, 1)])).lock(F);
    let id = rig.expect(ask, "going-up").plsp_id();
    rig.expect(Ask::update(id).with(pair_of_hops("16", &[bare_adjacency(1)])), "19/35");
    assert_eq!(installed(&rig, id), ["24001@10.0.1.1-10.0.1.2"]);
}

#[test]
fn a_locked_path_stitched_into_two_lists_still_reports_its_reverse_path() {
    let inner =
        "[[lsp]]\nname = 'inner'\nendpoint = '10.0.0.9'\npath = '16 | 17'\nbinding-sid = 5000";
    let mut rig = up(inner);
    let id = rig.create(gold().with(pair("5000 18", "27 26")).lock(F));
    let report = rig.expect(Ask::update(id).path("5000 18"), "active");
    assert_eq!(installed(&rig, id), ["27 26"; 2]);
    assert_eq!(report.path(), "5000 18 | 27 26");
}

#[test]
fn a_reply_with_only_a_reverse_path_is_no_path_and_is_asked_again() {
    let mut rig = up("[[lsp]]\nname = 'own'\nendpoint = '10.0.0.4'\ndelegate = false");
    rig.send(&message(PCREP, &[rp(0, 1), pair("", "26")]));
    rig.wait(3600);
    assert!(rig.heard().iter().any(|heard| heard.kind == PCREQ));
}

#[test]
fn the_status_outlasts_an_update_that_leaves_the_locked_path_as_it_is() {
    let mut rig = up("");
    let status = group(2, 1, &[tlv(46, &words(&[0x2])), tlv(47, &words(&[0x2]))]);
    let id = rig.create(gold().with(status).with(pair("16", "26")).lock(F));
    rig.expect(Ask::update(id).path("16"), "active");
    assert!(rig.lsp("gold").associations[0].achieved.is_some());
}

#[test]
fn the_nais_that_a_lock_remembers_of_reverse_paths_still_fit_a_record() {
    let hop = |has_nai| if has_nai { label_with_nai(26, 6, &[vec![1; 40]]) } else { label(26) };
    // The first `count` of 12 lists have a reverse path, and only the newest of those has NAIs.
    let lists = |count: u32| {
        let list = |id: u32| {
            let opposite = if id <= count { id + 100 } else { 0 };
            let forward = list_of_hops(0, id, &[opposite], &[label(16 + id)]);
            let reverse = list_of_hops(R, id + 100, &[id], &vec![hop(id == count); 130]);
            [forward, if id <= count { reverse } else { Vec::new() }].concat()
        };
        (1..=12).flat_map(list).collect()
    };
    let mut rig = up("");
    let id = rig.create(gold().with(lists(0)).lock(F));
    (1..=12).for_each(|count| _ = rig.tell(Ask::update(id).with(lists(count))));
    rig.restart();
    assert!(rig.has_lsp("gold"));
}
