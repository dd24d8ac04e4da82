//! The daemon's log. A reader that has stopped must not stop the loop with it.

use std::io::{self, Write};
use std::os::fd::AsFd;

use env_logger::{Builder, Env, Target, TimestampPrecision};
use nix::poll::{PollFd, PollFlags, poll};

pub fn start() {
    // The journal has timestamps of its own.
    let timestamps =
        std::env::var_os("JOURNAL_STREAM").is_none().then_some(TimestampPrecision::Millis);
    Builder::from_env(Env::new().default_filter_or("info"))
        .format_timestamp(timestamps)
        .format_target(false)
        .target(Target::Pipe(Box::new(Impatient::default())))
        .init();
}

/// Standard error, which drops and counts lines while nobody reads it. O_NONBLOCK
/// will not do, since the shell and others share the file's flags.
#[derive(Default)]
struct Impatient {
    dropped: u64,
}

/// How long a slow reader, such as a serial console, is waited for before it counts as stopped.
const GRACE_MILLISECONDS: u8 = 100;

impl Impatient {
    /// Whether `PIPE_BUF` bytes can be written at once.
    fn has_room(&self) -> bool {
        let stderr = io::stderr();
        let patience = if self.dropped == 0 { GRACE_MILLISECONDS } else { 0 };
        poll(&mut [PollFd::new(stderr.as_fd(), PollFlags::POLLOUT)], patience) != Ok(0)
    }
}

impl Write for Impatient {
    /// The logger writes one whole line at a time.
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let notice = match self.dropped {
            0 => String::new(),
            count => {
                format!("[WARN ] {count} log lines were dropped: the log was not being read\n")
            }
        };
        for piece in [notice.as_bytes(), line].concat().chunks(libc::PIPE_BUF) {
            if !self.has_room() {
                self.dropped += 1;
                break;
            }
            io::stderr().write_all(piece)?;
            self.dropped = 0;
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
