//! An agent's life: creation, configuration, and its place in the host's event loop.

use std::ffi::{c_char, c_int, c_void};
use std::os::fd::AsRawFd;
use std::ptr;
use std::sync::{Mutex, MutexGuard, TryLockError};

use headend::{Config, Pcc};

use crate::input::{self, Growable};
use crate::logging::{Sink, headend_log_callback};
use crate::output::{Arena, hand_out, put};
use crate::status::{
    Failure, HEADEND_ERROR_BUSY, HEADEND_ERROR_INTERNAL, HEADEND_OK, Result, guard, headend_status,
};

/// A Path Computation Client.
pub struct headend_agent {
    /// Never waited for: a second caller is turned away. `None` once it is being destroyed.
    pcc: Mutex<Option<Pcc>>,
    sink: Sink,
}

/// What an agent starts with.
#[repr(C)]
pub struct headend_options {
    pub size: usize,
    /// TOML, as in the daemon's file, where `dataplane` may also be "host". NULL is an empty file.
    pub config: *const c_char,
    /// A headend_log_level: the most verbose that is logged. 0 is HEADEND_LOG_INFO.
    pub log_level: u32,
    /// NULL for no log.
    pub log: headend_log_callback,
    /// Passed to `log`. It must last until the agent is destroyed.
    pub log_context: *mut c_void,
}

// SAFETY: it starts with its size, holds only integers and nullable pointers, and ends with one.
unsafe impl Growable for headend_options {}

impl headend_options {
    unsafe fn read(options: *const Self) -> Result<(Config, Sink)> {
        // SAFETY: the contract is passed on.
        let (options, text) = unsafe {
            let options = input::growable(options, "options")?;
            let text = input::optional_text(options.config, "config")?;
            (options, text)
        };
        let sink = Sink::new(options.log, options.log_context, options.log_level)?;
        Ok((Config::parse(text.unwrap_or_default())?, sink))
    }
}

fn busy() -> Failure {
    HEADEND_ERROR_BUSY.because("the agent is inside another call, and cannot take this one")
}

impl headend_agent {
    fn enter<T>(&self, work: impl FnOnce(&mut Pcc) -> Result<T>) -> Result<T> {
        let mut pcc = self.pcc.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => busy(),
            TryLockError::Poisoned(_) => {
                HEADEND_ERROR_INTERNAL.because("the agent has met a bug, and can only be destroyed")
            }
        })?;
        self.sink.during(|| work(pcc.as_mut().ok_or_else(busy)?))
    }

    fn enter_for_good(&self) -> Result<MutexGuard<'_, Option<Pcc>>> {
        match self.pcc.try_lock() {
            Ok(pcc) => Ok(pcc),
            Err(TryLockError::Poisoned(poisoned)) => Ok(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => Err(busy()),
        }
    }
}

/// The body of a function that acts on an agent.
pub(crate) unsafe fn call(
    agent: *mut headend_agent,
    work: impl FnOnce(&mut Pcc) -> Result,
) -> headend_status {
    // SAFETY: the contract is passed on.
    guard(|| unsafe { input::one(agent, "agent") }?.enter(work))
}

/// The body of a function that takes a result from an agent.
pub(crate) unsafe fn fetch<T>(
    agent: *mut headend_agent,
    out: *mut *const T,
    what: &str,
    make: impl FnOnce(&mut Pcc, &Arena) -> Result<T>,
) -> headend_status {
    // SAFETY: the contract is passed on.
    guard(|| unsafe {
        hand_out(out, what, |arena| input::one(agent, "agent")?.enter(|pcc| make(pcc, arena)))
    })
}

/// Makes an agent, which is yours until headend_destroy(). Nothing connects or is installed before
/// the first headend_process(). Set your own LSPs before that: a stored one that has not been set
/// again by then is removed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_create(
    options: *const headend_options,
    agent: *mut *mut headend_agent,
) -> headend_status {
    // SAFETY: the contract is passed on.
    guard(|| unsafe {
        put(agent, "agent", ptr::null_mut())?;
        let (config, sink) = headend_options::read(options)?;
        let pcc = Mutex::new(Some(sink.during(|| Pcc::new(config))?));
        put(agent, "agent", Box::into_raw(Box::new(headend_agent { pcc, sink })))
    })
}

