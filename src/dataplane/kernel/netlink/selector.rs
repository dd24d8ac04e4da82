//! A rule's selector is kept as the kernel gave it, so that a copy has even what we do not know of.

use super::attribute::{attribute, attributes, header, put, put_word, rule, word};
use crate::dataplane::kernel::object::{Family, Selector};

impl Selector {
    pub fn of_rule(payload: &[u8]) -> Option<Self> {
        use rule::*;
        let (header, rest) = payload.split_first_chunk::<HEADER_LENGTH>()?;
        // The family, the lengths of the two prefixes, and the type of service.
        let mut bytes = header[..4].to_vec();
        bytes.resize(FLAGS, 0);
        bytes.extend((word(&header[FLAGS..])? & INVERT).to_ne_bytes());
        let others =
            [GOTO, PRIORITY, FLOW, SUPPRESS_IFGROUP, SUPPRESS_PREFIXLEN, TABLE, PAD, PROTOCOL];
        let selecting = attributes(rest).filter(|(kind, _)| !others.contains(kind));
        selecting.for_each(|(kind, value)| put(&mut bytes, kind, value));
        Some(Self(bytes.into()))
    }

    pub fn of_mark(family: Family, mark: u32) -> Self {
        let mut bytes = header(family, rule::HEADER_LENGTH);
        put_word(&mut bytes, rule::FWMARK, mark);
        put_word(&mut bytes, rule::FWMASK, u32::MAX);
        Self(bytes.into())
    }

    pub fn of_vrfs(family: Family) -> Self {
        let mut bytes = header(family, rule::HEADER_LENGTH);
        put(&mut bytes, rule::L3MDEV, &[1]);
        Self(bytes.into())
    }

    fn value(&self, kind: u16) -> Option<&[u8]> {
        attribute(&self.0[rule::HEADER_LENGTH..], kind)
    }

    pub fn is_for_all(&self) -> bool {
        self.0[1..].iter().all(|byte| *byte == 0)
    }

    pub fn is_for_vrfs(&self) -> bool {
        self.value(rule::L3MDEV).is_some()
    }

    /// Whether it may take a packet for this mark, which it would leave if that had none.
    pub fn singles_out(&self, mark: u32) -> bool {
        let [wanted, mask] =
            [rule::FWMARK, rule::FWMASK].map(|kind| self.value(kind).and_then(word).unwrap_or(0));
        let is_inverted = word(&self.0[rule::FLAGS..]) == Some(rule::INVERT);
        let takes = |mark: u32| ((mark ^ wanted) & mask == 0) != is_inverted;
        takes(mark) && !takes(0)
    }
}
