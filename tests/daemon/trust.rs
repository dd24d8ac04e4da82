//! Our verdict on a PCE's certificate beside that of `openssl verify`, over the same files.

use std::fs;
use std::net::IpAddr;

use crate::common::*;
use crate::pki::*;
use crate::tls::refusal;

const NAME: &str = "pce.example.net";
const AUTHORITY: &str = "basicConstraints=critical,CA:true";
const NO_NAMES: &str = "extendedKeyUsage=serverAuth";
const LIST_OF_2020: &str = "-crl_lastupdate 20200101000000Z -crl_nextupdate 20200102000000Z";

/// Each of the first three is a row of files, without their `.pem`.
#[derive(Debug, Clone, Copy)]
struct Case<'a> {
    /// The PCE's certificate, and what it sends along.
    chain: &'a str,
    ca: &'a str,
    crl: &'a str,
    name: &'a str,
}

fn case<'a>(chain: &'a str, ca: &'a str) -> Case<'a> {
    Case { chain, ca, crl: "", name: NAME }
}

impl<'a> Case<'a> {
    fn lists(self, crl: &'a str) -> Self {
        Self { crl, ..self }
    }

    fn named(self, name: &'a str) -> Self {
        Self { name, ..self }
    }

    /// Whether openssl accepts it, and our reason if we do not.
    fn judge(self, pki: &Pki) -> (bool, Option<String>) {
        let leaf = self.chain.split(' ').next().unwrap();
        pki.join("sent", self.chain);
        fs::copy(pki.path(&format!("{leaf}.key")), pki.path("sent.key")).unwrap();
        pki.join("trusted", self.ca);
        let by = if self.name.parse::<IpAddr>().is_ok() { "ip" } else { "hostname" };
        let mut theirs = format!(
            "verify -no-CApath -no-CAstore -CAfile trusted.pem -untrusted sent.pem \
             -purpose sslserver -auth_level 2 -verify_{by} {}",
            self.name
        );
        let mut ours = format!("ca = '~/trusted.pem'\nname = '{}'\n", self.name);
        if !self.crl.is_empty() {
            pki.join("lists", self.crl);
            theirs += " -crl_check_all -CRLfile lists.pem";
            ours += "crl = '~/lists.pem'\n";
        }
        let is_accepted = pki.try_openssl(&format!("{theirs} {leaf}.pem")).status.success();
        (is_accepted, refusal(pki, "--identity sent", &ours))
    }
}

