//! Wireshark's dissector as a second reader of everything that we send.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::prelude::*;
use crate::support::daemon::text;

/// Each message, with `field=values` for what tshark must read in it.
type Samples = Vec<(Heard, &'static str)>;

/// What Wireshark 4.0 says of every IPV6-LSP-IDENTIFIERS TLV: it has RFC 8231's 16-byte extended
/// tunnel ID as a 64-bit field.
const OWN_FAULT: &str = "Trying to fetch an unsigned integer with length 16";
/// It may be older than SRv6, PATH-ATTRIB or generalized END-POINTS.
const NOVELTIES: [&str; 4] = [
    "Non defined subobject",
    "Unknown object",
    "PCEP Object BODY non defined",
    "UNKNOWN Type Object",
];

fn openings() -> Samples {
    let mut rig =
        Rig::new(&format!("[capabilities]\ngmpls = true\n{PCE_A}peer-keepalive = [10, 40]"));
    let ours = rig.pce(A).accept();
    let proposal = only(rig.send(&open(1, 4, &[])));
    let marker = only(rig.send(&[open(10, 40, &capabilities()), keepalive()].concat()));
    let keepalive = rig.sent[2].clone();
    let unknown = only(rig.send(&hex("20c80004")));
    rig.wait(40);
    vec![
        (
            ours,
            "obj.open.keepalive=30 obj.open.deadtime=120 stateful-pce-capability.flags=0x00007805
             pst_capability.pst=0,1,3 sub-tlv.sr-pce-capability.msd=29 tlv.type=16,34,35,71,60,45",
        ),
        (
            Rig::new(&format!("{PCE_A}profile = 'cisco'")).pce(A).accept(),
            "tlv.sr-pce-capability.msd=29",
        ),
        (proposal, "error.type=1 error.value=4 obj.open.keepalive=10"),
        (keepalive, "msg_length=4"),
        (marker, "obj.lsp.plsp-id=0 obj.lsp.flags.sync=0"),
        (unknown, "error.type=2"),
        (only(rig.heard()), "obj.close.reason=2"),
    ]
}

fn own_lsps() -> Samples {
    let mut rig = Rig::new(
        "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\ndelegate = false\nobjective = 'min-load'
         bandwidth = 1000.0\nmetrics = [{ type = 'delay', bound = 500.0 }]\nexclude-any = 1
         include = ['10.0.0.2']\nexclude = ['10.0.0.3', 'srlg:9']",
    );
    let heard = rig.pce(A).open();
    rig.wait(30);
    let cancellation = rig.heard().remove(0);
    let late = only(rig.send(&message(PCREP, &[rp(0, 1), ero(&[])])));
    vec![
        (
            heard[0].clone(),
            "obj.lsp.flags.sync=1 obj.lsp.flags.operational=0 tlv.lsp-error-code=1 bandwidth=1000
             obj.metric.metric_value=500 obj.of.code=2 obj.lspa.exclude_any=0x00000001
             subobj.ipv4.ipv4=10.0.0.2,10.0.0.3 subobj.srlg.id=0x00000009",
        ),
        (
            heard[1].clone(),
            "obj.rp.requested_id_number=0x00000001 rp.flags.o=1 pst=1
             obj.end_point.destination_ipv4_address=10.0.0.9",
        ),
        (cancellation, "obj.rp.requested_id_number=0x00000001 obj.notification.value=0x01"),
        (late, "error.type=8"),
    ]
}

fn answers() -> Samples {
    let mut rig = Rig::up_with("dataplane = 'host'\n[capabilities]\ngmpls = true", &with_gmpls(7));
    let hops = ero(&[adjacency(24_001, 1), label(24_002)]);
    let circuit = candidate("gold", 10, 200, 7)
        .tlv(extended(flag::O))
        .tlv(binding("5000"))
        .drop_upon_invalid();
    let weighted = Ask::initiate("wide", "10.0.0.5")
        .with(path_attrib(1, 3))
        .path("16")
        .with(path_attrib(2, 1))
        .path("17");
    let wave = as_gmpls(named("wave"), flag::B, gmpls_ends(8, 150))
        .with(ero(&[ipv4_hop("10.0.0.4"), label_hop(100)]));
    vec![
        (
            rig.expect(circuit.with(hops).lock(F), "active"),
            "obj.srp.id-number=1 obj.lsp.plsp-id=1 obj.lsp.flags.operational=2
             obj.lsp.flags.create=1 obj.lsp.flags.delegate=1 tlv.symbolic-path-name=gold
             tlv.ipv4-lsp-id.tunnel-endpoint-addr=10.0.0.4
             subobj.sr.sid.label=24001,24002,24001,24002
             subobj.sr.nai.remoteipv4addr=10.0.1.2,10.0.1.2 association.type=6
             tlv.extended_association_id.color=10 tlv.sr_policy_cpath_preference=200
             tlv.sr_policy_cpath_id.proto_discriminator=7 tlv.type=28,17,18,55,70,64,31,57,59,72",
        ),
        (
            rig.expect(Ask::update(1).path("16"), "19/35"),
            "obj.srp.id-number=2 error.type=19 error.value=35",
        ),
        (rig.expect(Ask::delete(1), "removed"), "obj.srp.flags.remove=1 obj.lsp.flags.remove=1"),
        (
            rig.expect(Ask::initiate("blue", "2001:db8::4").path("fc00:4::1"), "active"),
            "pst=3 tlv.ipv6-lsp-id.tunnel-endpoint-addr=2001:db8::4",
        ),
        (rig.expect(weighted, "active"), "subobj.sr.sid.label=16,17,16,17"),
        (
            rig.expect(wave, "up"),
            "pst=0 object=33,32,4,7 subobj.ipv4.ipv4=10.0.0.4 subobj.label_control.label=00000064",
        ),
        (rig.expect(give_back(2), "active"), "obj.lsp.flags.delegate=0"),
        (rig.expect(Ask::update(2).path("16"), "19/1"), "error.value=1 obj.lsp.plsp-id=2"),
        (Rig::up("").expect(Ask::delete(0), "removed"), "obj.lsp.plsp-id=0 obj.lsp.flags.remove=1"),
        (
            Rig::up_with("", &stateful(can::BASIC))
                .expect(gold().path("16").with(cisco_color(10, 100)), "active"),
            "vendor-information.enterprise-number=9",
        ),
    ]
}

fn circuits() -> Samples {
    let mut rig = Rig::new(
        "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\npath = '16'\nreverse-path = '26'
         local-protection = true\nenforce-protection = true
         associations = [{ type = 'protection', id = 3, flags = ['protecting'] },
             { type = 'disjoint', id = 4, flags = ['node'] }, { type = 'bidirectional', id = 5 }]",
    );
    vec![(
        only(rig.pce(A).open_with(&for_circuits())),
        "association.type=1,2,8 association.id=3,4,5 tlv.type=28,17,18,38,46,54
         association.ipv4.source=10.0.0.1,10.0.0.1,10.0.0.1 tlv.ipv4-lsp-id.tunnel-id=65532
         subobj.sr.sid.label=16,26,16 obj.lspa.flags=0x03",
    )]
}

fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", text(&output.stderr));
    text(&output.stdout)
}

