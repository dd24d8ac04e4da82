//! Which process a [`Pcc`](super::Pcc) belongs to, once fork(2) has made copies of it.
//!
//! The copies share every descriptor, so only one may act: the first to take a turn. They agree
//! through one word of shared memory, which counts the turns.

use std::io;
use std::num::NonZeroUsize;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous, munmap};

/// Added to the count while the holder closes, and when it has.
const CLOSING: usize = 1;
const CLOSED: usize = 2;
const TURN: usize = 4;
/// A holder that takes longer over closing has died at it.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Custody {
    shared: SharedWord,
    /// The count as this copy last left it.
    turns: usize,
    /// The process that took that turn.
    holder: u32,
    waits_since: Option<Instant>,
}

pub enum Claim {
    Granted,
    /// The holder is giving up what the copies share.
    Wait,
    /// It has, and this copy is as it was then, so it may take all that up again.
    Inherited,
    /// Another process has gone on, and this copy is out of date.
    Lost,
}

impl Custody {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            shared: SharedWord::new()?,
            turns: 0,
            holder: std::process::id(),
            waits_since: None,
        })
    }

    pub fn claim_turn(&mut self) -> Claim {
        let next = self.turns.wrapping_add(TURN);
        let is_ours = |now| (now == self.turns || now == self.turns + CLOSED).then_some(next);
        match self.shared.word().fetch_update(SeqCst, SeqCst, is_ours) {
            Ok(before) => {
                let claim = if before == self.turns { Claim::Granted } else { Claim::Inherited };
                (self.turns, self.holder, self.waits_since) = (next, std::process::id(), None);
                claim
            }
            Err(now) if now == self.turns + CLOSING => {
                if self.waits_since.get_or_insert_with(Instant::now).elapsed() > PATIENCE {
                    let _ = self.shared.word().compare_exchange(
                        now,
                        self.turns + CLOSED,
                        SeqCst,
                        SeqCst,
                    );
                }
                Claim::Wait
            }
            Err(_) => Claim::Lost,
        }
    }

    /// Whether this process is the one to close. A child that has never taken a turn is not.
    pub fn begin_closing(&mut self) -> bool {
        let (word, turns) = (self.shared.word(), self.turns);
        self.holder == std::process::id()
            && word.compare_exchange(turns, turns + CLOSING, SeqCst, SeqCst).is_ok()
    }

    /// Also undoes a claim whose inheritance could not be taken up.
    pub fn end_closing(&mut self) {
        let closed =
            |now| (now == self.turns || now == self.turns + CLOSING).then_some(self.turns + CLOSED);
        let _ = self.shared.word().fetch_update(SeqCst, SeqCst, closed);
    }
}

/// It starts as zero, and stays one word through fork(2).
struct SharedWord(NonNull<AtomicUsize>);

// SAFETY: it owns its mapping, which holds only an atomic.
#[allow(unsafe_code)]
unsafe impl Send for SharedWord {}
// SAFETY: likewise.
#[allow(unsafe_code)]
unsafe impl Sync for SharedWord {}

#[allow(unsafe_code)]
impl SharedWord {
    const LENGTH: NonZeroUsize = NonZeroUsize::new(size_of::<AtomicUsize>()).unwrap();

    fn new() -> io::Result<Self> {
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the kernel chooses the address, so nothing that is mapped is touched.
        let page = unsafe { mmap_anonymous(None, Self::LENGTH, access, MapFlags::MAP_SHARED) }?;
        Ok(Self(page.cast()))
    }

    fn word(&self) -> &AtomicUsize {
        // SAFETY: a page is aligned, zeros are an integer, and it is mapped until the drop.
        unsafe { self.0.as_ref() }
    }
}

#[allow(unsafe_code)]
impl Drop for SharedWord {
    fn drop(&mut self) {
        // SAFETY: it is our mapping, and no reference to it outlives `self`.
        let _ = unsafe { munmap(self.0.cast(), Self::LENGTH.get()) };
    }
}
