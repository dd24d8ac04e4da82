//! Reads what C passes in. `what` is the argument's name, for the error.

use std::ffi::{CStr, c_char};
use std::{mem, ptr, slice};

use headend::Name;

use crate::status::{HEADEND_ERROR_NULL, HEADEND_ERROR_SIZE, Result, invalid};

/// No PCEP message holds more of anything.
const MAX_COUNT: usize = 65_535;
/// A larger `size` was never set.
const MAX_SIZE: usize = 4096;

/// Matches a number against the values of a C enum. Any other is an error.
macro_rules! match_enum {
    ($number:expr, $what:literal, { $($value:ident => $result:expr,)* }) => {
        match $number {
            $(number if number == $value as u32 => $result,)*
            number => {
                let message = format!("`{}` cannot be {number}", $what);
                return Err($crate::status::invalid(message));
            }
        }
    };
}

/// Which of the given flags are set, as an array. Any other flag is an error.
macro_rules! read_flags {
    ($bits:expr, $what:literal, [$($flag:ident),* $(,)?]) => {
        $crate::input::flags($bits, $what, [$($flag as u32),*])?
    };
}

/// The word with each flag set whose condition holds.
macro_rules! write_flags {
    ($($flag:ident: $is_set:expr),* $(,)?) => {
        0 $(| if $is_set { $flag as u32 } else { 0 })*
    };
}

pub fn flags<const N: usize>(bits: u32, what: &str, known: [u32; N]) -> Result<[bool; N]> {
    match known.iter().fold(bits, |rest, flag| rest & !flag) {
        0 => Ok(known.map(|flag| bits & flag != 0)),
        unknown => Err(invalid(format!("`{what}` has the unknown flags {unknown:#x}"))),
    }
}

pub fn check_pointer<T>(pointer: *const T, what: &str) -> Result {
    if pointer.is_null() {
        return Err(HEADEND_ERROR_NULL.because(format!("`{what}` is NULL")));
    }
    if !pointer.is_aligned() {
        return Err(invalid(format!("`{what}` is not aligned")));
    }
    Ok(())
}

pub unsafe fn one<'a, T>(pointer: *const T, what: &str) -> Result<&'a T> {
    check_pointer(pointer, what)?;
    // SAFETY: it is not NULL, so by the contract it points to a T.
    Ok(unsafe { &*pointer })
}

pub unsafe fn array<'a, T>(first: *const T, count: usize, what: &str) -> Result<&'a [T]> {
    if count == 0 {
        return Ok(&[]);
    }
    check_pointer(first, what)?;
    if count > MAX_COUNT {
        return Err(invalid(format!("`{what}` has more than {MAX_COUNT} elements")));
    }
    // SAFETY: it is not NULL, so by the contract it points to `count` elements.
    Ok(unsafe { slice::from_raw_parts(first, count) })
}

pub unsafe fn text<'a>(pointer: *const c_char, what: &str) -> Result<&'a str> {
    check_pointer(pointer, what)?;
    // SAFETY: it is not NULL, so by the contract it points to a C string.
    let text = unsafe { CStr::from_ptr(pointer) };
    text.to_str().map_err(|_| invalid(format!("`{what}` is not UTF-8")))
}

pub unsafe fn optional_text<'a>(pointer: *const c_char, what: &str) -> Result<Option<&'a str>> {
    // SAFETY: the contract is passed on.
    (!pointer.is_null()).then(|| unsafe { text(pointer, what) }).transpose()
}

pub unsafe fn lsp_name(pointer: *const c_char) -> Result<Name> {
    // SAFETY: the contract is passed on.
    unsafe { text(pointer, "name") }.map(Name::from_shown)
}

/// A struct that may have another length in the caller's header than in ours.
///
/// # Safety
///
/// It starts with its size as a `usize`, and any bytes are a value of it. It ends without padding,
/// or a later member would be read from an older caller's unset bytes.
pub unsafe trait Growable {}

/// A shorter struct is filled up with zeros. A longer one must hold only zeros beyond ours.
pub unsafe fn growable<T: Growable>(pointer: *const T, what: &str) -> Result<T> {
    check_pointer(pointer, what)?;
    // SAFETY: every version of the struct starts with its size.
    let size = unsafe { pointer.cast::<usize>().read() };
    if !(1..=MAX_SIZE).contains(&size) || !size.is_multiple_of(align_of::<T>()) {
        let message = format!("the `size` of `{what}` is {size}; set it to the struct's sizeof");
        return Err(HEADEND_ERROR_SIZE.because(message));
    }
    let known = size.min(size_of::<T>());
    // SAFETY: by the contract the struct has `size` bytes.
    let beyond = unsafe { slice::from_raw_parts(pointer.cast::<u8>().add(known), size - known) };
    if beyond.iter().any(|byte| *byte != 0) {
        let message = format!("`{what}` sets members that take a newer libheadend");
        return Err(HEADEND_ERROR_SIZE.because(message));
    }
    // SAFETY: both sides have `known` bytes, and any bytes are a T.
    unsafe {
        let mut value: T = mem::zeroed();
        ptr::copy_nonoverlapping(pointer.cast::<u8>(), (&raw mut value).cast(), known);
        Ok(value)
    }
}
