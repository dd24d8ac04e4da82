//! A configuration cut into pieces that are parsed one at a time: each LSP, and all the rest.
//!
//! TOML's parser takes 35 times the size of its text, and far more for a text that is not ours.
//! Its lexer takes nothing, so the lexer finds the pieces, and their size is judged beforehand.

use std::ops::Range;

use toml_parser::Source;
use toml_parser::lexer::{Lexer, Token, TokenKind};

/// Some lines of a text, which make a TOML document by themselves.
#[derive(Default)]
pub struct Piece {
    parts: Vec<Range<usize>>,
    /// It is one member of `lsp = [...]`.
    is_inline: bool,
    pub size: Size,
}

/// What a piece's cost in memory follows from.
#[derive(Debug, Clone, Copy, Default)]
pub struct Size {
    pub bytes: usize,
    /// Keys, values and signs.
    pub tokens: usize,
    pub keys: usize,
    /// Headers, braces, and dots, since each one in a key opens a table.
    pub tables: usize,
    /// Of the longest token.
    pub longest: usize,
}

impl Size {
    fn count(&mut self, token: Token, opens_table: bool) {
        self.bytes += token.span().len();
        self.tokens += 1;
        self.keys += usize::from(token.kind() == TokenKind::Equals);
        self.tables += usize::from(opens_table);
        self.longest = self.longest.max(token.span().len());
    }
}

impl Piece {
    const INLINE: [&str; 2] = ["lsp = [", "]"];

    pub fn text(&self, whole: &str) -> String {
        let [open, close] = if self.is_inline { Self::INLINE } else { [""; 2] };
        let parts = self.parts.iter().map(|part| &whole[part.clone()]);
        [open].into_iter().chain(parts).chain([close]).collect()
    }

    /// Where an offset in [`Piece::text`] is in the whole.
    pub fn place(&self, offset: usize) -> usize {
        let mut left =
            offset.saturating_sub(if self.is_inline { Self::INLINE[0].len() } else { 0 });
        for part in &self.parts {
            match left.checked_sub(part.len()) {
                Some(further) => left = further,
                None => return part.start + left,
            }
        }
        self.parts.last().map_or(0, |part| part.end)
    }

    /// Its first lines, for a look at a piece that is too large to parse.
    pub fn beginning(&self, whole: &str, bytes: usize) -> Self {
        let (mut parts, mut left) = (Vec::new(), bytes);
        for part in &self.parts {
            let taken = whole.floor_char_boundary(part.end.min(part.start + left)) - part.start;
            parts.push(part.start..part.start + taken);
            left -= taken;
            if taken < part.len() {
                break;
            }
        }
        Self { parts, is_inline: self.is_inline, size: Size::default() }
    }

    fn take(&mut self, token: Token, opens_table: bool) {
        let span = token.span();
        match self.parts.last_mut() {
            Some(last) if last.end == span.start() => last.end = span.end(),
            _ => self.parts.push(span.start()..span.end()),
        }
        self.size.count(token, opens_table);
    }
}

/// Whose the lines are, from one header to the next.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Section {
    /// Before the first header.
    Top,
    Lsp,
    Other,
}

/// Yields each LSP's piece. When that is over, [`Outline::rest`] is complete.
///
/// It ends early at a piece that `fits` refuses, which is then the last one or the rest.
pub struct Outline<'a> {
    text: &'a str,
    tokens: Lexer<'a>,
    fits: fn(Size) -> bool,
    pub rest: Piece,
    lsp: Option<Piece>,
    section: Section,
    /// Of brackets and braces.
    depth: usize,
    is_line_new: bool,
    /// Within the brackets of `lsp = [...]`.
    is_in_list: bool,
}

impl<'a> Outline<'a> {
    pub fn new(text: &'a str, fits: fn(Size) -> bool) -> Self {
        Self {
            text,
            tokens: Source::new(text).lex(),
            fits,
            rest: Piece::default(),
            lsp: None,
            section: Section::Top,
            depth: 0,
            is_line_new: true,
            is_in_list: false,
        }
    }

