//! `headend pce`: a PCE for the lab. It computes nothing, and sends what its script says.

mod command;
mod compose;
mod groups;
mod link;
mod script;

use std::collections::BTreeMap;
use std::io::{self, BufRead, Write};
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use self::command::Command;
use self::link::{Input, Link};
use self::script::read_script;
use super::{Failure, decode};
use crate::config::{PceConfig, Period, Profile};
use crate::session::{Capabilities, Offer, Terms};
use crate::wire::{Body, LspFlags, Message, MessageType, Name, Open, Request, SrpId, Version};

pub const HELP: &str = "\
Script commands, one a line (KEY=VALUE are the keys of an [[lsp]] table):
  initiate NAME KEY=VALUE...   create an LSP
  update NAME KEY=VALUE...     change it; all else stays unless given; lock=none clears the lock
  teardown NAME                update it with an empty ERO
  delete NAME | delete-all     remove it, or all of this PCE's
  return NAME | take-over NAME give a delegation back, or take an orphan
  compute NAME KEY=VALUE...    answer its PCReq; without a path, with NO-PATH
  overload [SECONDS|off]       send a PCNtf
  send HEX                     send these bytes, and await the answer if they are a request
  expect TEXT                  fail unless the last answer, or report waited for, contains TEXT
  wait NAME STATE              until a report says up, active, down, delegated or removed
  list | echo TEXT | sleep TIME | close";

/// How long the report behind an error is waited for, so that it is printed with its request.
const REPORT_WAIT: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub struct Options {
    /// The script [default: standard input]
    script: Option<PathBuf>,
    #[arg(long, value_name = "ADDR[:PORT]", default_value = "127.0.0.1", value_parser = PceConfig::parse_address)]
    listen: SocketAddr,
    /// Leave a capability out of the Open, by its name in `show sessions`
    #[arg(long, value_name = "CAPABILITY", value_parser = capability, value_delimiter = ',')]
    without: Vec<Capabilities>,
    /// Take the code points of the X and T flags from this configuration
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Go on serving when the script has ended
    #[arg(long)]
    stay: bool,
    /// How long a command waits for a PCC, and for its answer
    #[arg(long, value_name = "TIME", default_value = "60s")]
    timeout: Period,
    /// Print every message in full
    #[arg(long, short)]
    verbose: bool,
}

fn capability(name: &str) -> Result<Capabilities, String> {
    let found = Capabilities::from_name(&name.to_uppercase().replace('-', "_"));
    found.ok_or_else(|| format!("the capabilities are {}", Capabilities::all()))
}

struct Lab<'a, W> {
    options: Options,
    offer: Offer,
    out: &'a mut W,
    inputs: mpsc::Receiver<Input>,
    link: Option<Link>,
    /// Script lines that have arrived and not yet run; `None` is the end.
    lines: std::collections::VecDeque<Option<String>>,
    is_synchronized: bool,
    /// The last report of each LSP.
    lsps: BTreeMap<Name, Request>,
    /// PCReqs that wait for `compute`.
    asked: BTreeMap<Name, Request>,
    last_srp_id: SrpId,
    /// The SRP-ID of the last request, which `send` may have chosen.
    awaited: SrpId,
    /// What has come under that SRP-ID, or the report that `wait` last waited for, in words.
    answer: String,
    is_answered: bool,
    /// An update has got an error, and the report of the unchanged LSP is still to come.
    is_refused: bool,
}

