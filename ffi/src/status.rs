//! How a call ends, and the guard that keeps a panic from reaching C.

use std::cell::Cell;
use std::ffi::{CStr, c_char};
use std::fmt::Display;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use headend::{ConfigError, Error, OperationError};

pub use self::headend_status::{
    HEADEND_DONE, HEADEND_ERROR_BUSY, HEADEND_ERROR_CONFIG, HEADEND_ERROR_INTERNAL,
    HEADEND_ERROR_INVALID, HEADEND_ERROR_LOCKED, HEADEND_ERROR_NOT_FOUND, HEADEND_ERROR_NULL,
    HEADEND_ERROR_REFUSED, HEADEND_ERROR_SIZE, HEADEND_ERROR_SYSTEM, HEADEND_ERROR_UNSUPPORTED,
    HEADEND_OK,
};

/// How a call ended. Errors are negative.
#[repr(C)]
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum headend_status {
    HEADEND_OK = 0,
    /// There is nothing more to take.
    HEADEND_DONE = 1,
    /// A pointer that is needed is NULL.
    HEADEND_ERROR_NULL = -1,
    /// An argument is out of range, or is not UTF-8.
    HEADEND_ERROR_INVALID = -2,
    /// A struct's `size` is impossible, or it sets members that this library does not have.
    HEADEND_ERROR_SIZE = -3,
    /// The agent is inside another call: this one came from its callback, or from another thread.
    HEADEND_ERROR_BUSY = -4,
    /// A configuration, or the definition of an LSP, is wrong.
    HEADEND_ERROR_CONFIG = -5,
    /// There is no such LSP, PCE or open order.
    HEADEND_ERROR_NOT_FOUND = -6,
    /// The LSP's lock forbids the new path.
    HEADEND_ERROR_LOCKED = -7,
    /// It cannot be done in the present state.
    HEADEND_ERROR_REFUSED = -8,
    /// The data plane, the kernel or the process's privileges do not allow it.
    HEADEND_ERROR_UNSUPPORTED = -9,
    /// A system call failed.
    HEADEND_ERROR_SYSTEM = -10,
    /// A bug in the library. From now on the agent can only be destroyed.
    HEADEND_ERROR_INTERNAL = -11,
}

const MESSAGES: [(headend_status, &CStr); 13] = [
    (HEADEND_OK, c"success"),
    (HEADEND_DONE, c"nothing more to take"),
    (HEADEND_ERROR_NULL, c"a pointer is NULL"),
    (HEADEND_ERROR_INVALID, c"invalid argument"),
    (HEADEND_ERROR_SIZE, c"a struct's size does not suit this library"),
    (HEADEND_ERROR_BUSY, c"the agent is inside another call"),
    (HEADEND_ERROR_CONFIG, c"invalid configuration"),
    (HEADEND_ERROR_NOT_FOUND, c"no such LSP, PCE or order"),
    (HEADEND_ERROR_LOCKED, c"the path is locked"),
    (HEADEND_ERROR_REFUSED, c"not possible in the present state"),
    (HEADEND_ERROR_UNSUPPORTED, c"not supported by this data plane"),
    (HEADEND_ERROR_SYSTEM, c"a system call failed"),
    (HEADEND_ERROR_INTERNAL, c"internal error"),
];

/// Any end but `HEADEND_OK`.
#[derive(Debug)]
pub(crate) struct Failure {
    status: headend_status,
    message: String,
}

pub(crate) type Result<T = ()> = std::result::Result<T, Failure>;

impl headend_status {
    pub(crate) fn because(self, message: impl Display) -> Failure {
        Failure { status: self, message: message.to_string() }
    }
}

pub(crate) fn invalid(message: impl Display) -> Failure {
    HEADEND_ERROR_INVALID.because(message)
}

/// The next item of a queue or a walk.
pub(crate) fn or_done<T>(item: Option<T>) -> Result<T> {
    item.ok_or_else(|| HEADEND_DONE.because(""))
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        use OperationError::{Config, Locked, UnknownLsp, UnknownPce, UnknownPlspId};
        let status = match &error {
            Error::Operation(Config(_)) => HEADEND_ERROR_CONFIG,
            Error::Operation(UnknownLsp(_) | UnknownPlspId(_) | UnknownPce(_))
            | Error::UnknownTicket => HEADEND_ERROR_NOT_FOUND,
            Error::Operation(Locked(_)) => HEADEND_ERROR_LOCKED,
            Error::Invalid(_) => HEADEND_ERROR_INVALID,
            Error::Unsupported(_) | Error::WrongDataplane(_) => HEADEND_ERROR_UNSUPPORTED,
            Error::Io { .. } => HEADEND_ERROR_SYSTEM,
            _ => HEADEND_ERROR_REFUSED,
        };
        status.because(error)
    }
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        HEADEND_ERROR_CONFIG.because(error)
    }
}

const ERROR_SIZE: usize = 1024;

// Neither has a destructor, so the library can be called while a thread ends.
thread_local! {
    static LAST_ERROR: Cell<[u8; ERROR_SIZE]> = const { Cell::new([0; ERROR_SIZE]) };
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

fn remember(message: &str) {
    let length = message.floor_char_boundary(ERROR_SIZE - 1);
    let mut text = [0; ERROR_SIZE];
    text[..length].copy_from_slice(&message.as_bytes()[..length]);
    LAST_ERROR.set(text);
}

/// Our panics are not printed. Those of other Rust code in the program go where they went before.
fn capture_panics() {
    let former = panic::take_hook();
    panic::set_hook(Box::new(move |panic| match IS_GUARDED.get() {
        true => remember(&format!("a bug in libheadend: {panic}")),
        false => former(panic),
    }));
}

/// Runs the body of an exported function.
pub(crate) fn guard(body: impl FnOnce() -> Result) -> headend_status {
    static HOOK: Once = Once::new();
    HOOK.call_once(capture_panics);
    let was_guarded = IS_GUARDED.replace(true);
    // Nothing half-changed is seen again: the panic poisons its agent's mutex.
    let outcome = panic::catch_unwind(AssertUnwindSafe(body));
    IS_GUARDED.set(was_guarded);
    match outcome {
        Ok(Ok(())) => HEADEND_OK,
        Ok(Err(Failure { status: HEADEND_DONE, .. })) => HEADEND_DONE,
        Ok(Err(Failure { status, message })) => {
            remember(&message);
            status
        }
        Err(_) => HEADEND_ERROR_INTERNAL,
    }
}

/// The library's version, such as "1.2.3". The text is static.
#[unsafe(no_mangle)]
pub extern "C" fn headend_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// What a headend_status means. The text is static, and never NULL.
#[unsafe(no_mangle)]
pub extern "C" fn headend_strerror(status: i32) -> *const c_char {
    let known = MESSAGES.iter().find(|(known, _)| *known as i32 == status);
    known.map_or(c"unknown status", |(_, message)| message).as_ptr()
}

/// The particulars of this thread's last error, such as the line of a configuration that is wrong.
/// The text is the library's, never NULL, and lasts until the thread's next error.
#[unsafe(no_mangle)]
pub extern "C" fn headend_last_error() -> *const c_char {
    LAST_ERROR.with(|text| text.as_ptr().cast_const().cast())
}

#[cfg(test)]
pub(crate) fn last_error() -> String {
    CStr::from_bytes_until_nul(&LAST_ERROR.get()).unwrap().to_str().unwrap().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_message_is_cut_between_characters() {
        assert_eq!(guard(|| Err(invalid("é".repeat(1000)))), HEADEND_ERROR_INVALID);
        assert_eq!(last_error(), "é".repeat(511));
    }
}