    /// What a line that begins with this token means for the lines after it. Returns the LSP that
    /// it ends.
    fn begin_line(&mut self, token: Token) -> Option<Piece> {
        let line = &self.text[token.span().start()..];
        let starts = |signs: &[&str]| {
            let mut words = Source::new(line).lex().filter(|it| it.kind() != TokenKind::Whitespace);
            signs.iter().all(|sign| {
                let word = words.next().map(|it| &line[it.span().start()..it.span().end()]);
                word.is_some_and(|word| word.trim_matches(['"', '\'']) == *sign)
            })
        };
        if token.kind() != TokenKind::LeftSquareBracket {
            self.is_in_list = self.section == Section::Top && starts(&["lsp", "=", "["]);
            return None;
        }
        if starts(&["[", "[", "lsp", "]"]) {
            self.section = Section::Lsp;
            return self.lsp.replace(Piece::default());
        }
        let is_under_lsp = starts(&["[", "lsp"]) || starts(&["[", "[", "lsp", "."]);
        self.section =
            if is_under_lsp && self.lsp.is_some() { Section::Lsp } else { Section::Other };
        None
    }

    /// Within `lsp = [...]` the members are LSPs, and the rest gets an empty list. Returns whether
    /// the token is dealt with, and the LSP that it ends.
    fn take_in_list(&mut self, token: Token) -> (bool, Option<Piece>) {
        match (&mut self.lsp, token.kind(), self.depth) {
            (None, TokenKind::LeftCurlyBracket, 2) => {
                self.lsp.insert(Piece { is_inline: true, ..Piece::default() }).take(token, true);
                (true, None)
            }
            (Some(_), TokenKind::Comma, 1) => (true, self.lsp.take()),
            (Some(_), _, 0) => (false, self.lsp.take()),
            (Some(lsp), kind, _) => {
                lsp.take(token, opens_table(kind));
                (true, None)
            }
            (None, kind, depth) => (depth == 1 && is_blank(kind), None),
        }
    }

    fn take(&mut self, token: Token) -> Option<Piece> {
        let kind = token.kind();
        // Blank lines and comments cost nothing, however many there are.
        if self.is_line_new && is_blank(kind) {
            return None;
        }
        let is_first = self.is_line_new && self.depth == 0;
        let mut ended = if is_first { self.begin_line(token) } else { None };
        self.is_line_new = kind == TokenKind::Newline;
        match kind {
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => self.depth += 1,
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                self.depth = self.depth.saturating_sub(1);
            }
            _ => {}
        }
        if self.is_in_list {
            let is_taken;
            (is_taken, ended) = self.take_in_list(token);
            self.is_in_list = self.depth > 0 || !self.is_line_new;
            if is_taken {
                return ended;
            }
        }
        let piece = self.lsp.as_mut().filter(|_| self.section == Section::Lsp);
        let is_header = is_first && kind == TokenKind::LeftSquareBracket;
        piece.unwrap_or(&mut self.rest).take(token, is_header || opens_table(kind));
        ended
    }
}

impl Iterator for Outline<'_> {
    type Item = Piece;

    fn next(&mut self) -> Option<Piece> {
        while (self.fits)(self.rest.size) && self.lsp.iter().all(|lsp| (self.fits)(lsp.size)) {
            let Some(token) = self.tokens.next() else { break };
            if let Some(ended) = self.take(token) {
                return Some(ended);
            }
        }
        self.fits = |_| false;
        self.lsp.take()
    }
}

fn is_blank(kind: TokenKind) -> bool {
    matches!(kind, TokenKind::Whitespace | TokenKind::Comment | TokenKind::Newline | TokenKind::Eof)
}

fn opens_table(kind: TokenKind) -> bool {
    matches!(kind, TokenKind::Dot | TokenKind::LeftCurlyBracket)
}
