//! The path protection (RFC 8745), disjoint (RFC 8800) and bidirectional (RFC 9059) associations,
//! and the E flag (RFC 9488).

use headend::AssociationFlag;
use headend::wire::Tlv;

use crate::prelude::*;

const L: u32 = 0x1;
const N: u32 = 0x2;
const SHORTEST: u32 = 0x8;
const T: u32 = 0x10;
const ONE_TO_N: u32 = 0x04 << 26;
const PROTECTING: u32 = 0x1;
const REVERSE: u32 = 0x1;
const CO_ROUTED: u32 = 0x2;

fn protection(id: u16, flags: u32) -> Bytes {
    group(1, id, &[tlv(38, &words(&[flags]))])
}

fn disjoint(id: u16, flags: u32) -> Bytes {
    group(2, id, &[tlv(46, &words(&[flags]))])
}

fn bidirectional(id: u16, flags: u32) -> Bytes {
    group(8, id, &[tlv(54, &words(&[flags]))])
}

fn leaving(mut group: Bytes) -> Bytes {
    group[7] |= 0x1;
    group
}

fn up(config: &str) -> Rig {
    Rig::up_with(config, &for_circuits())
}

fn to_one_place(name: &str) -> Ask {
    Ask::initiate(name, "10.0.0.4")
}

fn member(name: &str, group: Bytes) -> Ask {
    to_one_place(name).with(group).path("16")
}

fn update(id: u32, group: Bytes) -> Ask {
    Ask::update(id).with(group).path("16")
}

fn own(name: &str, groups: &str) -> String {
    format!("[[lsp]]\nname = '{name}'\nendpoint = '10.0.0.4'\nassociations = [{groups}]\n")
}

#[test]
fn groups_are_reported_before_the_policy_and_outlast_updates_and_restarts() {
    let mut rig = up("");
    let named_in_full = [tlv(30, &words(&[65_000])), tlv(31, &[1; 12]), tlv(46, &words(&[N | T]))];
    let groups =
        [bidirectional(1, CO_ROUTED), group(2, 7, &named_in_full), protection(3, ONE_TO_N)];
    let all = [groups.concat(), policy(10, "10.0.0.4", 100, 1)].concat();
    let ask = to_one_place("gold").with(policy(10, "10.0.0.4", 100, 1)).with(groups.concat());
    assert_carries(&rig.expect(ask.path("16"), "active"), &all);
    assert_carries(&rig.expect(Ask::update(1).path("17"), "active"), &all);
    rig.restart();
    assert_carries(&only(rig.pce(A).open_with(&for_circuits())), &all);
    // Without its global source and extended ID it is another group.
    rig.expect(member("other", disjoint(7, L)), "up");
    rig.expect(member("third", bidirectional(1, CO_ROUTED)), "26/17");
}

#[test]
fn a_type_needs_both_sides_but_protection_need_not_be_listed() {
    let mut rig = Rig::up(TWO_PCES);
    rig.expect(member("a", disjoint(1, L)), "26/1");
    rig.expect(member("a", bidirectional(1, 0)), "26/1");
    assert_carries(&rig.expect(member("a", protection(1, 0)), "active"), &protection(1, 0));
    assert_eq!(classes(&only(rig.pce(B).open())), [33, 32, 7, 8]);
    up("").expect(member("a", group(5, 1, &[])), "26/1");
    up("capabilities.associations = false").expect(member("a", protection(1, 0)), "26/1");
}

#[test]
fn pola_and_opendaylight_are_offered_neither_groups_nor_reverse_paths() {
    for profile in ["pola", "opendaylight"] {
        let open = Rig::new(&format!("{PCE_A}profile = '{profile}'")).pce(A).accept();
        assert_carries(&open, &tlv(35, &[0, 6]));
        assert!(!open.contains(&tlv(60, &hex("00100005"))));
    }
}

