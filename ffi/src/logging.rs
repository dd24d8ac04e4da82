//! A process has one logger, and each agent its own callback: a record goes to the agent whose call
//! is running on that thread.

use std::cell::Cell;
use std::ffi::{c_char, c_void};
use std::sync::Once;

use log::{Level, LevelFilter, Log, Metadata, Record};

use self::headend_log_level::{
    HEADEND_LOG_DEBUG, HEADEND_LOG_ERROR, HEADEND_LOG_INFO, HEADEND_LOG_WARNING,
};
use crate::status::Result;

/// The numbers are syslog's.
#[repr(C)]
#[derive(Clone, Copy)]
pub enum headend_log_level {
    HEADEND_LOG_ERROR = 3,
    HEADEND_LOG_WARNING = 4,
    HEADEND_LOG_INFO = 6,
    HEADEND_LOG_DEBUG = 7,
}

/// Takes one line, which lasts until it returns. It is called only from within your calls to the
/// agent, and must return: no longjmp, and no exception.
pub type headend_log_callback = Option<
    unsafe extern "C" fn(context: *mut c_void, level: headend_log_level, line: *const c_char),
>;

#[derive(Clone, Copy)]
pub(crate) struct Sink {
    callback: headend_log_callback,
    context: *mut c_void,
    most_verbose: Level,
}

thread_local! {
    static CURRENT: Cell<Option<Sink>> = const { Cell::new(None) };
}

impl Sink {
    pub fn new(callback: headend_log_callback, context: *mut c_void, level: u32) -> Result<Self> {
        static LOGGER: Once = Once::new();
        LOGGER.call_once(|| {
            if log::set_logger(&Router).is_ok() {
                log::set_max_level(LevelFilter::Debug);
            }
        });
        let level = if level == 0 { HEADEND_LOG_INFO as u32 } else { level };
        let most_verbose = match_enum!(level, "log_level", {
            HEADEND_LOG_ERROR => Level::Error,
            HEADEND_LOG_WARNING => Level::Warn,
            HEADEND_LOG_INFO => Level::Info,
            HEADEND_LOG_DEBUG => Level::Debug,
        });
        Ok(Self { callback, context, most_verbose })
    }

    /// Takes what `work` logs. Calls nest when one agent's callback calls another agent.
    pub fn during<T>(self, work: impl FnOnce() -> T) -> T {
        struct Restore(Option<Sink>);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0);
            }
        }
        let _outer = Restore(CURRENT.replace(Some(self)));
        work()
    }
}

struct Router;

impl Log for Router {
    fn enabled(&self, metadata: &Metadata) -> bool {
        CURRENT.get().is_some_and(|sink| metadata.level() <= sink.most_verbose)
    }

    fn log(&self, record: &Record) {
        let sink = CURRENT.get().filter(|_| self.enabled(record.metadata()));
        let Some(Sink { callback: Some(callback), context, .. }) = sink else { return };
        let level = match record.level() {
            Level::Error => HEADEND_LOG_ERROR,
            Level::Warn => HEADEND_LOG_WARNING,
            Level::Info => HEADEND_LOG_INFO,
            Level::Debug | Level::Trace => HEADEND_LOG_DEBUG,
        };
        let line = format!("{}\0", record.args());
        // SAFETY: the host gave us the function for this, and the line is a C string.
        unsafe { callback(context, level, line.as_ptr().cast()) }
    }

    fn flush(&self) {}
}
