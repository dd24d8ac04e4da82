//! The state folder: a log of LSP records that survives `kill -9`.
//!
//! A record is handed to the kernel before its report is sent, and nothing waits for the disk.
//! When the log has grown stale it becomes `lsps.old`, and a new one is filled a little in each
//! turn. Until that one is complete, a start reads both.

pub mod format;

use std::collections::BTreeSet;
use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use bytes::BytesMut;
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

use crate::agent::Agent;
use crate::wire::PlspId;

const CURRENT: &str = "lsps";
const OLD: &str = "lsps.old";
/// How many LSPs one turn copies into a new log, or writes again after a failure.
const BATCH: usize = 256;
/// A log is stale with this many records more than twice its LSPs.
const SLACK: usize = 8192;
const WRITE_BACK: u64 = 512 << 10;
/// How much of the old log one turn frees.
const DISCARD: u64 = 1 << 20;
const RETRY: Duration = Duration::from_secs(2);

pub struct Store {
    dir: PathBuf,
    lock: File,
    /// Opened when there is something to write.
    file: Option<File>,
    /// Of the part that is whole.
    length: u64,
    records: usize,
    /// The last LSP copied, while the log is not complete.
    filling: Option<PlspId>,
    /// What a failed write should have held.
    owed: BTreeSet<PlspId>,
    /// Set from a failed write until all is written again.
    retry_at: Option<Instant>,
    notice: Option<String>,
    buffer: BytesMut,
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    let read = fs::metadata(path).and_then(|metadata| match metadata.is_file() {
        true => fs::read(path),
        // Reading a FIFO or a device may never end.
        false => Err(io::Error::other("not a regular file")),
    });
    match read {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        read => read
            .map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display()))),
    }
}

fn parse<'a>(name: &str, bytes: &'a [u8]) -> io::Result<format::Contents<'a>> {
    format::read(bytes)
        .map_err(|newer| io::Error::other(format!("{name} is from a later release: {newer}")))
}

fn take_lock(folder: &File) -> io::Result<()> {
    folder.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => io::Error::other("another headend is using it"),
        TryLockError::Error(error) => error,
    })
}

/// Under a name that no earlier damage has.
fn set_aside(dir: &Path, name: &str, why: &str, keep: bool) -> io::Result<()> {
    let free = (1..)
        .map(|number| dir.join(format!("{name}.damaged-{number}")))
        .find(|path| !path.exists());
    let aside = free.unwrap_or_default();
    if keep {
        fs::hard_link(dir.join(name), &aside)?
    } else {
        fs::rename(dir.join(name), &aside)?
    }
    log::error!(
        "{} is damaged ({why}); what is unreadable is dropped, and the file is set aside as {}",
        dir.join(name).display(),
        aside.display()
    );
    Ok(())
}

/// Removes a log from its end, since freeing all of a large file stalls the loop. Returns whether
/// it is gone.
fn discard_some(path: &Path) -> io::Result<bool> {
    let metadata = match fs::symlink_metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(true),
        metadata => metadata?,
    };
    // One that has been set aside lives on under its other name.
    if metadata.is_file() && metadata.nlink() == 1 && metadata.len() > DISCARD {
        OpenOptions::new().write(true).open(path)?.set_len(metadata.len() - DISCARD)?;
        return Ok(false);
    }
    fs::remove_file(path).map(|()| true)
}

