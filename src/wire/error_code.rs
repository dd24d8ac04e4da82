//! Error-Type and Error-value pairs, and what they mean in words.

use std::fmt;

layout! {
    #[derive(Copy, Eq, PartialOrd, Ord)]
    pub struct ErrorCode {
        kind: u8,
        value: u8,
    }
}

macro_rules! error_codes {
    ($($kind:literal / $value:literal $($constant:ident)? : $words:literal,)*) => {
        impl ErrorCode {
            $($(pub const $constant: Self = Self { kind: $kind, value: $value };)?)*

            pub fn words(self) -> Option<&'static str> {
                match (self.kind, self.value) {
                    $(($kind, $value) => Some($words),)*
                    _ => None,
                }
            }
        }
    };
}

error_codes! {
    1/1 INVALID_OPEN: "invalid Open, or another message in its place",
    1/2 NO_OPEN: "no Open in time",
    1/3: "session parameters refused",
    1/4 NEGOTIABLE: "session parameters refused, but negotiable",
    1/5 STILL_UNACCEPTABLE: "second Open refused too",
    1/6 PROPOSAL_REFUSED: "proposed session parameters refused",
    1/7 NO_KEEPALIVE: "no Keepalive in time",
    1/8 VERSION: "PCEP version not supported",
    2/0 CAPABILITY: "capability not supported",
    3/1 UNKNOWN_CLASS: "unknown object class",
    3/2 UNKNOWN_TYPE: "unknown object type",
    4/1 UNSUPPORTED_CLASS: "object class not supported",
    4/2 UNSUPPORTED_TYPE: "object type not supported",
    4/4 UNSUPPORTED_PARAMETER: "parameter not supported",
    4/6 UNSUPPORTED_BANDWIDTH: "generalized bandwidth not supported",
    4/7 UNSUPPORTED_ENDPOINT_TYPE: "endpoint type not supported",
    4/8 UNSUPPORTED_ENDPOINT_TLV: "endpoint TLV not supported",
    4/9: "routing granularity not supported",
    6/1 NO_RP: "RP object missing",
    6/3 NO_END_POINTS: "END-POINTS object missing",
    6/8 NO_LSP: "LSP object missing",
    6/9 NO_ERO: "ERO missing",
    6/10 NO_SRP: "SRP object missing",
    6/11: "LSP-IDENTIFIERS TLV missing",
    6/15 NO_DISJOINTNESS: "DISJOINTNESS-CONFIGURATION TLV missing",
    6/20 NO_LABEL_REQUEST: "LABEL-REQUEST TLV missing",
    6/21 NO_POLICY_TLV: "mandatory SR Policy TLV missing",
    6/22 NO_POLICY_ASSOCIATION: "SR Policy association missing",
    8/0 UNKNOWN_REQUEST: "reply to an unknown request",
    9/0: "second session with the same peer",
    10/1 P_FLAG_CLEAR: "P flag clear on a mandatory object",
    10/2 BAD_LABEL: "bad label value",
    10/3 TOO_MANY_SR_HOPS: "too many SR subobjects",
    10/4: "bad label format",
    10/5 MIXED_SR_ERO: "SR subobjects mixed with others",
    10/6 EMPTY_SR_HOP: "SR subobject with neither SID nor NAI",
    10/8 NO_NAME: "symbolic name missing",
    10/11 MALFORMED_OBJECT: "malformed object",
    10/12 NO_SR_CAPABILITY: "SR capability sub-TLV missing",
    10/13 UNSUPPORTED_SR_NAI: "SR NAI type not supported",
    10/14: "unknown SID",
    10/15 UNRESOLVED_NAI: "NAI cannot be resolved to a SID",
    10/16 NO_SRGB: "no SRGB",
    10/17 BEYOND_SRGB: "SID index beyond the SRGB",
    10/18 NO_SRLB: "no SRLB",
    10/19 BEYOND_SRLB: "SID index beyond the SRLB",
    10/20 INCONSISTENT_SIDS: "inconsistent kinds of SID",
    10/24 BAD_BANDWIDTH: "bad generalized bandwidth",
    10/25 UNSUPPORTED_PROTECTION: "LSP protection flags not supported",
    10/26 UNSUPPORTED_SECONDARY: "secondary LSP protection not supported",
    10/27 UNSUPPORTED_LINK_PROTECTION: "link protection type not supported",
    10/28 NEEDLESS_OLD_LABEL: "old label in a LABEL-SET outside a reoptimization",
    10/29 LOOSE_OLD_LABEL: "LABEL-SET with both O and L set",
    10/30 BAD_OLD_LABEL: "LABEL-SET with O set that is not one label",
    10/31 NO_GMPLS_CAPABILITY: "GMPLS capability TLV missing",
    10/32 INCOMPATIBLE_OBJECTIVE: "incompatible objective function",
    10/34 NO_SRV6_CAPABILITY: "SRv6 capability sub-TLV missing",
    10/37 BAD_SID_STRUCTURE: "invalid SRv6 SID structure",
    10/38 DUPLICATE_PATH_ID: "duplicate path ID",
    10/40 TOO_MANY_SRV6_HOPS: "too many SRv6 subobjects",
    10/41 UNSUPPORTED_SRV6_NAI: "SRv6 NAI type not supported",
    10/42 EMPTY_SRV6_HOP: "SRv6 subobject with neither SID nor NAI",
    10/43 MIXED_SRV6_ERO: "SRv6 subobjects mixed with others",
    10/44 NO_POLICY_CAPABILITY: "SR Policy capability TLV missing",
    10/45 UNEXPECTED_PATH_ATTRIB: "unexpected PATH-ATTRIB",
    19/1 NOT_DELEGATED: "the LSP is not delegated to this PCE",
    19/2 NOT_STATEFUL: "update without the stateful capability",
    19/3 UNKNOWN_PLSP_ID: "unknown PLSP-ID",
    19/5: "report without the stateful capability",
    19/6 LSP_LIMIT: "limit of PCE-initiated LSPs reached",
    19/7: "delegation of a PCE-initiated LSP cannot be revoked",
    19/8 NON_ZERO_PLSP_ID: "initiation with a non-zero PLSP-ID",
    19/9 NOT_PCE_INITIATED: "the LSP is not PCE-initiated",
    19/10 INITIATION_RATE: "initiation rate limit reached",
    19/16 PCECC: "PCECC operation without the capability",
    19/19 SRV6_NOT_NEGOTIATED: "SRv6 without the capability",
    19/20 UNSUPPORTED_BACKUP: "backup paths not supported",
    19/23: "the PCE has no state of the LSP to reoptimize",
    19/24: "the PCE does not know the LSP named in the route exclusion",
    19/25 GMPLS_UPDATE: "GMPLS update without the capability",
    19/26: "GMPLS report to a PCE that did not advertise the capability",
    19/27 GMPLS_INITIATION: "GMPLS initiation without the capability",
    19/28 GENERALIZED_END_POINTS: "generalized endpoints on a non-GMPLS LSP",
    19/31: "invalid color",
    19/32 INCONSISTENT_COLOR: "inconsistent color",
    19/35 MODIFICATION_BLOCKED: "path modification is blocked",
    19/36 UNSUPPORTED_MULTIPATH: "multipath capability not supported",
    19/37 BAD_OPPOSITE_PATH: "invalid mapping of opposite-direction paths",
    20/1: "the PCE cannot process a report",
    20/5: "the PCC cannot finish synchronizing",
    21/1 UNSUPPORTED_SETUP_TYPE: "path setup type not supported",
    21/2 MISMATCHED_SETUP_TYPE: "mismatched path setup type",
    23/1 NAME_IN_USE: "symbolic name in use",
    24/1 UNACCEPTABLE: "unacceptable instantiation parameters",
    24/2 INTERNAL: "internal error",
    24/3: "signalling error",
    25/1 LATE_START_TLS: "StartTLS after other messages",
    25/2 NOT_START_TLS: "another message in place of StartTLS",
    25/3: "TLS failed, and plain TCP is refused",
    25/4 PLAIN_TCP_POSSIBLE: "TLS failed, but plain TCP is possible",
    25/5 NO_START_TLS: "no StartTLS in time",
    26/1 UNSUPPORTED_ASSOCIATION: "association type not supported",
    26/2 TOO_MANY_MEMBERS: "too many LSPs in the association group",
    26/3 TOO_MANY_GROUPS: "too many association groups",
    26/4 UNKNOWN_ASSOCIATION: "unknown association",
    26/5 CONFIGURED_ASSOCIATION_MISMATCH: "the association is not as it is configured",
    26/6 ASSOCIATION_MISMATCH: "association information mismatch",
    26/7 CANNOT_JOIN: "cannot join the association",
    26/8: "association ID not in range",
    26/9 PROTECTION_ENDS_MISMATCH: "tunnel or endpoints mismatch in the path protection group",
    26/10 SURPLUS_MEMBER: "another working or protecting LSP in the path protection group",
    26/11 UNSUPPORTED_PROTECTION_TYPE: "protection type not supported",
    26/14 BIDIRECTIONAL_GROUP_MISMATCH: "bidirectional association group mismatch",
    26/15: "tunnel mismatch in the bidirectional group",
    26/16 BIDIRECTIONAL_SETUP_TYPE: "path setup type not supported in the bidirectional group",
    26/17 DIRECTION_MISMATCH: "direction mismatch in the bidirectional group",
    26/18 CO_ROUTING_MISMATCH: "co-routed mismatch in the bidirectional group",
    26/19 BIDIRECTIONAL_ENDS_MISMATCH: "endpoint mismatch in the bidirectional group",
    26/20 POLICY_MISMATCH: "SR Policy identifier mismatch",
    26/21 CANDIDATE_MISMATCH: "candidate path identifier mismatch",
    29/1: "path computation failed: unacceptable request",
    29/2: "path computation failed: generalized bandwidth not supported",
    29/3: "path computation failed: label set cannot be met",
    29/4: "path computation failed: label constraint cannot be met",
    32/1 INVALID_BINDING: "invalid binding SID",
    32/2 BINDING_UNAVAILABLE: "binding SID not available",
    32/3 NO_FREE_BINDING: "no binding SID to allocate",
    32/4 BINDING_NOT_HELD: "binding SID cannot be removed",
    32/5 INCONSISTENT_BINDINGS: "inconsistent binding types",
}

impl ErrorCode {
    /// RFC 8697 6.4.
    pub fn is_of_association(self) -> bool {
        self.kind == Self::CANNOT_JOIN.kind
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}/{}", self.kind, self.value)?;
        self.words().map_or(Ok(()), |words| write!(f, " ({words})"))
    }
}
