//! Paths as structs and as text.

use std::ffi::c_char;
use std::ptr;

use headend::{Path, SegmentList};

use crate::hop::{headend_hop, read_hops};
use crate::input;
use crate::output::{Arena, hand_out};
use crate::status::{Result, guard, headend_status, invalid};

/// The hops of one ERO, in travel order.
#[repr(C)]
pub struct headend_segment_list {
    pub hops: *const headend_hop,
    pub hop_count: usize,
    /// Its share of the flows, relative to the path's other lists. 0 stands for 1.
    pub weight: u32,
    /// Must be 0.
    pub reserved: u32,
}

/// One list of hops, or several that share the traffic. With none, there is no path.
#[repr(C)]
pub struct headend_path {
    pub lists: *const headend_segment_list,
    pub list_count: usize,
}

impl headend_segment_list {
    unsafe fn read(&self) -> Result<SegmentList> {
        read_flags!(self.reserved, "list.reserved", []);
        // SAFETY: the contract is passed on.
        let hops = unsafe { read_hops(self.hops, self.hop_count, "hops") }?;
        if hops.is_empty() {
            return Err(invalid("a segment list needs a hop"));
        }
        Ok(SegmentList::new(hops, self.weight.max(1)))
    }
}

impl headend_path {
    pub(crate) unsafe fn read(path: *const Self, what: &str) -> Result<Path> {
        // SAFETY: the contract is passed on.
        unsafe {
            let path = input::one(path, what)?;
            let lists = input::array(path.lists, path.list_count, "lists")?;
            lists.iter().map(|list| list.read()).collect()
        }
    }

    pub(crate) fn new(path: &Path, arena: &Arena) -> Self {
        let lists = arena.array(path, |list| headend_segment_list {
            hops: arena.array(&list.hops, |hop| headend_hop::new(hop, arena)),
            hop_count: list.hops.len(),
            weight: list.weight,
            reserved: 0,
        });
        Self { lists, list_count: path.len() }
    }

    /// One path for each list, or NULL if none has a reverse path.
    pub(crate) fn reverses(path: &Path, arena: &Arena) -> *const Self {
        if path.iter().all(|list| list.reverse().is_none()) {
            return ptr::null();
        }
        arena.array(path, |list| {
            Self::new(&list.reverse_paths().map(|hops| SegmentList::new(hops, 1)).collect(), arena)
        })
    }
}

/// Reads a path as the configuration writes it, such as "16002 16004 *3 | 16003 16004". Free it
/// with headend_free().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_parse_path(
    text: *const c_char,
    path: *mut *const headend_path,
) -> headend_status {
    // SAFETY: the contract is passed on.
    guard(|| unsafe {
        hand_out(path, "path", |arena| {
            Ok(headend_path::new(&input::text(text, "text")?.parse().map_err(invalid)?, arena))
        })
    })
}

/// Writes a path as text into your buffer of `size` bytes. What does not fit is left out, and the
/// text then ends in "...". `size` must be at least 4.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_format_path(
    path: *const headend_path,
    buffer: *mut c_char,
    size: usize,
) -> headend_status {
    const CUT: &str = "...\0";
    guard(|| {
        input::check_pointer(buffer, "buffer")?;
        let room = size.checked_sub(CUT.len()).ok_or_else(|| invalid("`size` is below 4"))?;
        // SAFETY: the contract is passed on.
        let mut text = format!("{}\0", unsafe { headend_path::read(path, "path") }?);
        if text.len() > size {
            text.replace_range(text.floor_char_boundary(room).., CUT);
        }
        // SAFETY: by the contract the buffer has `size` bytes, and the text has no more.
        unsafe { ptr::copy_nonoverlapping(text.as_ptr(), buffer.cast(), text.len()) };
        Ok(())
    })
}