impl Store {
    /// Locks the folder, and gives the agent its LSPs.
    pub fn open(dir: &Path, agent: &mut Agent) -> io::Result<Self> {
        DirBuilder::new().recursive(true).mode(0o700).create(dir)?;
        let lock = File::open(dir)?;
        take_lock(&lock)?;
        let mut store = Self {
            // The host may change its working directory.
            dir: std::path::absolute(dir)?,
            lock,
            file: None,
            length: 0,
            records: 0,
            filling: Some(PlspId::NONE),
            owed: BTreeSet::new(),
            retry_at: None,
            notice: None,
            buffer: BytesMut::new(),
        };
        store.load(agent)?;
        // A folder that can never be written is a mistake to stop for; a full disk may pass.
        if let Err(error) = store.file().map(drop)
            && matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem)
        {
            return Err(error);
        }
        while store.advance(agent, Instant::now()) {}
        Ok(store)
    }

    fn load(&mut self, agent: &mut Agent) -> io::Result<()> {
        let bytes = read(&self.dir.join(CURRENT))?;
        let current = parse(CURRENT, &bytes)?;
        let old_bytes = if current.is_complete { Vec::new() } else { read(&self.dir.join(OLD))? };
        let old = parse(OLD, &old_bytes)?;
        let mut lsps = old.lsps;
        lsps.extend(current.lsps);

        let mut damage = current.damage.map(|offset| format!("at byte {offset}"));
        for (id, record) in lsps {
            if let Some(Err(why)) = record.map(|record| agent.restore(record)) {
                damage.get_or_insert(format!("LSP {id}: {why}"));
            }
        }
        if let Some(offset) = old.damage {
            set_aside(&self.dir, OLD, &format!("at byte {offset}"), true)?;
        }
        match damage {
            // It serves as the old log, for as long as the new one is being filled.
            Some(why) if !bytes.is_empty() => {
                set_aside(&self.dir, CURRENT, &why, current.is_complete)?;
                if current.is_complete {
                    fs::rename(self.dir.join(CURRENT), self.dir.join(OLD))?;
                }
            }
            Some(why) => set_aside(&self.dir, OLD, &why, true)?,
            None => {
                if current.length < bytes.len() {
                    let (path, torn) = (self.dir.join(CURRENT), bytes.len() - current.length);
                    log::warn!(
                        "{} has a torn tail, as after a power loss; its last {torn} bytes are dropped",
                        path.display()
                    );
                }
                (self.length, self.records) = (current.length as u64, current.records);
                self.filling = (!current.is_complete).then_some(PlspId::NONE);
            }
        }
        Ok(())
    }

    /// Cut to its whole part, if it has just been opened.
    fn file(&mut self) -> io::Result<&File> {
        let file = match self.file.take() {
            Some(file) => file,
            None => {
                let file = OpenOptions::new()
                    .write(true)
                    .create(true)
                    .truncate(false)
                    .mode(0o600)
                    .open(self.dir.join(CURRENT))?;
                file.set_len(self.length)?;
                // A log of an earlier format goes on as one of ours.
                if self.length > 0 {
                    let mut header = BytesMut::new();
                    format::write_header(&mut header);
                    file.write_all_at(&header, 0)?;
                }
                file
            }
        };
        Ok(self.file.insert(file))
    }

    /// Writes what has changed, and a little of any new log. Returns whether there is more.
    pub fn advance(&mut self, agent: &mut Agent, now: Instant) -> bool {
        let mut ids: Vec<_> = std::iter::from_fn(|| agent.poll_unsaved()).collect();
        if self.retry_at.is_some_and(|due| now < due) {
            self.owed.extend(ids);
            return false;
        }
        ids.extend(std::iter::from_fn(|| self.owed.pop_first()).take(BATCH));
        if let Err(error) = self.write(&ids, agent) {
            self.owed.extend(ids);
            // Opening it again cuts off the part of a record that did fit.
            self.file = None;
            if self.retry_at.replace(now + RETRY).is_none() {
                let dir = self.dir.display();
                self.notice = Some(format!(
                    "cannot write the state in {dir}: {error}. Forwarding goes on, but a restart would lose what changes now"
                ));
            }
            return false;
        }
        if self.owed.is_empty() && self.retry_at.take().is_some() {
            self.notice =
                Some(format!("the state in {} is being written again", self.dir.display()));
        }
        self.filling.is_some() || !self.owed.is_empty() || self.is_stale(agent)
    }

    fn is_stale(&self, agent: &Agent) -> bool {
        self.filling.is_none() && self.records > 2 * agent.lsp_count() + SLACK
    }

    fn write(&mut self, ids: &[PlspId], agent: &Agent) -> io::Result<()> {
        if self.is_stale(agent) && discard_some(&self.dir.join(OLD))? {
            fs::rename(self.dir.join(CURRENT), self.dir.join(OLD))?;
            (self.file, self.length, self.records, self.filling) = (None, 0, 0, Some(PlspId::NONE));
        }
        if ids.is_empty() && self.filling.is_none() {
            return Ok(());
        }
        let mut buffer = std::mem::take(&mut self.buffer);
        buffer.clear();
        if self.length == 0 {
            format::write_header(&mut buffer);
        }
        let first = self.filling.and_then(|cursor| agent.next_lsp(cursor));
        let copied: Vec<_> =
            std::iter::successors(first, |id| agent.next_lsp(*id)).take(BATCH).collect();
        for &id in ids.iter().chain(&copied) {
            format::write_lsp(id, &mut buffer, |out| agent.write_record(id, out));
        }
        if self.filling.is_some() && copied.is_empty() {
            format::write_complete(&mut buffer);
        }
        let offset = self.length;
        self.file()?.write_all_at(&buffer, offset)?;
        self.length += buffer.len() as u64;
        if self.length / WRITE_BACK > offset / WRITE_BACK {
            self.start_write_back()?;
        }
        self.records += ids.len() + copied.len();
        self.filling = copied.last().copied();
        self.buffer = buffer;
        Ok(())
    }

    /// Sends the log to the disk without waiting, and frees the pages that have got there.
    /// Otherwise replacing it would do all of that at once, in one turn of the loop.
    fn start_write_back(&mut self) -> io::Result<()> {
        let whole = (self.length / WRITE_BACK * WRITE_BACK) as libc::off_t;
        // It is only advice.
        let _ = posix_fadvise(self.file()?, 0, whole, PosixFadviseAdvice::POSIX_FADV_DONTNEED);
        Ok(())
    }

    /// Writes what is owed, and waits for the disk.
    pub fn close(&mut self, agent: &mut Agent) {
        self.retry_at = None;
        while self.advance(agent, Instant::now()) {}
        self.notice.take().into_iter().for_each(|notice| log::error!("{notice}"));
        if let Some(Err(error)) = self.file.as_ref().map(File::sync_data) {
            log::error!("cannot flush the state in {}: {error}", self.dir.display());
        }
    }

    pub fn unlock(&mut self) {
        let _ = self.lock.unlock();
    }

    /// Goes on after the process that we were forked from has closed the store. How far that one
    /// wrote is not known, so its log becomes the old one.
    pub fn reopen(&mut self) -> io::Result<()> {
        take_lock(&self.lock)?;
        let current = self.dir.join(CURRENT);
        // One that could not be completed still needs the old one behind it.
        let retire = |bytes: Vec<u8>| match parse(CURRENT, &bytes)? {
            log if log.is_complete => fs::rename(&current, self.dir.join(OLD)).map(|()| (0, 0)),
            log => Ok((log.length as u64, log.records)),
        };
        (self.length, self.records) =
            read(&current).and_then(retire).inspect_err(|_| self.unlock())?;
        (self.file, self.filling) = (None, Some(PlspId::NONE));
        Ok(())
    }

    pub fn is_failing(&self) -> bool {
        self.retry_at.is_some()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.retry_at
    }

    pub fn poll_notice(&mut self) -> Option<String> {
        self.notice.take()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_old_log_goes_in_pieces_and_one_that_is_set_aside_stays_whole() {
        let dir = tempfile::tempdir().unwrap();
        let (old, aside) = (dir.path().join(OLD), dir.path().join("aside"));
        let create = || File::create(&old).unwrap().set_len(2 * DISCARD + 1).unwrap();
        create();
        assert_eq!([(); 4].map(|()| discard_some(&old).unwrap()), [false, false, true, true]);

        create();
        fs::hard_link(&old, &aside).unwrap();
        assert!(discard_some(&old).unwrap() && !old.exists());
        assert_eq!(fs::metadata(&aside).unwrap().len(), 2 * DISCARD + 1);
    }
}
