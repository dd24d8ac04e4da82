//! How operators write and read hops. docs/configuration.md lists the forms.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use ipnet::IpNet;

use super::{
    GeneralizedLabel, Hop, HopKind, Label, MplsSegment, MplsSid, Nai, Name, ParseError, Sid,
    Srv6Segment,
};

serialize_as_text!(Sid, Nai, Hop);

/// What an XRO's prefix stands for when it excludes nodes and not interfaces (RFC 5521 2.1.1).
const NODE_ATTRIBUTE: u8 = 1;

fn number(text: &str) -> Option<u32> {
    match text.strip_prefix("0x") {
        Some(hex) => u32::from_str_radix(hex, 16).ok(),
        None => text.parse().ok(),
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.value().fmt(f)
    }
}

impl FromStr for Label {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let label = number(text).and_then(Label::new);
        label.ok_or_else(|| ParseError::expected("a label from 0 to 1048575", text))
    }
}

impl fmt::Display for Sid {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Sid::Mpls(label) => label.fmt(f),
            Sid::Srv6(address) => address.fmt(f),
        }
    }
}

impl FromStr for Sid {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let sid = text.parse().map(Sid::Mpls).or_else(|_| text.parse().map(Sid::Srv6));
        sid.map_err(|_| ParseError::expected("a label from 0 to 1048575 or an SRv6 SID", text))
    }
}

impl fmt::Display for Nai {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Nai::Node(address) => address.fmt(f),
            Nai::Adjacency { local, remote } => write!(f, "{local}-{remote}"),
            Nai::Unnumbered { local, remote } => {
                write!(f, "{}%{}-{}%{}", local.0, local.1, remote.0, remote.1)
            }
        }
    }
}

fn interface<A: FromStr>(text: &str) -> Option<(A, u32)> {
    let (address, id) = text.split_once('%')?;
    Some((address.parse().ok()?, number(id)?))
}

fn nai(text: &str) -> Option<Nai> {
    let Some((local, remote)) = text.split_once('-') else {
        return text.parse().ok().map(Nai::Node);
    };
    Some(match (interface(local), interface(remote)) {
        (Some(local), Some(remote)) => Nai::Unnumbered { local, remote },
        _ => Nai::Adjacency { local: local.parse().ok()?, remote: remote.parse().ok()? },
    })
}

impl FromStr for Nai {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        nai(text).ok_or_else(|| ParseError::expected("an address or LOCAL-REMOTE", text))
    }
}

impl fmt::Display for GeneralizedLabel {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(if self.upstream { "upstream-label" } else { "label" })?;
        for (index, &word) in self.words.iter().enumerate() {
            f.write_str(if index == 0 { ":" } else { "+" })?;
            match Label::new(word) {
                Some(label) => write!(f, "{label}")?,
                None => write!(f, "{word:#x}")?,
            }
        }
        Ok(())
    }
}

impl fmt::Display for Hop {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.loose {
            f.write_str("~")?;
        }
        match &self.kind {
            HopKind::Prefix { prefix, attribute: NODE_ATTRIBUTE } => write!(f, "node:{prefix}"),
            HopKind::Prefix { prefix, .. } => write!(f, "{prefix}"),
            HopKind::Label(label) | HopKind::LabelConstraint(label) => label.fmt(f),
            HopKind::Unnumbered { router_id, interface_id, .. } => {
                write!(f, "{router_id}%{interface_id}")
            }
            HopKind::Lsp(name) => write!(f, "lsp:{name}"),
            HopKind::AutonomousSystem(number) => write!(f, "as:{number}"),
            HopKind::Srlg(id) => write!(f, "srlg:{id}"),
            HopKind::Mpls(MplsSegment { sid: Some(MplsSid::Index(index)), .. }) => {
                write!(f, "index:{index}")
            }
            HopKind::Mpls(_) | HopKind::Srv6(_) => self.sid().map_or(Ok(()), |sid| sid.fmt(f)),
            HopKind::Unknown { kind, body } => write!(f, "subobject-{kind}:{body}"),
        }?;
        self.nai().map_or(Ok(()), |nai| write!(f, "@{nai}"))
    }
}

