//! Flag fields. Unassigned bits are kept, so that they can be shown and logged.

use bitflags::Flags;
use serde::{Serialize, Serializer};

/// The set flags by name, then any unassigned bits in hex.
pub fn flag_names<F: Flags<Bits: Into<u64>> + Copy>(flags: F) -> Vec<String> {
    let mut named = flags.iter_names();
    let mut names: Vec<_> =
        named.by_ref().map(|(name, _)| name.to_lowercase().replace('_', "-")).collect();
    let unassigned: u64 = named.remaining().bits().into();
    names.extend((unassigned != 0).then(|| format!("{unassigned:#x}")));
    names
}

macro_rules! flags {
    ($($(#[$meta:meta])* pub struct $name:ident: $int:ty { $($flag:ident = $mask:literal,)* })*) => {$(
        bitflags::bitflags! {
            $(#[$meta])*
            #[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
            pub struct $name: $int { $(const $flag = $mask;)* }
        }

        transparent!($name, Self::from_bits_retain, |flags| flags.bits());

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                flag_names(*self).serialize(serializer)
            }
        }
    )*};
}

flags! {
    pub struct StatefulFlags: u32 {
        UPDATE = 0x1,
        INCLUDE_DB_VERSION = 0x2,
        INSTANTIATION = 0x4,
        TRIGGERED_RESYNC = 0x8,
        DELTA_SYNC = 0x10,
        TRIGGERED_INITIAL_SYNC = 0x20,
        COLOR = 0x800,
        PATH_MODIFICATION = 0x1000,
        STRICT_PATH = 0x2000,
        RELAX = 0x4000,
    }

    /// The LSP object's flags, without its operational state.
    pub struct LspFlags: u16 {
        DELEGATE = 0x1,
        SYNC = 0x2,
        REMOVE = 0x4,
        ADMINISTRATIVE = 0x8,
        CREATE = 0x80,
        PCE_ALLOCATION = 0x800,
    }

    pub struct SrpFlags: u32 {
        REMOVE = 0x1,
        CONTROL_REQUEST = 0x2,
    }

    pub struct RpFlags: u32 {
        REOPTIMIZATION = 0x8,
        BIDIRECTIONAL = 0x10,
        LOOSE = 0x20,
        SUPPLY_OBJECTIVE = 0x80,
    }

    pub struct LspaFlags: u8 {
        LOCAL_PROTECTION = 0x1,
        ENFORCEMENT = 0x2,
    }

    pub struct MetricFlags: u8 {
        BOUND = 0x1,
        COMPUTED = 0x2,
    }

    pub struct XroFlags: u16 {
        FAIL = 0x1,
    }

    pub struct AssociationFlags: u16 {
        REMOVE = 0x1,
    }

    pub struct BidirectionalFlags: u32 {
        REVERSE = 0x1,
        CO_ROUTED = 0x2,
    }

    pub struct DisjointFlags: u32 {
        LINK = 0x1,
        NODE = 0x2,
        SRLG = 0x4,
        SHORTEST = 0x8,
        STRICT = 0x10,
    }

    pub struct SrCapabilityFlags: u8 {
        UNLIMITED_MSD = 0x1,
        RESOLVES_NAI = 0x2,
    }

    pub struct Srv6CapabilityFlags: u16 {
        RESOLVES_NAI = 0x2,
    }

    pub struct GmplsFlags: u32 {
        REPORT = 0x1,
        UPDATE = 0x2,
        INSTANTIATION = 0x4,
    }

    pub struct InterLayerFlags: u32 {
        INTER_LAYER = 0x1,
        MULTI_LAYER = 0x2,
        TRIGGERED_SIGNALLING = 0x4,
    }

    pub struct LayerFlags: u16 {
        INCLUDE = 0x1,
    }

    pub struct PolicyCapabilityFlags: u32 {
        COMPUTATION_PRIORITY = 0x1,
        EXPLICIT_NULL = 0x2,
        INVALIDATION = 0x4,
        STATELESS = 0x10,
    }

    pub struct InvalidationFlags: u8 {
        DROP = 0x1,
    }

    pub struct MultipathFlags: u16 {
        WEIGHT = 0x1,
        OPPOSITE_DIRECTION = 0x4,
        FORWARD_CLASS = 0x8,
        COMPOSITE = 0x10,
    }

    /// The low three bits hold the path's operational state.
    pub struct PathFlags: u32 {
        REVERSE = 0x8,
    }

    /// What a path shares with its opposite.
    pub struct CoRouting: u16 {
        NODE = 0x1,
        LINK = 0x2,
    }

    /// The flags of the PATH-MODIFICATION TLV.
    pub struct Lock: u16 {
        FORCE = 0x1,
        PERMANENT = 0x2,
    }
}

