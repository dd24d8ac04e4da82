//! Telling the service manager. `sd_notify::notify` takes an abstract socket's name for a path,
//! and waits when the socket is full.

use std::ffi::OsStr;
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use sd_notify::NotifyState;

/// A manager that has stopped reading must not stop the loop with it.
const PATIENCE: Duration = Duration::from_millis(100);

pub fn notify(state: NotifyState) {
    let Some(socket) = std::env::var_os("NOTIFY_SOCKET") else { return };
    if let Err(error) = send(&socket, &state) {
        log::warn!("cannot notify the service manager: {error}");
    }
}

fn send(socket: &OsStr, state: &NotifyState) -> io::Result<usize> {
    let address = match socket.as_bytes() {
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name)?,
        _ => SocketAddr::from_pathname(socket)?,
    };
    let sender = UnixDatagram::unbound()?;
    sender.set_write_timeout(Some(PATIENCE))?;
    sender.send_to_addr(format!("{state}\n").as_bytes(), &address)
}
