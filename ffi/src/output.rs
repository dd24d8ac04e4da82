//! Hands results to C. Each lives in an arena of its own, so one function frees any of them.

use std::ffi::{c_char, c_void};
use std::fmt::Display;
use std::ptr;

use bumpalo::Bump;

use crate::input::check_pointer;
use crate::status::Result;

#[derive(Default)]
pub(crate) struct Arena(Bump);

impl Arena {
    pub fn one<T>(&self, value: T) -> *const T {
        self.0.alloc(value)
    }

    pub fn optional<T>(&self, value: Option<T>) -> *const T {
        value.map_or(ptr::null(), |value| self.one(value))
    }

    pub fn array<T, U>(&self, items: &[T], convert: impl FnMut(&T) -> U) -> *const U {
        match items {
            [] => ptr::null(),
            _ => self.0.alloc_slice_fill_iter(items.iter().map(convert)).as_ptr(),
        }
    }

    pub fn copy<T: Copy>(&self, items: &[T]) -> *const T {
        self.array(items, |item| *item)
    }

    pub fn text(&self, text: impl Display) -> *const c_char {
        self.0.alloc_str(&format!("{text}\0")).as_ptr().cast()
    }

    pub fn optional_text(&self, text: Option<impl Display>) -> *const c_char {
        text.map_or(ptr::null(), |text| self.text(text))
    }

    pub fn texts(&self, texts: &[String]) -> *const *const c_char {
        self.array(texts, |text| self.text(text))
    }
}

/// Lies right before a result. Its alignment is that of any result, so nothing comes between.
#[repr(C, align(8))]
struct Owner(*mut Arena);

#[repr(C)]
struct Owned<T> {
    owner: Owner,
    value: T,
}

/// Stores a plain value.
pub(crate) unsafe fn put<T>(out: *mut T, what: &str, value: T) -> Result {
    check_pointer(out, what)?;
    // SAFETY: it is not NULL, so by the contract it has room for a T.
    unsafe { out.write(value) };
    Ok(())
}

/// Stores a result for `headend_free`, or NULL. Nothing is made that could not be stored.
pub(crate) unsafe fn hand_out<T>(
    out: *mut *const T,
    what: &str,
    make: impl FnOnce(&Arena) -> Result<T>,
) -> Result {
    const { assert!(std::mem::offset_of!(Owned<T>, value) == size_of::<Owner>()) };
    // SAFETY: the contract is passed on.
    unsafe { put(out, what, ptr::null()) }?;
    let arena = Box::<Arena>::default();
    let value = make(&arena)?;
    let arena = Box::into_raw(arena);
    // SAFETY: the arena is alive until `headend_free`, and `out` has been checked.
    unsafe {
        let owned = (*arena).one(Owned { owner: Owner(arena), value });
        out.write(&raw const (*owned).value);
    }
    Ok(())
}

/// Frees a result, and all that it points to. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_free(result: *const c_void) {
    if !result.is_null() {
        // SAFETY: by the contract it came from `hand_out`, which put its owner before it.
        drop(unsafe { Box::from_raw(result.cast::<Owner>().sub(1).read().0) });
    }
}