pub fn run(options: Options, out: &mut impl Write) -> Result<(), Failure> {
    let codepoints = super::settings_from(options.config.as_deref())?.codepoints;
    let capabilities = Capabilities::all() - options.without.iter().copied().collect();
    let offer = Offer {
        capabilities,
        codepoints,
        profile: Profile::Rfc,
        mpls_msd: 0,
        srv6_msd: 0,
        resolves_nai: false,
    };
    let (sender, inputs) = mpsc::channel();
    let mut lines = std::collections::VecDeque::new();
    if let Some(path) = &options.script {
        let script = read_script(path).map_err(|error| format!("{}: {error}", path.display()))?;
        // A slip in the last line should not be found with half of the script done.
        script.lines().enumerate().try_for_each(|(index, line)| {
            Command::parse(line).map(drop).map_err(|error| format!("line {}: {error}", index + 1))
        })?;
        lines.extend(script.lines().map(|line| Some(line.into())).chain([None]));
    } else {
        let sender = sender.clone();
        std::thread::spawn(move || {
            io::stdin()
                .lock()
                .lines()
                .map_while(Result::ok)
                .map(Some)
                .chain([None])
                .try_for_each(|line| sender.send(Input::Line(line)))
        });
    }
    let listener = TcpListener::bind(options.listen)
        .map_err(|error| format!("cannot listen on {}: {error}", options.listen))?;
    let address = listener.local_addr()?;
    link::serve(listener, sender);
    let mut lab = Lab {
        options,
        offer,
        out,
        inputs,
        link: None,
        lines,
        is_synchronized: false,
        lsps: BTreeMap::new(),
        asked: BTreeMap::new(),
        last_srp_id: SrpId(0),
        awaited: SrpId::UNSOLICITED,
        answer: String::new(),
        is_answered: false,
        is_refused: false,
    };
    lab.say(format!("listening on {address}"))?;
    lab.run_script()
}

/// The first SRP-ID in bytes that are a PCUpd or a PCInitiate.
fn srp_id_of_request(bytes: &[u8]) -> Option<SrpId> {
    let (Message { kind, objects }, _) = Message::decode(bytes).ok()?;
    let is_request = matches!(kind, MessageType::UPDATE | MessageType::INITIATE);
    Request { objects }.srp_id().filter(|id| is_request && *id != SrpId::UNSOLICITED)
}

