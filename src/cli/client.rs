//! The command's end of the control socket.

use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::Value;

use super::Failure;
use crate::runtime::control::{Reply, Request};

pub const DEFAULT_SOCKET: &str = "/run/headend/control.sock";
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub struct Client {
    /// The daemon's control socket
    #[arg(long, value_name = "PATH", default_value = DEFAULT_SOCKET, global = true)]
    socket: PathBuf,
}

impl Client {
    /// Hands each item of the answer to `take`.
    pub fn ask(
        &self,
        request: &Request,
        mut take: impl FnMut(Value) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let path = self.socket.display();
        let mut stream = UnixStream::connect(&self.socket).map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied => {
                format!("{path}: {error}; only root and the daemon's user may use it")
            }
            _ => format!(
                "no daemon answers at {path}: {error}; is it running, or does it need --socket?"
            ),
        })?;
        let lost = |error| format!("the daemon at {path} did not answer: {error}");
        stream.set_read_timeout((*request != Request::Events).then_some(PATIENCE))?;
        stream.write_all((serde_json::to_string(request)? + "\n").as_bytes()).map_err(lost)?;
        for line in BufReader::new(stream).lines() {
            match serde_json::from_str(&line.map_err(lost)?)? {
                Reply::Item(item) => take(item)?,
                Reply::Done => return Ok(()),
                Reply::Error(error) => return Err(error.into()),
            }
        }
        Err(format!("the daemon at {path} closed the connection").into())
    }

    pub fn collect(&self, request: &Request) -> Result<Vec<Value>, Failure> {
        let mut items = Vec::new();
        self.ask(request, |item| {
            items.push(item);
            Ok(())
        })?;
        Ok(items)
    }

    pub fn tell(&self, request: &Request) -> Result<(), Failure> {
        self.collect(request).map(drop)
    }
}
