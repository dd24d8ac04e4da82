//! What each request on the control socket does.

use std::io;
use std::time::Instant;

use super::routes::Listing;
use super::server::Client;
use super::{Reply, Request};
use crate::agent::OperationError;
use crate::dataplane::Ticket;
use crate::lsp::PolicyKey;
use crate::runtime::reload::Attempt;
use crate::runtime::{Error, Pcc};
use crate::wire::{Name, PlspId};

/// How many entries a listing looks at in one turn.
const PAGE: usize = 64;

pub enum Progress {
    Asking { deadline: Instant },
    Lsps { after: PlspId },
    Policies { after: Option<PolicyKey>, name: Option<String>, found: bool },
    Routes(Listing),
    Reloading(Attempt),
    Events { lost: u64 },
    Ping(Ticket),
    Done,
}

impl Progress {
    fn is_listing(&self) -> bool {
        matches!(self, Progress::Lsps { .. } | Progress::Policies { .. } | Progress::Routes(_))
    }
}

impl Pcc {
    /// Returns whether a listing has more to give at once.
    pub(in crate::runtime) fn serve_control(&mut self, now: Instant) -> bool {
        let Some(server) = &mut self.control else { return false };
        server.accept(self.poll.registry(), now);
        let ids: Vec<_> = server.clients.keys().copied().collect();
        let mut busy = false;
        // One page a turn, however many are listing.
        let mut may_list = true;
        for id in ids {
            let taken = self.control.as_mut().and_then(|server| server.clients.remove(&id));
            let Some(mut client) = taken else { continue };
            let Ok(acted) = self.serve_client(&mut client, &mut may_list, now) else { continue };
            busy |= acted || client.progress.is_listing() && client.has_room();
            let is_over = matches!(client.progress, Progress::Done) && client.is_flushed();
            if let Some(server) = self.control.as_mut().filter(|_| !is_over) {
                server.clients.insert(id, client);
            }
        }
        busy
    }

    /// Returns whether a request was carried out.
    fn serve_client(
        &mut self,
        client: &mut Client,
        may_list: &mut bool,
        now: Instant,
    ) -> io::Result<bool> {
        let request = client.read()?;
        let acted = request.is_some();
        if let Some(request) = request {
            match request
                .and_then(|request| self.answer(client, request).map_err(|error| error.to_string()))
            {
                Ok(Progress::Done) => finish(client, Ok(())),
                Ok(progress) => client.progress = progress,
                Err(error) => finish(client, Err(error)),
            }
        }
        match client.progress {
            Progress::Asking { deadline } if deadline <= now => {
                return Err(io::ErrorKind::TimedOut.into());
            }
            Progress::Reloading(attempt) => self
                .reloads
                .outcome(attempt)
                .into_iter()
                .for_each(|outcome| finish(client, outcome)),
            _ if client.progress.is_listing() && client.has_room() && std::mem::take(may_list) => {
                self.list(client)
            }
            Progress::Ping(ticket) => match self.poll_ping(ticket) {
                Ok(None) => {}
                Ok(Some(ways)) => {
                    ways.iter().for_each(|way| client.send(&Reply::Item(way)));
                    finish(client, Ok(()));
                }
                Err(_) => finish(client, Err("too many pings at once".into())),
            },
            _ => {}
        }
        client.flush().map(|()| acted)
    }

    fn answer(&mut self, client: &mut Client, request: Request) -> Result<Progress, Error> {
        match request {
            Request::Sessions => self
                .session_statuses()
                .iter()
                .for_each(|session| client.send(&Reply::Item(session))),
            Request::Lsps { name: None } => return Ok(Progress::Lsps { after: PlspId::NONE }),
            Request::Lsps { name: Some(name) } => {
                let name = Name::from_shown(&name);
                client.send(&Reply::Item(self.lsp(&name).ok_or(OperationError::UnknownLsp(name))?));
            }
            Request::Policies { name } => {
                let name = name.map(|name| Name::from_shown(&name).to_string());
                return Ok(Progress::Policies { after: None, name, found: false });
            }
            Request::Routes { name } => {
                let listing = self.ask_routes(client, name).map_err(Error::Invalid)?;
                return Ok(listing.map_or(Progress::Done, Progress::Routes));
            }
            Request::Status => client.send(&Reply::Item(self.status())),
            Request::Metrics => client.send(&Reply::Item(self.metrics())),
            Request::Events => return Ok(Progress::Events { lost: 0 }),
            Request::Explain { name, path } => {
                let path =
                    path.parse().map_err(|error| OperationError::Refused(format!("{error}")))?;
                client.send(&Reply::Item(self.explain(&Name::from_shown(&name), &path)?));
            }
            Request::Reload => return self.ask_for_reload().map(Progress::Reloading),
            Request::Reset { pce } => self.reset_session(pce)?,
            Request::Delegate { name, delegate } => {
                self.set_delegation(&Name::from_shown(&name), delegate)?
            }
            Request::Unlock { name } => self.release_lock(&Name::from_shown(&name))?,
            Request::Ping { name } => {
                return self.ping(&Name::from_shown(&name)).map(Progress::Ping);
            }
            Request::Switch { name, command } => {
                match (Name::from_shown(&name), command) {
                    (name, Some(command)) => self.switch(&name, command)?,
                    (name, None) => self.clear_switch(&name)?,
                }
                // It is in the file before the operator hears that it is taken.
                if let Some(store) = &mut self.store {
                    store.advance(&mut self.agent, Instant::now());
                }
            }
        }
        Ok(Progress::Done)
    }

    fn list(&self, client: &mut Client) {
        match std::mem::replace(&mut client.progress, Progress::Done) {
            Progress::Lsps { after } => {
                let page =
                    self.lsps(after).take(PAGE).inspect(|lsp| client.send(&Reply::Item(lsp)));
                match page.last() {
                    Some(last) => client.progress = Progress::Lsps { after: last.plsp_id },
                    None => finish(client, Ok(())),
                }
            }
            Progress::Policies { after, name, mut found } => {
                let mut last = None;
                for policy in self.policies(after).take(PAGE) {
                    last = Some(policy.key);
                    if name.as_ref().is_none_or(|name| policy.answers_to(name)) {
                        client.send(&Reply::Item(&policy));
                        found = true;
                    }
                }
                match (last, name) {
                    (None, Some(name)) if !found => {
                        finish(
                            client,
                            Err(format!(
                                "no policy has the name, colour, endpoint or candidate \"{}\"",
                                Name::from_shown(&name)
                            )),
                        );
                    }
                    (None, _) => finish(client, Ok(())),
                    (after, name) => client.progress = Progress::Policies { after, name, found },
                }
            }
            Progress::Routes(listing) => match self.list_routes(client, listing) {
                Some(listing) => client.progress = Progress::Routes(listing),
                None => finish(client, Ok(())),
            },
            progress => client.progress = progress,
        }
    }
}

fn finish(client: &mut Client, outcome: Result<(), String>) {
    client.send(&outcome.map_or_else(Reply::<()>::Error, |()| Reply::Done));
    client.progress = Progress::Done;
}