/// One row for each message, and in it one value for each field.
fn dissect(samples: &Samples, fields: &[String]) -> Vec<Vec<String>> {
    let folder = TempDir::new().unwrap();
    let (dump, capture) = (folder.path().join("dump"), folder.path().join("capture"));
    let line = |(heard, _): &(Heard, _)| {
        let bytes: Vec<_> = heard.bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        format!("000000 {}\n", bytes.join(" "))
    };
    fs::write(&dump, samples.iter().map(line).collect::<String>()).unwrap();
    run(Command::new("text2pcap").args(["-T", "40000,4189"]).args([&dump, &capture]));
    let columns = fields.iter().flat_map(|field| ["-e", field]);
    let table =
        run(Command::new("tshark").args(["-n", "-T", "fields", "-r"]).arg(&capture).args(columns));
    table.lines().map(|row| row.split('\t').map(String::from).collect()).collect()
}

fn expectations(text: &str) -> impl Iterator<Item = (String, &str)> {
    let pairs = text.split_whitespace().map(|pair| pair.split_once('=').unwrap());
    pairs.map(|(field, value)| (format!("pcep.{field}"), value))
}

#[test]
fn tshark_finds_nothing_malformed_and_reads_the_same_values() {
    let samples = [openings(), own_lsps(), answers(), circuits()].concat();
    let kinds: BTreeSet<_> = samples.iter().map(|(heard, _)| heard.kind).collect();
    assert_eq!(kinds, [OPEN, KEEPALIVE, PCREQ, PCNTF, PCERR, CLOSE, PCRPT].into());

    let named = samples.iter().flat_map(|(_, text)| expectations(text)).map(|(field, _)| field);
    let always = ["pcep.msg", "_ws.malformed", "_ws.expert.message"].map(String::from);
    let fields = Vec::from_iter(named.chain(always).collect::<BTreeSet<_>>());
    let rows = dissect(&samples, &fields);
    assert_eq!(rows.len(), samples.len());
    for ((heard, expected), row) in samples.iter().zip(rows) {
        // Releases differ in how they print a flag.
        let read = |field: &str| {
            row[fields.iter().position(|name| name == field).unwrap()]
                .replace("True", "1")
                .replace("False", "0")
        };
        assert_eq!(read("pcep.msg"), heard.kind.to_string());
        let notes = read("_ws.expert.message");
        assert!(read("_ws.malformed").is_empty() || notes.contains(OWN_FAULT), "{expected}");
        let is_harmless = |note| {
            note == OWN_FAULT || NOVELTIES.iter().any(|novelty| str::starts_with(note, novelty))
        };
        assert!(notes.split_terminator(',').all(is_harmless), "{notes}");
        for (field, value) in expectations(expected) {
            assert_eq!(read(&field), value, "{field}");
        }
    }
}