#[test]
fn r_leaves_a_group_and_every_pce_hears_of_it() {
    let mut rig = up(TWO_PCES);
    rig.pce(B).open_with(&for_circuits());
    let id =
        rig.create(member("a", [disjoint(1, L), disjoint(2, L), leaving(disjoint(3, L))].concat()));
    rig.pce(B).heard();
    rig.expect(update(id, leaving(group(2, 4, &[]))), "26/4");
    let report = rig.expect(update(id, leaving(group(2, 1, &[]))), "active");
    for report in [report, only(rig.pce(B).heard())] {
        assert_carries(&report, &[leaving(disjoint(1, L)), disjoint(2, L)].concat());
    }
    let report = rig.expect(update(id, leaving(group(2, 0xFFFF, &[]))), "active");
    assert_carries(&report, &leaving(disjoint(3, L)));
    assert!(rig.lsp("a").associations.is_empty());
    rig.expect(member("b", disjoint(2, N)), "up");
}

#[test]
fn reserved_ids_and_too_many_groups_or_members_are_refused() {
    let mut rig = up("");
    rig.expect(member("a", disjoint(0, L)), "10/11");
    rig.expect(member("a", disjoint(0xFFFF, L)), "10/11");
    rig.expect(member("a", (1..=9).flat_map(|id| disjoint(id, L)).collect()), "26/3");
    rig.create(member("0", disjoint(1, L)));
    (1..64).for_each(|name| _ = rig.expect(member(&name.to_string(), disjoint(1, L)), "up"));
    rig.expect(member("64", disjoint(1, L)), "26/2");
}

#[test]
fn a_faulty_range_of_ids_refuses_the_open() {
    let cases = [
        ("0000 0002 0000 0010", false),
        ("0000 0002 0001 0000", false),
        ("0000 0008 fff0 0010", false),
        ("0000 0002 0010 0010 0000 0002 0001 0010", false),
        ("0000 0002 0011 ffee 0000 0002 0001 0010 0000 0001 0000 0000", true),
    ];
    for (ranges, is_sound) in cases {
        let mut rig = Rig::new("");
        rig.pce(A).accept();
        let heard = rig.send(&open(0, 0, &[for_circuits(), vec![tlv(29, &hex(ranges))]].concat()));
        assert_eq!(heard.first().and_then(Heard::error), (!is_sound).then_some((1, 1)), "{ranges}");
    }
}

#[test]
fn each_faulty_disjoint_group_gets_its_error() {
    let mut rig = up("");
    rig.create(member("a", disjoint(1, L | T)));
    let with_objective = |code| group(2, 2, &[tlv(46, &words(&[L])), tlv(4, &[0, code, 0, 1])]);
    rig.expect(member("b", group(2, 1, &[])), "6/15");
    rig.expect(member("b", disjoint(1, L)), "26/6");
    rig.expect(member("b", with_objective(1)), "10/32");
    let report = rig.expect(member("b", disjoint(1, 0xFF00 | L | T | SHORTEST)), "up");
    assert_carries(&report, &disjoint(1, L | T | SHORTEST));
    assert_carries(&rig.expect(member("c", with_objective(15)), "up"), &tlv(4, &[0, 15]));
    rig.expect(update(1, disjoint(1, N)), "26/6");
}

#[test]
fn the_status_is_kept_with_its_path_and_never_sent() {
    let mut rig = up("");
    let status = group(2, 1, &[tlv(46, &words(&[L | N])), tlv(47, &words(&[L | T]))]);
    assert_lacks_tlv(&rig.expect(member("a", status), "active"), 47, 4);
    rig.restart();
    rig.pce(A).open_with(&for_circuits());
    assert_eq!(rig.lsp("a").associations[0].achieved, Some(vec![AssociationFlag::Link]));
    rig.expect(Ask::update(1).path("17"), "active");
    assert_eq!(rig.lsp("a").associations[0].achieved, None);
}

