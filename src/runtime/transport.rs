//! The bytes to and from a PCE: in the clear at first, and through TLS once that has started.

use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;

use mio::net::TcpStream;
use rustls::{AlertDescription, ClientConnection};

use crate::config::{CertificateRefusal, PceConfig};
use crate::wire::Name;

pub struct Transport {
    pub tcp: TcpStream,
    pub tls: Option<Box<ClientConnection>>,
}

/// Hides the stream's `writev`, whose SIGPIPE could end a host that does not ignore it. A plain
/// write is a `send` with MSG_NOSIGNAL.
struct Unvectored<'a>(&'a TcpStream);

impl Write for Unvectored<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Transport {
    pub fn start_tls(&mut self, pce: &PceConfig) -> Result<(), String> {
        let config = pce.credentials.tls.clone().ok_or("the certificates have not been read")?;
        let tls = ClientConnection::new(config, pce.tls_name()).map_err(in_words)?;
        self.tls = Some(Box::new(tls));
        Ok(())
    }

    pub fn is_secured(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| !tls.is_handshaking())
    }

    /// Whether TLS holds records that [`Write::flush`] has yet to send.
    pub fn has_backlog(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| tls.wants_write())
    }

    /// Sends what can be sent at once. Closing with unread input would reset the connection, and
    /// could lose that.
    pub fn close(mut self, farewell: &[u8]) {
        let _ = self.write_all(farewell);
        self.tls.iter_mut().for_each(|tls| tls.send_close_notify());
        let _ = self.flush();
        let _ = io::copy(&mut (&self.tcp).take(256 << 10), &mut io::sink());
        // A forked child of the host's would keep the connection open.
        let _ = self.tcp.shutdown(Shutdown::Write);
    }
}

impl Read for Transport {
    /// Makes one system call at most. `Interrupted` says to call again.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(tls) = &mut self.tls else { return self.tcp.read(buffer) };
        match tls.reader().read(buffer) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                tls.read_tls(&mut self.tcp)?;
                tls.process_new_packets().map_err(|error| io::Error::other(in_words(error)))?;
                Err(ErrorKind::Interrupted.into())
            }
            // PCEP's own framing shows a message that is cut short.
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(0),
            read => read,
        }
    }
}

impl Write for Transport {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.flush()?;
        match &mut self.tls {
            Some(tls) => tls.writer().write(bytes),
            None => Unvectored(&self.tcp).write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        while let Some(tls) = self.tls.as_mut().filter(|tls| tls.wants_write()) {
            tls.write_tls(&mut Unvectored(&self.tcp))?;
        }
        Ok(())
    }
}

/// The same fault has the same words each time, so that it is logged once.
fn in_words(error: rustls::Error) -> String {
    use AlertDescription::{
        BadCertificate, CertificateExpired, CertificateRequired, CertificateRevoked,
        CertificateUnknown, HandshakeFailure, ProtocolVersion, UnknownCA, UnsupportedCertificate,
    };
    match error {
        rustls::Error::InvalidCertificate(fault) => {
            format!("we refused the PCE's certificate: {}", CertificateRefusal::words(fault))
        }
        rustls::Error::AlertReceived(
            alert @ (BadCertificate
            | CertificateExpired
            | CertificateRequired
            | CertificateRevoked
            | CertificateUnknown
            | UnknownCA
            | UnsupportedCertificate),
        ) => format!("the PCE refused our certificate (TLS alert {alert:?}); see its log"),
        rustls::Error::AlertReceived(HandshakeFailure) => {
            "the PCE found no algorithm in common, or refused our certificate; \
            its key must be RSA, P-256, P-384 or Ed25519, with ECDHE and AES-GCM or ChaCha20"
                .into()
        }
        rustls::Error::AlertReceived(ProtocolVersion) => {
            "the PCE has none of our versions of TLS; upgrade it, or see `min-version`".into()
        }
        // It may quote the peer.
        other => format!("TLS: {}", Name::from(other.to_string().as_str())),
    }
}