fn prefix(text: &str, attribute: u8) -> Option<HopKind> {
    let host = || text.parse::<IpAddr>().map(IpNet::from);
    Some(HopKind::Prefix { prefix: text.parse().or_else(|_| host()).ok()?, attribute })
}

fn label(upstream: bool, words: &str) -> Option<HopKind> {
    let words = words.split('+').map(number).collect::<Option<_>>()?;
    Some(HopKind::Label(Box::new(GeneralizedLabel { upstream, c_type: 2, words })))
}

fn segment(text: &str) -> Option<HopKind> {
    let (sid, nai) = match text.split_once('@') {
        Some((sid, identifier)) => (sid, Some(Box::new(nai(identifier)?))),
        None => (text, None),
    };
    if let Ok(sid) = sid.parse::<Ipv6Addr>() {
        let behavior = Srv6Segment::UNKNOWN_BEHAVIOR;
        let segment = Srv6Segment { sid: Some(sid), nai, behavior, structure: None, verify: false };
        return Some(HopKind::Srv6(Box::new(segment)));
    }
    let sid = match sid.strip_prefix("index:") {
        Some(index) => Some(MplsSid::Index(number(index)?)),
        None if sid.is_empty() => None,
        None => Some(MplsSid::Label(sid.parse().ok()?)),
    };
    Some(HopKind::Mpls(MplsSegment { sid, nai }))
}

fn hop_kind(text: &str) -> Option<HopKind> {
    let (keyword, rest) = text.split_once(':').unwrap_or_default();
    match keyword.to_ascii_lowercase().as_str() {
        "node" => prefix(rest, NODE_ATTRIBUTE),
        "label" => label(false, rest),
        "upstream-label" => label(true, rest),
        "lsp" if !rest.is_empty() => Some(HopKind::Lsp(Name::from_shown(rest))),
        "as" => rest.parse().ok().map(HopKind::AutonomousSystem),
        "srlg" => number(rest).map(HopKind::Srlg),
        _ => segment(&text.to_ascii_lowercase()).or_else(|| prefix(text, 0)).or_else(|| {
            let (router_id, interface_id) = interface(text)?;
            Some(HopKind::Unnumbered { router_id, interface_id, attribute: 0 })
        }),
    }
}

impl FromStr for Hop {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let strict = text.strip_prefix('~');
        let hop =
            hop_kind(strict.unwrap_or(text)).map(|kind| Hop { loose: strict.is_some(), kind });
        hop.filter(Hop::is_encodable).ok_or_else(|| {
            let forms = "a hop such as 16002, 24001@10.0.0.1-10.0.0.2, fc00:2::1 or 10.0.0.2/32";
            ParseError::expected(forms, text)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_reads_back_as_written() {
        for text in [
            "16002",
            "~16002@10.0.0.2",
            "24001@10.0.0.1-10.0.0.2",
            "24001@10.0.0.1%3-10.0.0.2%4",
            "index:7",
            "@2001:db8::1",
            "fc00:2::1",
            "fc00:2::1@2001:db8::1-2001:db8::2",
            "10.0.0.2/32",
            "2001:db8::2/128",
            "node:10.0.0.2/32",
            "10.0.0.2%7",
            "label:100",
            "upstream-label:0x24000003+1",
            "lsp:gold",
            "as:64500",
            "~srlg:9",
        ] {
            assert_eq!(text.parse::<Hop>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn hops_that_cannot_be_sent_are_refused() {
        for text in ["", "1048576", "16@10.0.0.1-::1", "fc00::1@10.0.0.1", "label:", "gold"] {
            assert!(text.parse::<Hop>().is_err(), "{text}");
        }
    }
}
