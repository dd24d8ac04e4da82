//! The LSPs by PLSP-ID, which is looked up many times for each request.

use super::Lsp;
use crate::wire::PlspId;

const PAGE: usize = 256;

type Page = [Option<Box<Lsp>>; PAGE];

/// IDs count up to a million and wrap, so only pages in use are kept.
#[derive(Default)]
pub struct Table {
    pages: Vec<Option<Box<Page>>>,
    len: usize,
}

fn place(id: PlspId) -> (usize, usize) {
    (id.0 as usize / PAGE, id.0 as usize % PAGE)
}

impl Table {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, id: PlspId) -> Option<&Lsp> {
        let (page, slot) = place(id);
        self.pages.get(page)?.as_ref()?[slot].as_deref()
    }

    pub fn get_mut(&mut self, id: PlspId) -> Option<&mut Lsp> {
        let (page, slot) = place(id);
        self.pages.get_mut(page)?.as_mut()?[slot].as_deref_mut()
    }

    pub fn insert(&mut self, lsp: Box<Lsp>) {
        let (page, slot) = place(lsp.id);
        self.pages.resize_with(self.pages.len().max(page + 1), || None);
        let page = self.pages[page].get_or_insert_with(|| Box::new([const { None }; PAGE]));
        self.len += usize::from(page[slot].replace(lsp).is_none());
    }

    pub fn remove(&mut self, id: PlspId) -> Option<Box<Lsp>> {
        let (page, slot) = place(id);
        let page = self.pages.get_mut(page)?;
        let lsp = page.as_mut()?[slot].take()?;
        page.take_if(|slots| slots.iter().all(Option::is_none));
        self.len -= 1;
        Some(lsp)
    }

    /// In order of PLSP-ID, from the one after `cursor`.
    pub fn after(&self, cursor: PlspId) -> impl Iterator<Item = &Lsp> {
        let (first, slot) = place(cursor);
        let pages = self.pages.iter().enumerate().skip(first);
        let slots = pages.filter_map(move |(index, page)| {
            Some(&page.as_ref()?[if index == first { slot + 1 } else { 0 }..])
        });
        slots.flatten().filter_map(Option::as_deref)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lsp::{Origin, Spec};

    #[test]
    fn a_walk_crosses_pages_and_gaps_and_an_empty_page_is_freed() {
        let mut table = Table::default();
        let ids = [1, 255, 256, 70_000, PlspId::MAX.0];
        for id in ids {
            table.insert(Box::new(Lsp::new(
                PlspId(id),
                "".into(),
                Origin::Pce,
                Spec::default(),
                Default::default(),
            )));
        }
        let after = |table: &Table, cursor| {
            table.after(PlspId(cursor)).map(|lsp| lsp.id.0).collect::<Vec<_>>()
        };
        assert_eq!(
            (after(&table, 0), after(&table, 255), after(&table, u32::MAX)),
            (ids.into(), ids[2..].into(), vec![])
        );

        assert!(table.remove(PlspId(70_000)).is_some() && table.remove(PlspId(70_000)).is_none());
        assert_eq!((table.len(), table.pages.iter().flatten().count()), (4, 3));
    }
}
