//! Each message is printed as it is found, and faults are counted.

use std::io::{self, Write};

use super::frame::Flow;
use super::render::{describe, print_tree};
use crate::config::Codepoints;
use crate::wire::Message;

pub struct Found<'a> {
    pub message: &'a Message,
    pub offset: usize,
    pub length: usize,
    /// The packet that completed it.
    pub packet: Option<(Flow, usize)>,
}

pub struct Output<'a> {
    out: &'a mut dyn Write,
    codepoints: Codepoints,
    is_json: bool,
    has_printed: bool,
    first_fault: Option<String>,
    other_faults: u64,
}

impl<'a> Output<'a> {
    pub fn new(out: &'a mut dyn Write, codepoints: Codepoints, is_json: bool) -> Self {
        Self { out, codepoints, is_json, has_printed: false, first_fault: None, other_faults: 0 }
    }

    pub fn print(&mut self, found: Found) -> io::Result<()> {
        let mut description = describe(found.message, found.offset, found.length, &self.codepoints);
        if let Some((flow, packet)) = found.packet {
            description["packet"] = packet.into();
            description["from"] = flow.from.to_string().into();
            description["to"] = flow.to.to_string().into();
            if !self.is_json {
                write!(self.out, "#{packet} {flow}  ")?;
            }
        }
        let before = if std::mem::replace(&mut self.has_printed, true) { ',' } else { '[' };
        if self.is_json {
            let member = format!("\n{description:#}").replace('\n', "\n  ");
            write!(self.out, "{before}{member}")
        } else {
            print_tree(&description, &mut self.out)
        }
    }

    pub fn note(&mut self, fault: impl FnOnce() -> String) {
        match self.first_fault {
            Some(_) => self.other_faults += 1,
            None => self.first_fault = Some(fault()),
        }
    }

    /// What stopped the reading explains the faults that follow from it, so it is named first.
    pub fn note_first(&mut self, fault: String) {
        self.other_faults += u64::from(self.first_fault.replace(fault).is_some());
    }

    /// Returns what to complain of.
    pub fn close(self) -> io::Result<Option<String>> {
        if self.is_json {
            writeln!(self.out, "{}", if self.has_printed { "\n]" } else { "[]" })?;
        }
        Ok(self.first_fault.map(|fault| match self.other_faults {
            0 => fault,
            others => format!("{fault} (and {others} more)"),
        }))
    }
}
