//! Opening the TCP socket to a peer, with its device, its source address and its TCP-MD5 key.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;

use mio::net::TcpStream;
use socket2::{Domain, SockAddr, SockAddrStorage, Socket, Type};

/// Starts connecting. The error is in words.
pub fn connect(
    address: SocketAddr,
    source: Option<IpAddr>,
    device: Option<&str>,
    md5_key: Option<&[u8]>,
) -> Result<TcpStream, String> {
    let failed = |doing: String| move |error: io::Error| format!("cannot {doing}: {error}");
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None);
    let socket = socket.map_err(failed("open a socket".into()))?;
    socket.set_tcp_nodelay(true).map_err(failed("set TCP_NODELAY".into()))?;
    // First, since the source address may exist only in this VRF.
    if let Some(device) = device {
        let bound = socket.bind_device(Some(device.as_bytes()));
        bound.map_err(failed(format!("use device {device}")))?;
    }
    if let Some(source) = source {
        let bound = socket.bind(&SocketAddr::new(source, 0).into());
        bound.map_err(failed(format!("use source address {source}")))?;
    }
    if let Some(key) = md5_key {
        let signed = sign_segments(&socket, address, key);
        signed.map_err(failed("use TCP-MD5, which needs CONFIG_TCP_MD5SIG".into()))?;
    }
    match socket.connect(&address.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => {
            Err(failed("connect".into())(error))
        }
        _ => Ok(TcpStream::from_std(socket.into())),
    }
}

/// Linux's `struct tcp_md5sig`.
#[repr(C)]
struct Md5Signature {
    peer: SockAddrStorage,
    flags: u8,
    prefix_length: u8,
    key_length: u16,
    interface: libc::c_int,
    key: [u8; libc::TCP_MD5SIG_MAXKEYLEN],
}

/// RFC 2385.
#[allow(unsafe_code)]
fn sign_segments(socket: &Socket, peer: SocketAddr, key: &[u8]) -> io::Result<()> {
    let mut option = Md5Signature {
        peer: SockAddr::from(peer).as_storage(),
        flags: 0,
        prefix_length: 0,
        key_length: key.len() as u16,
        interface: 0,
        key: [0; _],
    };
    option.key.get_mut(..key.len()).ok_or(io::ErrorKind::InvalidInput)?.copy_from_slice(key);
    let (value, length) = ((&raw const option).cast(), size_of_val(&option) as libc::socklen_t);
    // SAFETY: the descriptor is open, and `value` points to `length` bytes that outlive the call.
    let result = unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::IPPROTO_TCP, libc::TCP_MD5SIG, value, length)
    };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
