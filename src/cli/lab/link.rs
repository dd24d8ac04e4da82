//! The lab PCE's connection: one PCC at a time, read by a thread of its own.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use bytes::{Buf, BytesMut};

use crate::session::Capabilities;
use crate::wire::{CloseReason, Message, MessageType};

pub const KEEPALIVE: Duration = Duration::from_secs(20);

pub enum Input {
    /// `None` at the end of the script.
    Line(Option<String>),
    Connected(Link),
    Message(Message, usize),
    Closed(String),
}

pub struct Link {
    stream: TcpStream,
    last_sent: Instant,
    /// What the PCC offered.
    pub offered: Capabilities,
}

pub fn serve(listener: TcpListener, inputs: Sender<Input>) {
    std::thread::spawn(move || {
        for stream in listener.incoming().map_while(Result::ok) {
            let why = read(stream, &inputs).map_or_else(
                |error| error.to_string(),
                |()| "the PCC closed the connection".into(),
            );
            let _ = inputs.send(Input::Closed(why));
        }
    });
}

fn read(mut stream: TcpStream, inputs: &Sender<Input>) -> Result<(), Box<dyn std::error::Error>> {
    stream.set_nodelay(true)?;
    let link = Link {
        stream: stream.try_clone()?,
        last_sent: Instant::now(),
        offered: Capabilities::empty(),
    };
    inputs.send(Input::Connected(link))?;
    let (mut buffer, mut chunk) = (BytesMut::new(), [0; 16 << 10]);
    loop {
        while Message::frame(&buffer)?.is_some() {
            let (message, length) = Message::decode(&buffer)?;
            buffer.advance(length);
            inputs.send(Input::Message(message, length))?;
        }
        match stream.read(&mut chunk)? {
            0 => return Ok(()),
            count => buffer.extend_from_slice(&chunk[..count]),
        }
    }
}

impl Link {
    /// A failure shows on the incoming side.
    pub fn send(&mut self, bytes: &[u8]) {
        let _ = self.stream.write_all(bytes);
        self.last_sent = Instant::now();
    }

    fn send_short(&mut self, message: &Message) {
        let mut bytes = BytesMut::new();
        if message.encode(&mut bytes).is_ok() {
            self.send(&bytes);
        }
    }

    pub fn keep_alive(&mut self) {
        if self.last_sent.elapsed() >= KEEPALIVE {
            self.send_short(&Message::new(MessageType::KEEPALIVE, []));
        }
    }

    pub fn close(mut self) {
        self.send_short(&Message::close(CloseReason::UNEXPLAINED));
        let _ = self.stream.shutdown(Shutdown::Both);
    }
}