/// Closes the sessions, saves the state and frees the agent. Forwarding stays in place. Take its
/// file descriptor out of your loop first. NULL is allowed. The agent is gone unless the call
/// returns HEADEND_ERROR_BUSY. After fork(), it only frees a copy that is not the one in use.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_destroy(agent: *mut headend_agent) -> headend_status {
    if agent.is_null() {
        return HEADEND_OK;
    }
    guard(|| {
        // SAFETY: the contract is passed on.
        let living = unsafe { input::one(agent, "agent") }?;
        // Closing logs, and the callback must find the agent busy, not freed.
        let mut pcc = living.enter_for_good()?;
        living.sink.during(|| *pcc = None);
        drop(pcc);
        // SAFETY: it came from `headend_create`, and no call is running on it.
        drop(unsafe { Box::from_raw(agent) });
        Ok(())
    })
}

/// The one file descriptor to watch for reading, level-triggered. It is the agent's, and the same
/// for all its life.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_fd(agent: *mut headend_agent, fd: *mut c_int) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe { call(agent, |pcc| put(fd, "fd", pcc.as_raw_fd())) }
}

/// How long you may wait before headend_process(), as poll() takes it: -1 is for ever. Any other
/// call may shorten it, so ask last.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_timeout(
    agent: *mut headend_agent,
    milliseconds: *mut c_int,
) -> headend_status {
    // Rounded up, or the host would spin through the last fraction.
    let for_poll = |wait: std::time::Duration| {
        wait.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(c_int::MAX)
    };
    // SAFETY: the contract is passed on.
    unsafe {
        call(agent, |pcc| put(milliseconds, "milliseconds", pcc.timeout().map_or(-1, for_poll)))
    }
}

/// Does a bounded amount of work. Call it when the file descriptor is readable or the time-out has
/// passed, and then take the events and the orders. Nothing that a PCE does makes it fail.
/// After fork(), it is HEADEND_ERROR_REFUSED in a process whose copy is not the one in use.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_process(agent: *mut headend_agent) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe { call(agent, |pcc| Ok(pcc.process()?)) }
}

/// Replaces the configuration, and applies only the difference. The PCEs become those of `config`;
/// LSPs from headend_set_lsp() stay.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_configure(
    agent: *mut headend_agent,
    config: *const c_char,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe { call(agent, |pcc| Ok(pcc.configure(input::text(config, "config")?)?)) }
}

/// Checks a configuration, and with the kernel's data plane whether this kernel can do all that it
/// asks. Logs any warnings, and changes nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_check(options: *const headend_options) -> headend_status {
    guard(|| {
        // SAFETY: the contract is passed on.
        let (config, sink) = unsafe { headend_options::read(options) }?;
        Ok(sink.during(|| Pcc::check(&config))?)
    })
}

/// Removes from the kernel what a destroyed agent with these options has left there. It blocks
/// until that is done.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_flush(options: *const headend_options) -> headend_status {
    guard(|| {
        // SAFETY: the contract is passed on.
        let (config, sink) = unsafe { headend_options::read(options) }?;
        Ok(sink.during(|| Pcc::flush(&config))?)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error_and_retires_its_agent() {
        let options = headend_options {
            size: size_of::<headend_options>(),
            config: c"dataplane = 'none'".as_ptr(),
            log_level: 0,
            log: None,
            log_context: ptr::null_mut(),
        };
        let mut agent = ptr::null_mut();
        // SAFETY: every pointer is valid.
        unsafe {
            assert_eq!(headend_create(&options, &mut agent), HEADEND_OK);
            assert_eq!(call(agent, |_| panic!("out of step")), HEADEND_ERROR_INTERNAL);
            assert!(crate::status::last_error().contains("out of step"));
            assert_eq!(headend_process(agent), HEADEND_ERROR_INTERNAL);
            assert_eq!(headend_destroy(agent), HEADEND_OK);
        }
    }
}
