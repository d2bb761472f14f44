//! A WebSocket echo server on this crate's framing, for the Autobahn WebSocket test suite, whose
//! cases expect an echo and not WAMP. It listens on a free loopback port and prints the address.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use base64::Engine;
use crosstie_wamp::Scratch;
use crosstie_wamp::frame::deflate::{Agreement, Codec};
use crosstie_wamp::frame::websocket::{self, Decoder, Opcode};
use crosstie_wamp::frame::{Frame, FrameError};
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};

const MAX_MESSAGE_BYTES: usize = 16 << 20;
const MAX_REQUEST_BYTES: u64 = 8192;

fn main() -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    println!("{}", listener.local_addr()?);
    for stream in listener.incoming() {
        let stream = stream?;
        std::thread::spawn(move || serve(&stream));
    }
    Ok(())
}

fn serve(mut stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut reader = BufReader::with_capacity(64 << 10, stream);
    let agreement = upgrade(&mut reader, stream)?;
    let mut echo =
        Echo { decoder: Decoder::new(agreement.is_some()), codec: Codec::default(), agreement };
    let (mut input, mut open) = (Vec::new(), true);
    while open && !reader.fill_buf()?.is_empty() {
        input.extend_from_slice(reader.buffer());
        reader.consume(reader.buffer().len());
        let (mut rest, mut out, scratch) = (input.as_mut_slice(), Vec::new(), Scratch::new());
        open = echo.answer(&mut rest, &mut out, &scratch).unwrap_or_else(|error| {
            websocket::append_close(error.close_code(), &error.to_string(), &mut out);
            false
        });
        let left = rest.len();
        input.drain(..input.len() - left);
        stream.write_all(&out)?;
    }
    // Closing with bytes unread would reset the connection, and lose the close frame.
    stream.shutdown(Shutdown::Write)?;
    io::copy(&mut reader, &mut io::sink()).map(drop)
}

fn upgrade(request: impl BufRead, mut stream: &TcpStream) -> io::Result<Option<Agreement>> {
    let mut response =
        "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
            .to_owned();
    let mut agreement = None;
    for line in request.take(MAX_REQUEST_BYTES).lines() {
        let line = line?;
        match line.split_once(':') {
            Some((name, key)) if name.eq_ignore_ascii_case("sec-websocket-key") => {
                let proof = format!("{}258EAFA5-E914-47DA-95CA-C5AB0DC85B11", key.trim());
                let proof = digest(&SHA1_FOR_LEGACY_USE_ONLY, proof.as_bytes());
                let proof = base64::engine::general_purpose::STANDARD.encode(proof);
                response += &format!("Sec-WebSocket-Accept: {proof}\r\n");
            }
            Some((name, offers)) if name.eq_ignore_ascii_case("sec-websocket-extensions") => {
                agreement = Agreement::negotiate(offers);
            }
            None if line.is_empty() => break,
            _ => {}
        }
    }
    if let Some(agreement) = agreement {
        response += &format!("Sec-WebSocket-Extensions: {}\r\n", agreement.response());
    }
    stream.write_all((response + "\r\n").as_bytes()).map(|()| agreement)
}

struct Echo {
    decoder: Decoder,
    codec: Codec,
    agreement: Option<Agreement>,
}

impl Echo {
    /// Answers the whole frames in `input`, and says whether the connection stays open.
    fn answer<'a>(
        &mut self,
        input: &mut &'a mut [u8],
        out: &mut Vec<u8>,
        scratch: &'a Scratch,
    ) -> Result<bool, FrameError> {
        while let Some(frame) = self.decoder.decode(input, MAX_MESSAGE_BYTES, scratch)? {
            let (opcode, bytes) = match self.codec.inflate(frame, MAX_MESSAGE_BYTES, scratch)? {
                Frame::Text(bytes) => (Opcode::Text, bytes),
                Frame::Binary(bytes) => (Opcode::Binary, bytes),
                Frame::Ping(bytes) => (Opcode::Pong, bytes),
                Frame::Close(code) => {
                    websocket::append_close(code.unwrap_or(1000), "", out);
                    return Ok(false);
                }
                _ => continue,
            };
            let reply = [websocket::header(opcode, bytes.len()).as_slice(), bytes].concat();
            match self.agreement {
                Some(agreement) => self.codec.deflate(agreement, &reply, out),
                None => out.extend(reply),
            }
        }
        Ok(true)
    }
}
