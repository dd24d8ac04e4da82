//! What a configuration may cost. A failed allocation ends the process, so the cost is worked out,
//! and the memory asked for, before any of it is spent.

use std::collections::BTreeMap;

use super::outline::Size;
use super::{BindingSid, Config, ConfigError};
use crate::path::{Path, SegmentList};
use crate::wire::Hop;

/// The most that `limits.lsps` can be.
pub const MAX_LSPS: usize = 1_000_000;
const MAX_TOKENS: usize = 1_000_000;
const MAX_TABLES: usize = 100_000;
const MAX_TOKEN_BYTES: usize = 1 << 20;

// In bytes, each above what was measured. tests/daemon/files.rs holds them to a real limit.
const TOKEN_IN_PARSER: usize = 160;
const TABLE_IN_PARSER: usize = 1536;
/// For its table and its definition, of which a reload has two sets.
const LSP_DEFINED: usize = 900;
/// For its entries in the database, the policies and the data plane, at their most after a restart.
const LSP_RUNNING: usize = 1450;
/// For each hop, list of hops or other member of a value, past the first.
const MEMBER: usize = 120;
/// For each prefix that a rule steers, and each policy that asks for it.
const CLAIM: usize = 100;
/// The hops of the longest path that a binding SID can stand for: 16 lists of 32.
const LONGEST_ROUTE: usize = 16 * 32;

pub fn fits(piece: Size) -> bool {
    excess(piece).is_none()
}

pub fn excess(piece: Size) -> Option<&'static str> {
    if piece.longest > MAX_TOKEN_BYTES {
        Some("a key or value of more than 1 MiB")
    } else if piece.tokens > MAX_TOKENS {
        Some("more than 1,000,000 keys, values and signs")
    } else if piece.tables > MAX_TABLES {
        Some("more than 100,000 tables and dotted keys")
    } else {
        None
    }
}

/// The memory that reading a configuration takes, and then running it.
#[derive(Default)]
pub struct Estimate {
    lsps: usize,
    members: usize,
    bytes: usize,
    parser: usize,
}

impl Estimate {
    pub fn add_lsp(&mut self, text: &str, size: Size) {
        let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || b".:-_@".contains(byte);
        let ends = text.as_bytes().array_windows().filter(|[a, b]| is_in_word(a) && !is_in_word(b));
        let lists = text.bytes().filter(|byte| *byte == b'|').count();
        // The header, each key and each value's first word belong to the LSP itself.
        self.members += (ends.count() + lists + size.tables).saturating_sub(2 * size.keys + 2);
        self.lsps += 1;
        self.add_piece(size);
    }

    pub fn add_piece(&mut self, size: Size) {
        self.bytes += size.bytes;
        self.parser =
            self.parser.max(size.tokens * TOKEN_IN_PARSER + size.tables * TABLE_IN_PARSER);
    }

    pub fn lsps(&self) -> usize {
        self.lsps
    }

    /// `running` LSPs have their memory already.
    pub fn total(&self, running: usize) -> usize {
        let lsps = self.lsps * LSP_DEFINED + self.lsps.saturating_sub(running) * LSP_RUNNING;
        lsps + self.members * MEMBER + 2 * self.bytes + self.parser
    }
}

/// What a short text multiplies into: every policy of a colour asks for its rules' prefixes, and a
/// path that starts with a binding SID gets a copy of that policy's.
pub fn products(config: &Config) -> usize {
    let (mut by_color, mut bound) = (BTreeMap::<_, usize>::new(), BTreeMap::<_, Vec<&Path>>::new());
    for lsp in &config.lsps {
        *by_color.entry(lsp.color).or_default() += 1;
        if let Some(BindingSid::Specified(sid)) = lsp.binding_sid {
            bound.entry(sid).or_default().push(&lsp.path);
        }
    }
    let shared = config.steering.rules.iter().filter(|rule| rule.endpoint.is_none());
    let claims = shared.map(|rule| rule.prefixes.len() * by_color.get(&rule.color).unwrap_or(&0));

    let size = |path: &&Path| match path.first_sids().any(|sid| bound.contains_key(&sid)) {
        true => LONGEST_ROUTE,
        false => path.hops().count(),
    };
    let sizes: BTreeMap<_, _> =
        bound.iter().map(|(sid, paths)| (sid, paths.iter().map(size).max())).collect();
    let lists = config.lsps.iter().flat_map(|lsp| lsp.path.iter());
    let copied = lists.filter_map(SegmentList::first_sid).filter_map(|sid| *sizes.get(&sid)?);
    claims.sum::<usize>() * CLAIM + copied.sum::<usize>() * 2 * size_of::<Hop>()
}

/// Fails where a limit on the process, such as `ulimit -v`, leaves less than this.
pub fn require_memory(bytes: usize) -> Result<(), ConfigError> {
    // Small enough for the allocator to serve from what it has had back. None of it is written.
    const BLOCK: usize = 64 << 10;
    let block = |_| {
        let mut block = Vec::<u8>::new();
        block.try_reserve_exact(BLOCK).map(|()| block)
    };
    let mut blocks = Vec::new();
    let count = bytes / BLOCK;
    let taken = blocks.try_reserve_exact(count);
    let taken =
        taken.and_then(|()| (0..count).try_for_each(|it| block(it).map(|it| blocks.push(it))));
    drop(std::hint::black_box(blocks));
    taken.map_err(|_| {
        let message = format!(
            "it needs about {} MiB of memory, which this process cannot have; \
             raise its limit, or make the file smaller",
            bytes >> 20
        );
        ConfigError::on_line(None, message)
    })
}