/// The LSP-EXTENDED-FLAG TLV: any number of words, with bit 0 the most significant (RFC 9357 3.1).
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ExtendedFlags(pub Vec<u32>);

impl ExtendedFlags {
    pub const GMPLS: u16 = 0;
    pub const BIDIRECTIONAL: u16 = 1;
    pub const GRANULARITY_HIGH: u16 = 2;
    pub const GRANULARITY_LOW: u16 = 3;
    pub const STRICT: u16 = 4;

    fn place(bit: u16) -> (usize, u32) {
        (usize::from(bit / 32), 0x8000_0000 >> (bit % 32))
    }

    /// Bits beyond the received length are clear (RFC 9357 3.2).
    pub fn has(&self, bit: u16) -> bool {
        let (word, mask) = Self::place(bit);
        self.0.get(word).is_some_and(|word| word & mask != 0)
    }

    /// Grows by no more words than the bit needs.
    pub fn set(&mut self, bit: u16) {
        let (word, mask) = Self::place(bit);
        self.0.resize(self.0.len().max(word + 1), 0);
        self.0[word] |= mask;
    }

    /// The numbers of the set bits.
    pub fn bits(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len() * 32).filter(|bit| self.0[bit / 32] << (bit % 32) >> 31 == 1)
    }

    /// The set flags by name. `provisional` names bits that IANA has not assigned.
    pub fn names(&self, provisional: &[(u16, &str)]) -> impl Iterator<Item = String> {
        self.bits().filter_map(move |bit| match u16::try_from(bit) {
            Ok(Self::GMPLS) => Some("gmpls".into()),
            Ok(Self::BIDIRECTIONAL) => Some("bidirectional".into()),
            Ok(Self::GRANULARITY_LOW) if self.has(Self::GRANULARITY_HIGH) => None,
            Ok(Self::GRANULARITY_HIGH | Self::GRANULARITY_LOW) => {
                Some(format!("granularity-{}", self.granularity()))
            }
            Ok(Self::STRICT) => Some("strict-path".into()),
            number => {
                let named = provisional.iter().find(|(known, _)| Ok(*known) == number);
                Some(named.map_or_else(|| format!("bit-{bit}"), |(_, name)| (*name).into()))
            }
        })
    }

    pub fn granularity(&self) -> super::Granularity {
        let bit = |bit| u8::from(self.has(bit));
        super::Granularity(bit(Self::GRANULARITY_HIGH) << 1 | bit(Self::GRANULARITY_LOW))
    }
}

impl super::field::Field for ExtendedFlags {
    fn read(reader: &mut super::field::Reader) -> Result<Self, super::Fault> {
        let length = reader.rest().len();
        if length == 0 || !length.is_multiple_of(4) {
            return Err(reader.fault(format!("length {length} is not one or more words")));
        }
        reader.get().map(Self)
    }

    fn write(&self, out: &mut bytes::BytesMut) {
        self.0.write(out);
    }
}

impl Serialize for ExtendedFlags {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.names(&[]))
    }
}