#[test]
fn each_faulty_protection_group_gets_its_error() {
    let mut rig = up("");
    rig.create(member("working", protection(1, ONE_TO_N)));
    let protecting = protection(1, ONE_TO_N | PROTECTING);
    let cases = [
        (Ask::initiate("b", "10.0.0.5").with(protecting.clone()).path("16"), "26/9"),
        (member("b", protection(1, 0x02 << 26 | PROTECTING)), "26/6"),
        (member("b", protection(1, ONE_TO_N)), "26/10"),
        (member("b", group(1, 1, &[])), "26/10"),
        (member("b", protection(2, 0x10 << 26)), "26/11"),
        (member("b", [protecting.clone(), protection(2, ONE_TO_N)].concat()), "26/6"),
        (member("b", protecting.clone()), "up"),
        (member("c", protecting.clone()), "26/10"),
    ];
    for (ask, expected) in cases {
        rig.expect(ask, expected);
    }
    rig.expect(Ask::delete(rig.lsp("b").plsp_id.0), "removed");
    rig.expect(member("c", protecting), "up");
}

#[test]
fn the_members_of_a_protection_group_are_one_tunnel() {
    let mut rig = up("");
    let identifiers =
        |ids| tlv(18, &[address("10.0.0.1"), hex(ids), hex("0a000001 0a000004")].concat());
    // S means nothing without P.
    let working = rig.expect(member("a", protection(5, ONE_TO_N | 0xF2)), "active");
    assert_carries(&working, &protection(5, ONE_TO_N));
    assert_carries(&working, &identifiers("0003 fffa"));
    let protecting = rig.expect(member("b", protection(5, ONE_TO_N | 0x3)), "up");
    assert_carries(&protecting, &protection(5, ONE_TO_N | 0x3));
    assert_carries(&protecting, &identifiers("0004 fffa"));
}

#[test]
fn a_working_lsp_need_not_name_the_protection_type() {
    let mut rig = up(&own("own", "{ type = 'protection', id = 2 }"));
    assert_carries(&rig.expect(update(1, group(1, 2, &[])), "active"), &protection(2, ONE_TO_N));
    assert_carries(&rig.expect(member("a", group(1, 1, &[])), "up"), &group(1, 1, &[]));
    rig.expect(member("b", protection(1, ONE_TO_N | PROTECTING)), "up");
}

#[test]
fn a_change_in_flight_counts_as_a_member() {
    let mut rig = up("");
    rig.create(to_one_place("a").path("16"));
    rig.expect(to_one_place("b").path("16"), "up");
    rig.plane.holds = true;
    assert!(rig.tell(update(1, protection(1, ONE_TO_N))).is_empty());
    rig.expect(update(2, protection(1, ONE_TO_N)), "26/10");
}

#[test]
fn each_faulty_bidirectional_group_gets_its_error() {
    let mut rig = up("dataplane = 'host'");
    let twice = group(8, 1, &[tlv(54, &words(&[0xF0 | CO_ROUTED])), tlv(54, &words(&[REVERSE]))]);
    assert_carries(&rig.expect(member("a", twice), "active"), &bidirectional(1, CO_ROUTED));
    let rsvp = to_one_place("b").with(bidirectional(2, 0)).with(ero(&[ipv4_hop("10.0.0.4")]));
    let cases = [
        (update(1, bidirectional(2, 0)), "26/14"),
        (Ask { setup_type: 0, ..rsvp }, "26/16"),
        (member("b", bidirectional(1, CO_ROUTED)), "26/17"),
        (member("b", bidirectional(1, REVERSE)), "26/18"),
        (member("b", bidirectional(1, REVERSE | CO_ROUTED)), "26/19"),
        (Ask::initiate("b", "10.0.0.1").with(bidirectional(1, REVERSE)).path("16"), "26/7"),
        (update(1, [bidirectional(2, REVERSE), leaving(bidirectional(1, 0))].concat()), "active"),
    ];
    for (ask, expected) in cases {
        rig.expect(ask, expected);
    }
}