impl<W: Write> Lab<'_, W> {
    fn say(&mut self, line: impl std::fmt::Display) -> io::Result<()> {
        writeln!(self.out, "{line}")?;
        self.out.flush()
    }

    fn run_script(&mut self) -> Result<(), Failure> {
        let is_typed = self.options.script.is_none() && io::IsTerminal::is_terminal(&io::stdin());
        for number in 1.. {
            self.serve_until(None, |lab| !lab.lines.is_empty())?;
            let Some(line) = self.lines.pop_front().flatten() else { break };
            let outcome = Command::parse(&line)
                .map_err(Failure::from)
                .and_then(|command| command.map_or(Ok(()), |command| self.execute(command)));
            match outcome {
                Err(error) if is_typed => self.say(error)?,
                outcome => outcome.map_err(|error| format!("line {number}: {error}"))?,
            }
        }
        if self.options.stay {
            self.serve_until(None, |_| false)?;
        }
        self.hang_up();
        Ok(())
    }

    fn hang_up(&mut self) {
        self.link.take().into_iter().for_each(Link::close);
        self.is_synchronized = false;
    }

    /// False if the time ran out first.
    fn serve_until(
        &mut self,
        limit: Option<Duration>,
        is_done: impl Fn(&Self) -> bool,
    ) -> Result<bool, Failure> {
        let deadline = limit.map(|limit| Instant::now() + limit);
        while !is_done(self) {
            let left = deadline.map_or(link::KEEPALIVE, |deadline| {
                deadline.saturating_duration_since(Instant::now())
            });
            if left.is_zero() {
                return Ok(false);
            }
            self.link.iter_mut().for_each(Link::keep_alive);
            match self.inputs.recv_timeout(left.min(link::KEEPALIVE / 2)) {
                Ok(input) => self.handle(input)?,
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(true)
    }

    fn wait_for(&mut self, what: &str, is_done: impl Fn(&Self) -> bool) -> Result<(), Failure> {
        match self.serve_until(Some(self.options.timeout.0), is_done)? {
            true => Ok(()),
            false => Err(format!("timed out waiting for {what}").into()),
        }
    }

    fn handle(&mut self, input: Input) -> Result<(), Failure> {
        match input {
            Input::Line(line) => self.lines.push_back(line),
            Input::Connected(link) => {
                let open = Open {
                    version: Version::CURRENT,
                    keepalive: 30,
                    dead_timer: 120,
                    session_id: 0,
                    tlvs: self.offer.tlvs(),
                };
                self.link = Some(link);
                self.lsps.clear();
                self.asked.clear();
                self.send(&Message::new(MessageType::OPEN, [Body::Open(open)]))?;
            }
            Input::Closed(why) => {
                self.is_synchronized = false;
                if self.link.take().is_some() {
                    self.say(format!("session down: {why}"))?;
                }
            }
            Input::Message(message, length) => {
                self.show(&message, length)?;
                self.handle_message(message)?;
            }
        }
        Ok(())
    }

    fn handle_message(&mut self, message: Message) -> Result<(), Failure> {
        match (message.kind, message.objects.first().map(|first| &first.body), &mut self.link) {
            (MessageType::OPEN, Some(Body::Open(open)), Some(link)) => {
                link.offered =
                    Capabilities::of_open(open, &self.offer.codepoints).unwrap_or_default();
                self.send(&Message::new(MessageType::KEEPALIVE, []))?;
            }
            (MessageType::KEEPALIVE, ..) => {
                self.is_synchronized |= !self.offer.capabilities.contains(Capabilities::STATEFUL)
            }
            (MessageType::CLOSE, Some(Body::Close(close)), _) => {
                self.say(format!("<- Close: {}", close.reason))?
            }
            (MessageType::ERROR, ..) => {
                let words = message.errors_in_words();
                // These two do not refuse the request, and its report follows.
                let codepoints = self.offer.codepoints;
                let is_final = message.errors().any(|code| {
                    code != codepoints.explicit_path_error
                        && code != codepoints.transit_eligible_error
                });
                self.take_answer(&Request { objects: message.objects }, "PCErr", &words, is_final)?;
            }
            (MessageType::REPORT, ..) => Request::split(message.objects)
                .into_iter()
                .try_for_each(|report| self.handle_report(report))?,
            (MessageType::REQUEST, ..) => {
                for request in Request::split(message.objects) {
                    let name = request.name().cloned().unwrap_or("-".into());
                    self.say(format!("<- PCReq \"{name}\""))?;
                    self.asked.insert(name, request);
                }
            }
            (kind, ..) => self.say(format!("<- {kind}"))?,
        }
        Ok(())
    }

    fn handle_report(&mut self, report: Request) -> io::Result<()> {
        let Some(name) = report.name().cloned() else {
            if report.srp().is_some() {
                return self.take_answer(&report, "PCRpt", "there was nothing to remove", true);
            }
            self.is_synchronized = true;
            return self.say(format!("synchronized: {} LSPs", self.lsps.len()));
        };
        self.take_answer(
            &report,
            "PCRpt",
            &compose::report_in_words(&report, &self.offer.codepoints),
            true,
        )?;
        if report.lsp().is_some_and(|lsp| lsp.flags.contains(LspFlags::REMOVE)) {
            self.lsps.remove(&name);
        } else {
            self.lsps.insert(name, report);
        }
        Ok(())
    }

    fn take_answer(
        &mut self,
        answer: &Request,
        kind: &str,
        words: &str,
        is_final: bool,
    ) -> io::Result<()> {
        if answer.srp_id().is_some_and(|id| id == self.awaited && id != SrpId::UNSOLICITED) {
            // `expect up` must not pass on the report that follows a refusal.
            if !std::mem::replace(&mut self.is_refused, is_final && kind == "PCErr") {
                self.answer += &format!("{words}\n");
            }
            self.is_answered |= is_final;
        }
        self.say(format!("<- {kind} {words}"))
    }

    fn show(&mut self, message: &Message, length: usize) -> io::Result<()> {
        if !self.options.verbose {
            return Ok(());
        }
        decode::print_tree(&decode::describe(message, 0, length, &self.offer.codepoints), self.out)
    }

    fn send(&mut self, message: &Message) -> Result<(), Failure> {
        let mut bytes = bytes::BytesMut::new();
        message.encode(&mut bytes)?;
        self.show(message, bytes.len())?;
        self.link.iter_mut().for_each(|link| link.send(&bytes));
        Ok(())
    }

    /// The terms, once there is a synchronized PCC.
    fn terms(&mut self) -> Result<Terms, Failure> {
        self.wait_for("a PCC", |lab| lab.is_synchronized)?;
        let theirs = self.link.as_ref().map(|link| link.offered).unwrap_or_default();
        Ok(Terms {
            ours: self.offer.capabilities,
            theirs,
            codepoints: self.offer.codepoints,
            profile: Profile::Rfc,
        })
    }

    fn await_answer(&mut self, id: SrpId) -> Result<(), Failure> {
        (self.awaited, self.answer, self.is_answered) = (id, String::new(), false);
        self.is_refused = false;
        self.wait_for("the answer", |lab| lab.is_answered || !lab.is_synchronized)
    }

    fn execute(&mut self, command: Command) -> Result<(), Failure> {
        match command {
            Command::Request { verb, name, keys } => {
                let terms = self.terms()?;
                self.last_srp_id.0 += 1;
                let message = compose::request(
                    verb,
                    &name,
                    &keys,
                    self.lsps.get(&name),
                    self.last_srp_id,
                    &terms,
                )?;
                self.say(format!(
                    "-> {} {}",
                    message.kind,
                    compose::request_in_words(verb, &name, &message, &terms.codepoints)
                ))?;
                self.send(&message)?;
                self.await_answer(self.last_srp_id)?;
                if message.kind == MessageType::UPDATE {
                    self.serve_until(Some(REPORT_WAIT), |lab| !lab.is_refused)?;
                }
            }
            Command::Compute { name, keys } => {
                let terms = self.terms()?;
                self.wait_for("the PCReq", |lab| lab.asked.contains_key(&name))?;
                let request = self.asked.remove(&name).unwrap_or_default();
                self.say(format!("-> PCRep \"{name}\""))?;
                self.send(&compose::reply(&request, &keys, &terms)?)?;
            }
            Command::Overload(notification) => {
                self.terms()?;
                self.say(format!("-> PCNtf {}", notification.code))?;
                self.send(&Message::new(
                    MessageType::NOTIFICATION,
                    [Body::Notification(notification)],
                ))?;
            }
            Command::Send(bytes) => {
                self.terms()?;
                self.say(format!("-> {} bytes", bytes.len()))?;
                self.link.iter_mut().for_each(|link| link.send(&bytes));
                if let Some(id) = srp_id_of_request(&bytes) {
                    self.await_answer(id)?;
                }
            }
            Command::Expect(text) if command::has_words(&self.answer, &text) => {}
            Command::Expect(text) => {
                return Err(format!(
                    "expected \"{text}\", and the answer was: {}",
                    self.answer.trim_end()
                )
                .into());
            }
            Command::Wait { name, state } => {
                self.wait_for(&format!("\"{name}\" to be {state}"), |lab| {
                    lab.is_synchronized && state.holds(lab.lsps.get(&name))
                })?;
                let words = |report| compose::report_in_words(report, &self.offer.codepoints);
                self.answer = self.lsps.get(&name).map_or_else(|| state.to_string(), words);
            }
            Command::List => {
                self.terms()?;
                let lines: Vec<_> = self
                    .lsps
                    .values()
                    .map(|report| compose::report_in_words(report, &self.offer.codepoints))
                    .collect();
                lines.into_iter().try_for_each(|line| self.say(line))?;
            }
            Command::Echo(text) => self.say(text)?,
            Command::Sleep(period) => drop(self.serve_until(Some(period.0), |_| false)?),
            Command::Close => self.hang_up(),
        }
        Ok(())
    }
}
