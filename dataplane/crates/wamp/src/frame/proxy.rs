//! The PROXY protocol, versions 1 and 2, by which a load balancer names the client behind it.

use core::net::{IpAddr, SocketAddr};

use super::FrameError;

const V1: &[u8] = b"PROXY ";
const V1_MAX_BYTES: usize = 107;
const V2: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
const V2_FIXED_BYTES: usize = 16;
/// No header of either version is shorter.
const MIN_BYTES: usize = 15;
const MALFORMED: FrameError = FrameError::Protocol("the PROXY header is malformed");

/// How far a header has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// At least this many more bytes belong to the header.
    Need(usize),
    /// The header is whole. It names no client for a health check or a Unix socket.
    Done(Option<SocketAddr>),
}

/// Reads the start of a connection. A caller that reads only as much as [`Progress::Need`] asks for
/// never takes a byte of what follows the header.
pub fn parse(bytes: &[u8]) -> Result<Progress, FrameError> {
    let begins =
        |signature: &[u8]| bytes.iter().zip(signature).all(|(found, wanted)| found == wanted);
    if !begins(V1) && !begins(V2) {
        Err(FrameError::Protocol("the connection does not begin with a PROXY header"))
    } else if bytes.len() < MIN_BYTES {
        Ok(Progress::Need(MIN_BYTES - bytes.len()))
    } else if begins(V1) {
        parse_text(bytes)
    } else {
        parse_binary(bytes)
    }
}

fn parse_text(bytes: &[u8]) -> Result<Progress, FrameError> {
    let Some(end) = bytes.iter().take(V1_MAX_BYTES).position(|&byte| byte == b'\n') else {
        return if bytes.len() < V1_MAX_BYTES { Ok(Progress::Need(1)) } else { Err(MALFORMED) };
    };
    let source = || {
        let line = core::str::from_utf8(bytes[V1.len()..end].strip_suffix(b"\r")?).ok()?;
        let mut fields = line.split(' ');
        let family = fields.next()?;
        if family == "UNKNOWN" {
            return Some(None);
        }
        let mut address = || {
            let address: IpAddr = fields.next()?.parse().ok()?;
            Some(address)
                .filter(|address| family == if address.is_ipv4() { "TCP4" } else { "TCP6" })
        };
        let (source, _) = (address()?, address()?);
        let mut port = || fields.next()?.parse::<u16>().ok();
        let (port, _) = (port()?, port()?);
        fields.next().is_none().then_some(Some(SocketAddr::new(source, port)))
    };
    source().map(Progress::Done).ok_or(MALFORMED)
}

fn parse_binary(bytes: &[u8]) -> Result<Progress, FrameError> {
    let Some((&[.., command, family, high, low], rest)) =
        bytes.split_first_chunk::<V2_FIXED_BYTES>()
    else {
        return Ok(Progress::Need(V2_FIXED_BYTES - bytes.len()));
    };
    let length = usize::from(u16::from_be_bytes([high, low]));
    let Some(body) = rest.get(..length) else { return Ok(Progress::Need(length - rest.len())) };
    let source = match (command, family >> 4) {
        (0x20, _) | (0x21, 0 | 3) => None,
        (0x21, 1) => Some(source_in::<4>(body).ok_or(MALFORMED)?),
        (0x21, 2) => Some(source_in::<16>(body).ok_or(MALFORMED)?),
        _ => return Err(MALFORMED),
    };
    Ok(Progress::Done(source))
}

/// Reads the first of two addresses of `N` bytes, and the first of the two ports after them.
fn source_in<const N: usize>(body: &[u8]) -> Option<SocketAddr>
where
    IpAddr: From<[u8; N]>,
{
    let &[high, low, _, _] = body.get(2 * N..)?.first_chunk()?;
    Some(SocketAddr::new((*body.first_chunk::<N>()?).into(), u16::from_be_bytes([high, low])))
}