#[test]
fn an_own_lsp_asks_with_its_groups_and_takes_the_status_from_the_reply() {
    let groups = "{ type = 'bidirectional', id = 1, flags = ['co-routed'] },
                  { type = 'disjoint', id = 7, flags = ['node', 'strict'] }";
    let mut rig = Rig::new(&format!("{}delegate = false\n{TWO_PCES}", own("own", groups)));
    // Strict disjointness is not asked of a PCE that cannot be told of it.
    assert_eq!(only(rig.pce(B).open()).kind, PCRPT);
    let heard = rig.pce(A).open_with(&for_circuits());
    assert_eq!((heard.len(), heard[1].kind), (2, PCREQ));
    let expected = [bidirectional(1, CO_ROUTED), disjoint(7, N | T)].concat();
    heard.iter().for_each(|heard| assert_carries(heard, &expected));
    assert_carries(&heard[1], &rp(0x30, 1));

    let status = group(2, 7, &[tlv(46, &words(&[N | T])), tlv(47, &words(&[N]))]);
    rig.send(&message(PCREP, &[rp(0, 1), status, disjoint(9, L), ero(&[label(16)])]));
    let groups = rig.lsp("own").associations;
    assert_eq!((groups.len(), &groups[1].achieved), (2, &Some(vec![AssociationFlag::Node])));
}

#[test]
fn a_pce_adds_to_the_configured_groups_and_does_not_change_them() {
    let mut rig = up(&own("own", "{ type = 'disjoint', id = 7, flags = ['node'] }"));
    rig.expect(update(1, disjoint(7, L)), "26/5");
    rig.expect(update(1, leaving(disjoint(7, N))), "26/5");
    rig.expect(update(1, [disjoint(7, N), disjoint(8, L)].concat()), "active");
    assert_eq!(rig.lsp("own").associations.len(), 2);
    let from_us =
        Ask::new(PCINITIATE, 0).tlv(tlv(17, b"b")).with(end_points("10.0.0.1", "10.0.0.5"));
    rig.expect(from_us.with(disjoint(7, L)).path("16"), "26/6");
    rig.pce(A).hang_up();
    rig.wait(700);
    assert_eq!(rig.lsp("own").associations.len(), 1);
}

#[test]
fn one_reload_changes_a_whole_group() {
    let part = |flags| format!("{{ type = 'protection', id = 1, flags = [{flags}] }}");
    let pair = |a, b| own("a", &part(a)) + &own("b", &part(b));
    let mut rig = up(&pair("", "'protecting'"));
    let error = headend::Config::parse(&pair("", "")).unwrap_err().to_string();
    assert!(error.contains("\"a\" is in path-protection group 1 too"), "{error}");
    rig.reconfigure(&pair("'protecting'", "")).unwrap();
    assert_eq!(rig.lsp("a").associations[0].membership.flags, [AssociationFlag::Protecting]);
    assert_eq!(rig.lsp("b").associations[0].membership.flags, []);
    rig.heard();
    rig.reconfigure(&(own("a", &part("'protecting'")) + &own("b", ""))).unwrap();
    assert_carries(&rig.heard()[1], &leaving(protection(1, ONE_TO_N)));
}

