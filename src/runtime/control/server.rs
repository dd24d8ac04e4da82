//! The control socket's clients. Each has a bounded buffer, so a stuck one holds up only itself.

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Read};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use mio::net::{UnixListener, UnixStream};
use mio::{Interest, Registry};
use serde::Serialize;
use socket2::{Domain, SockAddr, Socket, Type};

use super::answer::Progress;
use super::{Reply, Request};
use crate::event::Event;
use crate::runtime::Source;
use crate::runtime::backlog::Backlog;

const LISTENER: usize = 0;
const MAX_CLIENTS: usize = 64;
const MAX_REQUEST: usize = 64 << 10;
/// A listing waits while this much of it is unsent.
const LISTING_BACKLOG: usize = 32 << 10;
/// Events are dropped, and counted, while this much is unsent.
const EVENT_BACKLOG: usize = 1 << 20;
/// How long a client may take to ask.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Server {
    listener: UnixListener,
    /// Absolute, since the host may change its working directory.
    path: PathBuf,
    is_bound: bool,
    backlog: Backlog,
    pub(super) clients: BTreeMap<usize, Client>,
    last_client: usize,
}

pub struct Client {
    stream: UnixStream,
    is_ready: bool,
    input: Vec<u8>,
    output: Vec<u8>,
    pub progress: Progress,
}

impl Server {
    pub fn bind(path: &Path, registry: &Registry) -> io::Result<Self> {
        let address = SockAddr::unix(path)?;
        let unix = || Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None);
        if let Ok(metadata) = fs::symlink_metadata(path) {
            if !metadata.file_type().is_socket() {
                return Err(io::Error::other("something else than a socket is there"));
            }
            match unix()?.connect(&address) {
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                    fs::remove_file(path)?
                }
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                _ => return Err(io::Error::other("another headend is listening there")),
            }
        }
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        // Linux gives the file the socket's mode, so it is never open to others, whatever the umask.
        let socket = unix()?;
        File::from(socket.as_fd().try_clone_to_owned()?)
            .set_permissions(Permissions::from_mode(0o600))?;
        socket.bind(&address)?;
        socket.listen(MAX_CLIENTS as i32)?;
        let mut listener = UnixListener::from_std(socket.into());
        registry.register(&mut listener, Source::Control(LISTENER).into(), Interest::READABLE)?;
        Ok(Self {
            listener,
            path: std::path::absolute(path)?,
            is_bound: true,
            backlog: Backlog::default(),
            clients: BTreeMap::new(),
            last_client: LISTENER,
        })
    }

    pub fn handle_ready(&mut self, client: usize) {
        match self.clients.get_mut(&client) {
            Some(client) => client.is_ready = true,
            None => self.backlog.handle_ready(),
        }
    }

    pub(super) fn accept(&mut self, registry: &Registry, now: Instant) {
        while let Some((mut stream, _)) = self.backlog.take(|| self.listener.accept(), now) {
            self.last_client += 1;
            let token = Source::Control(self.last_client).into();
            if registry
                .register(&mut stream, token, Interest::READABLE | Interest::WRITABLE)
                .is_err()
            {
                continue;
            }
            // The newcomer may be the operator who is looking for what holds all the places.
            if self.clients.len() == MAX_CLIENTS {
                let is_stuck = |client: &Client| {
                    !client.output.is_empty() || matches!(client.progress, Progress::Asking { .. })
                };
                let stuck =
                    self.clients.iter().find(|(_, client)| is_stuck(client)).map(|(id, _)| *id);
                match stuck {
                    Some(id) => self.clients.remove(&id),
                    None => self.clients.pop_first().map(|(_, client)| client),
                };
            }
            let progress = Progress::Asking { deadline: now + PATIENCE };
            self.clients.insert(
                self.last_client,
                Client { stream, is_ready: true, input: Vec::new(), output: Vec::new(), progress },
            );
        }
    }

    pub fn broadcast(&mut self, event: &Event) {
        for client in self.clients.values_mut() {
            let Progress::Events { lost } = &mut client.progress else { continue };
            if client.output.len() >= EVENT_BACKLOG {
                *lost += 1;
            } else {
                client.confess_losses();
                client.send_event(event);
            }
        }
    }

    pub fn event_listeners(&self) -> usize {
        self.clients.values().filter(|it| matches!(it.progress, Progress::Events { .. })).count()
    }

    pub fn deadline(&self) -> Option<Instant> {
        let deadline = |client: &Client| {
            if let Progress::Asking { deadline } = client.progress { Some(deadline) } else { None }
        };
        self.clients.values().filter_map(deadline).chain(self.backlog.deadline()).min()
    }

    /// Binds anew, after the process that we were forked from has closed.
    pub fn reopen(&mut self, registry: &Registry) -> io::Result<()> {
        self.is_bound = false;
        *self = Self::bind(&self.path, registry)?;
        Ok(())
    }

    pub fn close(&mut self) {
        if std::mem::take(&mut self.is_bound) {
            let _ = fs::remove_file(&self.path);
        }
        for client in self.clients.values_mut() {
            if let Progress::Events { .. } = client.progress {
                client.send(&Reply::<()>::Done);
            }
            let _ = client.flush();
            let _ = client.stream.shutdown(Shutdown::Both);
        }
    }
}

impl Client {
    pub fn send<T: Serialize>(&mut self, reply: &Reply<T>) {
        // Our views have no map with a key that JSON cannot hold, and a `Vec` takes any write.
        let _ = serde_json::to_writer(&mut self.output, reply);
        self.output.push(b'\n');
    }

    fn send_event(&mut self, event: &Event) {
        #[derive(Serialize)]
        struct Timed<'a> {
            time: String,
            #[serde(flatten)]
            event: &'a Event,
            text: String,
        }
        let time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
        self.send(&Reply::Item(Timed { time, event, text: event.to_string() }));
    }

    fn confess_losses(&mut self) {
        if let Progress::Events { lost: lost @ 1.. } = &mut self.progress {
            let event = Event::lost(std::mem::take(lost));
            self.send_event(&event);
        }
    }

    pub fn has_room(&self) -> bool {
        self.output.len() < LISTING_BACKLOG
    }

    pub fn is_flushed(&self) -> bool {
        self.output.is_empty()
    }

    /// The request, once its line is whole. An error ends the client.
    pub fn read(&mut self) -> io::Result<Option<Result<Request, String>>> {
        let mut chunk = [0; 4096];
        while self.is_ready
            && matches!(self.progress, Progress::Asking { .. } | Progress::Events { .. })
        {
            match self.stream.read(&mut chunk) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(count) if self.input.len() + count > MAX_REQUEST => {
                    return Err(ErrorKind::InvalidData.into());
                }
                Ok(count) => self.input.extend(&chunk[..count]),
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.is_ready = false,
                Err(error) => return Err(error),
            }
            if matches!(self.progress, Progress::Asking { .. }) && self.input.contains(&b'\n') {
                let request = serde_json::from_slice(&self.input);
                return Ok(Some(request.map_err(|_| {
                    "the daemon does not know this request; is it an older release?".into()
                })));
            }
        }
        Ok(None)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        while !self.output.is_empty() {
            // Not `write`, whose SIGPIPE could end a host that does not ignore it.
            match socket2::SockRef::from(&self.stream)
                .send_with_flags(&self.output, libc::MSG_NOSIGNAL)
            {
                Ok(count) => drop(self.output.drain(..count)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) => return Err(error),
            }
            if self.output.is_empty() {
                self.confess_losses();
            }
        }
        Ok(())
    }
}