#[derive(Debug)]
enum Verdict {
    BothAccept,
    BothRefuse(&'static str),
    /// docs/security.md lists each of these two kinds.
    OnlyWeRefuse(&'static str),
    OnlyWeAccept,
}
use Verdict::*;

fn compare(pki: &Pki, rows: &[(Case, Verdict)]) {
    let mut wrong = String::new();
    for (case, verdict) in rows {
        let (is_accepted, refusal) = case.judge(pki);
        let is_right = match (verdict, &refusal) {
            (BothAccept, None) => is_accepted,
            (OnlyWeAccept, None) => !is_accepted,
            (BothRefuse(words), Some(why)) => !is_accepted && is_helpful(why, words),
            (OnlyWeRefuse(words), Some(why)) => is_accepted && is_helpful(why, words),
            _ => false,
        };
        if !is_right {
            wrong += &format!("{case:?}: {verdict:?}, but openssl {is_accepted}, we {refusal:?}\n");
        }
    }
    assert!(wrong.is_empty(), "{wrong}");
}

/// One short sentence: the cause, and after a semicolon the remedy.
fn is_helpful(why: &str, words: &str) -> bool {
    why.contains(words) && why.contains("; ") && !why.contains(". ") && why.len() < 240
}

/// An authority under `ca`, and `under-NAME` for the PCE.
fn intermediate(pki: &Pki, name: &str, extensions: &str, options: &str) {
    pki.issue(name, "ca", extensions, options);
    pki.issue(&format!("under-{name}"), name, PCE_NAMES, "");
}

/// A root, and `under-NAME` for the PCE.
fn root(pki: &Pki, name: &str, extensions: &str, options: &str) {
    pki.issue(name, name, extensions, options);
    pki.issue(&format!("under-{name}"), name, PCE_NAMES, "");
}

#[test]
fn a_revocation_counts_wherever_it_stands() {
    let pki = Pki::new();
    intermediate(&pki, "sub", AUTHORITY, "");
    pki.list("stale", "ca", LIST_OF_2020);
    pki.list("early", "ca", "-crl_lastupdate 20900101000000Z -crl_nextupdate 20900102000000Z");
    pki.list("old", "ca", "-crl_lastupdate 20200101000000Z");
    pki.list("part", "ca", "-crlexts part");
    pki.list("of-sub", "sub", "-crl_lastupdate 20200101000000Z");
    pki.as_authority("ca", "-revoke pce.pem");
    pki.as_authority("ca", "-revoke sub.pem");
    pki.list("new", "ca", "");
    pki.list("as-old", "ca", "-crl_lastupdate 20200101000000Z");
    pki.issue("good", "ca", PCE_NAMES, "");
    pki.as_authority("sub", "-revoke under-sub.pem");
    pki.list("new-of-sub", "sub", "");
    pki.issue("twin", "twin", AUTHORITY, "-subj /CN=ca");
    pki.list("forged", "twin", "");
    root(&pki, "mute", &format!("{AUTHORITY} keyUsage=keyCertSign"), "");
    pki.list("of-mute", "mute", "");
    // A serial number with its top bit set is encoded with a byte more.
    pki.openssl("req -x509 -key ca.key -subj /CN=fallen -set_serial 0x80 -out fallen.pem");
    fs::copy(pki.path("ca.key"), pki.path("fallen.key")).unwrap();
    pki.issue("under-fallen", "fallen", PCE_NAMES, "");
    pki.as_authority("fallen", "-revoke fallen.pem");
    pki.list("of-fallen", "fallen", "");
    let (revoked, lacks) = ("it has been revoked", "`crl` lacks");
    let above = "authority CN=sub has been revoked";
    compare(
        &pki,
        &[
            (case("pce", "ca").lists("old"), BothAccept),
            (case("pce", "ca").lists("old new"), BothRefuse(revoked)),
            (case("pce", "ca").lists("new old"), BothRefuse(revoked)),
            (case("pce", "ca").lists("stale new"), BothRefuse(revoked)),
            (case("pce", "ca").lists("early new"), BothRefuse(revoked)),
            (case("pce", "ca").lists("old as-old"), OnlyWeRefuse(revoked)),
            (case("good", "ca").lists("stale old new"), BothAccept),
            (case("good", "ca").lists("stale"), OnlyWeAccept),
            (case("good", "ca").lists("early"), BothRefuse(lacks)),
            (case("good", "ca").lists("part"), BothRefuse(lacks)),
            (case("good", "ca").lists("of-sub"), BothRefuse(lacks)),
            (case("good", "ca").lists("forged"), BothRefuse("did not sign")),
            (case("under-sub", "ca sub").lists("old of-sub"), BothAccept),
            (case("under-sub", "ca sub").lists("new of-sub"), BothRefuse(above)),
            (case("under-sub sub", "sub ca").lists("of-sub old new"), BothRefuse(above)),
            (case("under-sub sub", "ca").lists("new of-sub"), BothRefuse(above)),
            (case("under-sub", "ca sub").lists("old of-sub new-of-sub"), BothRefuse(revoked)),
            (case("under-sub", "ca sub").lists("of-sub"), BothRefuse(lacks)),
            (case("under-sub", "ca sub").lists("old"), BothRefuse(lacks)),
            (case("under-mute", "mute").lists("of-mute"), BothRefuse("cRLSign")),
            (case("under-fallen", "fallen").lists("of-fallen"), BothRefuse("has been revoked")),
        ],
    );
}

#[test]
fn a_list_counts_for_all_that_it_covers_and_for_no_more() {
    let pki = Pki::new();
    let point = |number| format!("crlDistributionPoints=URI:http://ca.example.net/{number}.crl");
    for (name, number) in [("here", 1), ("there", 2)] {
        pki.issue(name, name, &format!("{AUTHORITY} {}", point(number)), "");
        pki.issue(&format!("under-{name}"), name, &format!("{PCE_NAMES} {}", point(1)), "");
        pki.list(&format!("of-{name}"), name, "-crlexts part");
    }
    intermediate(&pki, "sub", AUTHORITY, "");
    fs::copy(pki.path("sub.key"), pki.path("again.key")).unwrap();
    pki.issue("again", "ca", AUTHORITY, "-subj /CN=sub");
    pki.list("of-sub", "sub", "");
    pki.list("old", "ca", "-crl_lastupdate 20200101000000Z");
    pki.list("other-key", "ca", "-crlexts other-key");
    pki.as_authority("ca", "-revoke pce.pem");
    pki.as_authority("ca", "-revoke sub.pem");
    pki.list("new", "ca", "");
    pki.openssl("req -x509 -key ca.key -subj /CN=CA -out upper.pem");
    fs::copy(pki.path("ca.key"), pki.path("upper.key")).unwrap();
    pki.list("shouted", "upper", "");
    pki.issue("good", "ca", PCE_NAMES, "");
    let old = fs::read_to_string(pki.path("old.pem")).unwrap();
    fs::write(pki.path("unended.pem"), old.trim_end()).unwrap();
    let (revoked, lacks) = ("has been revoked", "`crl` lacks");
    compare(
        &pki,
        &[
            (case("pce", "ca").lists("old shouted"), BothRefuse(revoked)),
            (case("pce", "ca").lists("unended new"), BothRefuse(revoked)),
            (case("good", "ca").lists("other-key"), BothRefuse(lacks)),
            (case("under-here", "here").lists("of-here"), BothAccept),
            (case("under-there", "there").lists("of-there"), BothRefuse(lacks)),
            (case("under-sub", "ca sub again").lists("new of-sub"), BothRefuse(revoked)),
        ],
    );
}

#[test]
fn a_file_of_which_a_part_would_be_passed_over_is_refused() {
    let pki = Pki::new();
    pki.list("list", "ca", "");
    pki.openssl("crl -in list.pem -outform der -out binary.pem");
    pki.join("mixed", "list binary");
    pki.openssl("x509 -in ca.pem -addreject serverAuth -trustout -out rejected.pem");
    pki.join("marked", "ca rejected");
    for (keys, words) in [
        ("ca = '~/ca.pem'\ncrl = '~/mixed.pem'", "mixes PEM with binary data"),
        ("ca = '~/marked.pem'", "TRUSTED CERTIFICATE"),
    ] {
        let config = format!("[[pce]]\naddress = '127.0.0.1'\n{}", pki.table(keys));
        assert_has(&headend::Config::parse(&config).unwrap_err().to_string(), &[words]);
    }
}

#[test]
fn a_common_name_counts_within_the_constraints_of_every_authority() {
    let pki = Pki::new();
    let within = |names: &str| format!("{AUTHORITY} nameConstraints=critical,{names}");
    let (as_pce, as_address) = (&format!("-subj /CN={NAME}"), "-subj /CN=127.0.0.1");
    for (name, by, names) in [
        ("org", "ca", "permitted;DNS:example.org"),
        ("net", "ca", "permitted;DNS:example.net"),
        ("ample", "ca", "permitted;DNS:ample.net"),
        ("barred", "ca", "excluded;DNS:.EXAMPLE.net"),
        ("org-root", "org-root", "permitted;DNS:example.org"),
        ("lan", "ca", "permitted;IP:192.0.2.0/255.255.255.0"),
        ("mail", "ca", "permitted;email:example.org"),
    ] {
        pki.issue(name, by, &within(names), "");
        pki.issue(&format!("cn-{name}"), name, NO_NAMES, as_pce);
    }
    pki.issue("san-org", "org", PCE_NAMES, "");
    pki.issue("ip-org", "org", "subjectAltName=IP:127.0.0.1", as_pce);
    pki.issue("address-lan", "lan", NO_NAMES, as_address);
    pki.issue("mailer", "mail", PCE_NAMES, "-subj /CN=pce/emailAddress=noc@example.net");
    pki.issue("beside-ip", "ca", "subjectAltName=IP:192.0.2.1,email:noc@example.net", as_pce);
    pki.issue("beside-dns", "ca", "subjectAltName=DNS:other.example.net", as_pce);
    pki.issue("address", "ca", "subjectAltName=DNS:other.example.net", as_address);
    pki.issue("other-address", "ca", "subjectAltName=IP:192.0.2.1", as_address);
    pki.issue("wild", "ca", "subjectAltName=DNS:*.example.net", "");
    pki.issue("wild-cn", "ca", NO_NAMES, "-subj /CN=*.example.net");
    let (outside, not_for) = ("name constraints", "it is not for");
    compare(
        &pki,
        &[
            (case("cn-org", "ca org"), BothRefuse(outside)),
            (case("cn-org org", "ca"), BothRefuse(outside)),
            (case("cn-ample", "ca ample"), BothRefuse(outside)),
            (case("cn-barred", "ca barred"), BothRefuse(outside)),
            (case("cn-org-root", "org-root"), BothRefuse(outside)),
            (case("san-org", "ca org"), BothRefuse(outside)),
            (case("ip-org", "ca org").named("127.0.0.1"), BothRefuse(outside)),
            (case("address-lan", "ca lan").named("127.0.0.1"), BothRefuse(outside)),
            (case("mailer mail", "ca"), BothRefuse(outside)),
            (case("cn-net", "ca net"), BothAccept),
            (case("cn-net net", "ca"), BothAccept),
            (case("cn-lan lan", "ca"), BothAccept),
            (case("beside-ip", "ca"), BothAccept),
            (case("beside-dns", "ca"), BothRefuse(not_for)),
            (case("address", "ca").named("127.0.0.1"), OnlyWeAccept),
            (case("other-address", "ca").named("127.0.0.1"), BothRefuse(not_for)),
            (case("pce", "ca").named("127.0.0.1"), BothAccept),
            (case("pce", "ca").named("127.0.0.2"), BothRefuse(not_for)),
            (case("wild", "ca"), BothAccept),
            (case("wild", "ca").named("a.pce.example.net"), BothRefuse(not_for)),
            (case("wild-cn", "ca"), OnlyWeRefuse(not_for)),
        ],
    );
}

#[test]
fn an_authority_is_held_to_the_same_rules_in_the_file_as_on_the_wire() {
    let pki = Pki::new();
    let with = |extension| format!("{AUTHORITY} {extension}");
    let not_yet = "-startdate 20900101000000Z -enddate 20900102000000Z";
    for (name, extensions, options, words) in [
        ("expired", AUTHORITY.into(), LONG_AGO, "has expired"),
        ("early", AUTHORITY.into(), not_yet, "not valid yet"),
        ("leaf", "basicConstraints=CA:false".into(), "", "CA:TRUE"),
        ("unmarked", NO_NAMES.into(), "", "CA:TRUE"),
        ("signer", with("keyUsage=digitalSignature"), "", "keyCertSign"),
        ("mail", with("extendedKeyUsage=emailProtection"), "", "serverAuth"),
        ("odd", with("1.2.3.4=critical,ASN1:NULL"), "", "extension"),
    ] {
        let top = format!("{name}-root");
        intermediate(&pki, name, &extensions, options);
        root(&pki, &top, &extensions, options);
        compare(
            &pki,
            &[
                (case(&format!("under-{name} {name}"), "ca"), BothRefuse(words)),
                (case(&format!("under-{name}"), &format!("ca {name}")), BothRefuse(words)),
                (case(&format!("under-{top}"), &top), BothRefuse(words)),
            ],
        );
    }
}

#[test]
fn a_chain_must_reach_a_root_within_its_length() {
    let pki = Pki::new();
    intermediate(&pki, "sub", AUTHORITY, "");
    root(&pki, "short", &format!("{AUTHORITY},pathlen:0"), "");
    pki.issue("deep", "short", AUTHORITY, "");
    pki.issue("under-deep", "deep", PCE_NAMES, "");
    pki.issue("twin", "twin", AUTHORITY, "-subj /CN=ca");
    pki.openssl("req -new -key ca.key -subj /CN=ca -out csr");
    pki.openssl("x509 -req -in csr -key ca.key -out ca-v1.pem");
    pki.openssl("req -x509 -key ca.key -subj /CN=ca -addext subjectKeyIdentifier=01 -out id.pem");
    pki.issue("alone", "alone", &format!("{PCE_NAMES} basicConstraints=CA:false"), "");
    root(&pki, "policed", &format!("{AUTHORITY} inhibitAnyPolicy=critical,2"), "");
    let unknown = "no authority in `ca` has signed it";
    compare(
        &pki,
        &[
            (case("pce", "ca"), BothAccept),
            (case("pce ca", "short twin ca"), BothAccept),
            (case("pce", "ca-v1"), BothAccept),
            (case("under-sub sub", "ca"), BothAccept),
            (case("under-sub", "sub ca"), BothAccept),
            (case("under-short", "short"), BothAccept),
            (case("alone", "alone"), BothAccept),
            (case("under-policed", "policed"), BothAccept),
            (case("under-sub", "ca"), BothRefuse(unknown)),
            (case("pce ca", "short"), BothRefuse(unknown)),
            (case("pce", "twin"), BothRefuse(unknown)),
            (case("pce", "id"), BothRefuse(unknown)),
            (case("under-sub sub ca", "sub"), BothRefuse("add the root")),
            (case("under-deep deep", "short"), BothRefuse("pathlen")),
            (case("under-deep", "short deep"), BothRefuse("pathlen")),
        ],
    );
}

#[test]
fn a_certificate_that_will_not_do_is_told_its_remedy() {
    let pki = Pki::new();
    let with = |extension| format!("{PCE_NAMES} {extension}");
    pki.issue("expired", "ca", PCE_NAMES, LONG_AGO);
    pki.issue("client", "ca", &with("extendedKeyUsage=clientAuth"), "");
    pki.issue("signer", "ca", &with("keyUsage=cRLSign"), "");
    pki.issue("netscape", "ca", &with("nsCertType=client"), "");
    pki.issue("odd", "ca", &with("1.2.3.4=critical,ASN1:NULL"), "");
    pki.issue("numbered", "ca", &with("sbgp-autonomousSysNum=AS:64500"), "");
    pki.issue("own", "own", &with(AUTHORITY), "");
    pki.issue("sha1", "ca", PCE_NAMES, "-md sha1");
    pki.openssl(&format!("req -new -key pce.key -subj /CN={NAME} -out csr"));
    pki.openssl("x509 -req -in csr -CA ca.pem -CAkey ca.key -out v1.pem");
    fs::copy(pki.path("pce.key"), pki.path("v1.key")).unwrap();
    for (name, kind) in [
        ("p384", "EC -pkeyopt ec_paramgen_curve:P-384"),
        ("p521", "EC -pkeyopt ec_paramgen_curve:P-521"),
        ("rsa1024", "RSA -pkeyopt rsa_keygen_bits:1024"),
        ("rsa2048", "RSA -pkeyopt rsa_keygen_bits:2048"),
    ] {
        let top = format!("{name}-root");
        for holder in [name, &top] {
            pki.openssl(&format!("genpkey -algorithm {kind} -out {holder}.key"));
        }
        pki.issue(name, "ca", PCE_NAMES, "");
        root(&pki, &top, AUTHORITY, "");
    }
    pki.issue("sha512", "p384-root", PCE_NAMES, "-md sha512");
    let mut rows = vec![
        (case("expired", "ca"), BothRefuse("it has expired")),
        (case("client", "ca"), BothRefuse("serverAuth")),
        (case("signer", "ca"), BothRefuse("digitalSignature")),
        (case("netscape", "ca"), BothRefuse("nsCertType")),
        (case("odd", "ca"), BothRefuse("extension")),
        (case("numbered", "ca"), BothRefuse("extension")),
        (case("sha1", "ca"), BothRefuse("SHA-1")),
        (case("rsa1024", "ca"), BothRefuse("too short")),
        (case("under-rsa1024-root", "rsa1024-root"), BothRefuse("too short")),
        (case("rsa2048", "ca"), BothAccept),
        (case("under-rsa2048-root", "rsa2048-root"), BothAccept),
        (case("under-p384-root", "p384-root"), BothAccept),
        (case("own", "own"), OnlyWeRefuse("`fingerprints`")),
        (case("sha512", "p384-root"), OnlyWeRefuse("SHA-512")),
        (case("p521", "ca"), OnlyWeRefuse("P-384")),
        (case("under-p521-root", "p521-root"), OnlyWeRefuse("P-384")),
    ];
    // From 3.2 on, the openssl command makes no certificate of version 1 this way.
    if pki.openssl("x509 -in v1.pem -noout -text").contains("Version: 1") {
        rows.push((case("v1", "ca"), OnlyWeRefuse("version 1")));
    } else {
        eprintln!("SKIPPED: the certificate of version 1");
    }
    compare(&pki, &rows);
}

#[test]
fn check_names_what_is_wrong_with_our_own_files() {
    let pki = Pki::new();
    let table = |keys| format!("[[pce]]\naddress = '127.0.0.1'\n{}", pki.table(keys));
    let checked = |keys| check(table(keys).as_bytes());
    let with_lists = "ca = '~/ca.pem'\ncrl = '~/crl.pem'";
    pki.list("stale", "ca", LIST_OF_2020);
    pki.list("fresh", "ca", "");
    pki.join("crl", "fresh stale");
    assert!(!succeeded(checked(with_lists)).contains("warning"));
    pki.authority("other");
    pki.list("of-other", "other", "");
    pki.join("crl", "stale of-other");
    assert_has(&succeeded(checked(with_lists)), &["out of date since 2020-01-02T00:00:00Z"]);

    intermediate(&pki, "sub", AUTHORITY, "");
    assert_has(&succeeded(checked("ca = '~/sub.pem'")), &["warning", "`ca` holds no root"]);
    pki.issue("pcc", "ca", "extendedKeyUsage=clientAuth", LONG_AGO);
    let expired = "our certificate CN=pcc has expired; renew it";
    assert_has(&succeeded(checked("ca = '~/ca.pem'")), &[expired]);

    let settings = fs::read_to_string(pki.path("ca.cnf")).unwrap();
    fs::write(pki.path("ca.cnf"), settings.replace("crlnumber = number", "")).unwrap();
    pki.list("crl", "ca", "");
    assert_has(&failed(checked(with_lists)), &["line 7", "version 1", "`crlnumber`"]);
    pki.openssl("genpkey -algorithm RSA -pkeyopt rsa_keygen_bits:1024 -out pcc.key");
    pki.issue("pcc", "ca", "extendedKeyUsage=clientAuth", "");
    assert_has(&failed(checked("ca = '~/ca.pem'")), &["1024 bits, which is too short"]);
}

#[test]
fn a_list_that_goes_out_of_date_gets_a_warning_and_a_metric() {
    let (pki, pce) = (Pki::new(), Pce::new());
    pki.list("crl", "ca", "");
    let daemon = start(&(pce.table() + &pki.table("ca = '~/ca.pem'\ncrl = '~/crl.pem'")));
    let series = |value| format!("headend_crl_out_of_date{{pce=\"{}\"}} {value}", pce.address());
    let dates = ["crl_next_update_timestamp_seconds{", "own_certificate_expiry_timestamp_seconds{"];
    assert_has(&daemon.command(&["metrics"]), &[&series(0), dates[0], dates[1]]);
    assert!(!daemon.log().contains("out of date"));

    pki.list("crl", "ca", "-crlsec 3");
    daemon.command(&["reload"]);
    daemon.wait_for_log("`crl` has been out of date since");
    assert_has(&daemon.command(&["metrics"]), &[&series(1)]);
}