#[test]
fn a_faulty_group_in_the_configuration_is_named() {
    let cases = [
        ("{ type = 'disjoint', id = 0 }", "ID 0 is reserved"),
        ("{ type = 'disjoint', id = 1, flags = ['reverse'] }", "no flag of a disjoint group"),
        ("{ type = 'disjoint', id = 1, protection-type = 4 }", "of the type protection"),
        ("{ type = 'disjoint', id = 1 }, { type = 'disjoint', id = 1 }", "listed twice"),
        ("{ type = 'protection', id = 1, protection-type = 64 }", "six bits"),
        ("{ type = 'protection', id = 1, protection-type = 8 }", "1+1-unidirectional"),
        ("{ type = 'protection', id = 1, flags = ['secondary'] }", "only a `protecting`"),
        ("{ type = 'bidirectional', id = 1 }, { type = 'bidirectional', id = 2 }", "in one"),
    ];
    for (groups, expected) in cases {
        let error = headend::Config::parse(&own("own", groups)).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn e_is_the_pces_on_its_own_lsps_and_ours_on_ours() {
    let with_flags = |flags: u32| object(9, 1, &[words(&[0, 0, 0, 0x0707_0000 | flags << 8])]);
    let mut rig =
        up(&format!("{}local-protection = true\nenforce-protection = true", own("own", "")));
    assert_carries(&rig.expect(update(1, with_flags(0x1)), "active"), &with_flags(0x3));
    assert!(rig.plane.paths[&headend::PlspId(1)].enforce_protection);

    let report = rig.expect(member("theirs", with_flags(0x2)), "up");
    assert_carries(&report, &with_flags(0x2));
    assert!(rig.lsp("theirs").constraints[0].description.ends_with("unprotected mandatory"));
    rig.expect(update(2, with_flags(0)), "up");
    assert!(!rig.lsp("theirs").attributes.enforce_protection);
}

/// The Tunnel ID and the LSP-ID.
fn identifiers(report: &Heard) -> (u16, u16) {
    let ids = report.request.lsp_tlvs().iter().find_map(|tlv| match tlv {
        Tlv::Ipv4Identifiers(ids) => Some((ids.tunnel_id, ids.lsp_id)),
        _ => None,
    });
    ids.unwrap()
}

/// RFC 8697 6.3.1, RFC 8745 3.1 and 4.1.
#[test]
fn a_pce_that_does_not_list_protection_finds_its_group_in_the_next_synchronization() {
    let mut rig = Rig::up("");
    assert_carries(
        &rig.expect(member("a", protection(1, ONE_TO_N)), "active"),
        &protection(1, ONE_TO_N),
    );
    rig.pce(A).hang_up();
    let report = only(rig.pce(A).open());
    assert_eq!(report.request.associations().count(), 1);
}

/// RFC 8697 5.1.
#[test]
fn the_range_of_a_type_that_we_do_not_offer_is_ignored() {
    let mut rig = Rig::new("capabilities.associations = false");
    rig.pce(A).accept();
    let tlvs = [for_circuits(), vec![tlv(29, &hex("0000 0002 0000 0010"))]].concat();
    assert_eq!(rig.send(&open(0, 0, &tlvs)).first().and_then(Heard::error), None);
}

/// RFC 8697 6.1.
#[test]
fn r_on_the_policy_association_of_an_initiation_is_ignored() {
    let mut association = policy(10, "10.0.0.4", 100, 1);
    association[7] |= 0x1;
    up("").expect(member("a", association), "active");
}

#[test]
fn a_pce_without_the_disjoint_type_does_not_take_a_strict_member_by_its_name() {
    let mut rig = up(TWO_PCES);
    rig.pce(B).open();
    let id = rig.create(member("gold", disjoint(1, N | T)));
    rig.expect(give_back(id), "active");
    rig.pce(B).expect(take_over(id), "24/1");
    rig.pce(B).expect(gold().path("17"), "23/1");
    assert_eq!((rig.delegate("gold"), rig.plane.forwarding("10.0.0.4").as_str()), (None, "16"));
}

#[test]
fn a_pce_that_first_uses_protection_hears_of_the_members_that_there_are() {
    let mut rig = Rig::new(&own("own", "{ type = 'protection', id = 1 }"));
    let before = identifiers(&only(rig.pce(A).open()));
    let heard = rig.tell(member("b", protection(1, ONE_TO_N | PROTECTING)));
    let again = heard.iter().find(|it| it.name() == "own").unwrap();
    assert_carries(again, &protection(1, ONE_TO_N));
    assert_eq!(identifiers(again), before);
}

#[test]
fn lsps_without_a_source_are_held_to_the_groups_that_have_our_address() {
    let groups = "{ type = 'disjoint', id = 7, flags = ['node'] }, { type = 'protection', id = 1 }";
    let mut rig = up(&own("own", groups));
    rig.expect(member("b", disjoint(7, L)), "26/6");
    rig.expect(member("b", protection(1, ONE_TO_N)), "26/10");
}

#[test]
fn one_configured_group_has_one_source_on_the_wire() {
    let group = "{ type = 'disjoint', id = 7, flags = ['node'] }";
    let ipv6 = own("b", group).replace("10.0.0.4", "fc00::4");
    let lsps = [own("a", group), ipv6, own("c", group) + "source = '10.0.0.2'"].concat();
    let mut rig = Rig::new(&format!("addresses = ['10.0.0.1', 'fc00::1']\n{lsps}"));
    let reports = rig.pce(A).open_with(&for_circuits());
    assert_eq!(reports.len(), 3);
    reports.iter().for_each(|report| assert_carries(report, &disjoint(7, N)));
}

#[test]
fn a_reload_counts_the_groups_that_a_pce_gave_to_our_own_lsps() {
    let mut rig = up(&own("a", ""));
    rig.expect(update(1, disjoint(7, L)), "active");
    let at_odds = own("b", "{ type = 'disjoint', id = 7, flags = ['node'] }");
    rig.reconfigure(&(own("a", "") + &at_odds)).unwrap();
    assert!(!rig.has_lsp("b"));
    rig.expect(Ask::update(1).path("17"), "active");
}

/// RFC 8231 7.3.1.
#[test]
fn no_two_lsps_with_the_same_ends_have_the_same_identifiers() {
    let mut rig = up("");
    let mut of_the_pce = protection(0xFFFE, ONE_TO_N);
    of_the_pce[12..16].copy_from_slice(&address("192.0.2.100"));
    let all = [
        rig.expect(gold().path("16"), "active"),
        rig.expect(member("a", protection(0xFFFE, ONE_TO_N)), "up"),
        rig.expect(member("b", of_the_pce), "up"),
    ];
    assert_eq!(all.map(|report| identifiers(&report)), [(1, 1), (1, 4), (1, 5)]);
}

#[test]
fn an_lsp_that_joins_or_leaves_a_protection_group_leaves_no_path_behind_at_any_pce() {
    let mut rig = up(TWO_PCES);
    rig.create(gold().path("16"));
    rig.pce(B).open_with(&for_circuits());
    let (plain, in_group, joined) = ((1, 1), (0xFFFE, 3), protection(1, ONE_TO_N));
    for (group, from, to) in [(joined.clone(), plain, in_group), (leaving(joined), in_group, plain)]
    {
        for heard in [rig.pce(A).tell(update(1, group)), rig.pce(B).heard()] {
            assert_eq!(outcomes(&heard), ["removed", "active"]);
            assert_eq!(Vec::from_iter(heard.iter().map(identifiers)), [from, to]);
        }
    }
}

#[test]
fn an_update_does_not_turn_protection_mandatory_into_unprotected_mandatory() {
    let mut rig = up(&(own("own", "") + "local-protection = true\nenforce-protection = true"));
    rig.expect(Ask::update(1).path("16").lock(F), "active");
    let attributes = rig.lsp("own").attributes;
    assert!(attributes.local_protection && attributes.enforce_protection);
}

#[test]
fn a_template_is_in_no_group_that_only_one_of_its_lsps_could_join() {
    let parse = |kind| {
        let groups = format!("associations = [{{ type = '{kind}', id = 1 }}]");
        headend::Config::parse(&format!("[[on-demand]]\ncolor = 1\n{groups}"))
    };
    parse("disjoint").unwrap();
    for kind in ["protection", "bidirectional"] {
        assert!(parse(kind).unwrap_err().to_string().contains("only a disjoint group"));
    }
}
