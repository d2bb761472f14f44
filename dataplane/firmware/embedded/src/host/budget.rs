//! Refusing a message beforehand, if routing it might need more memory than there is.

use alloc::vec::Vec;

use crosstie::router::{Realm, Refusal, SessionKey, reason::LIMIT_EXCEEDED};
use crosstie::wamp::{Dict, Kind, Message, Payload, Scratch, Serializer, Token, View, reason};

use crate::Sizes;

/// Checks that a message fits the realm's buffers in every serializer. A byte of CBOR can become
/// eight of JSON, so the limit on what is received is not enough.
pub(crate) fn check_width(
    bytes: &[u8],
    serializer: Serializer,
    sizes: &Sizes,
    scratch: &Scratch,
) -> Result<(), Refusal> {
    let width = || {
        let mut tokens = View::new(bytes, serializer, sizes.nesting).ok()?.tokens(scratch);
        tokens.try_fold(0, |sum, token| Some(sum + width(token.ok()?)))
    };
    if bytes.len() <= sizes.widest_bytes() / MAX_GROWTH
        || width().is_some_and(|width| width <= sizes.widest_bytes())
    {
        return Ok(());
    }
    let message = "the message would be too large in another serializer";
    Err(Refusal::new(reason::PAYLOAD_SIZE_EXCEEDED, message))
}

/// No token is wider than this many times its own bytes.
const MAX_GROWTH: usize = 9;

/// The most bytes that a token takes in any serializer, with its separator.
fn width(token: Token<'_>) -> usize {
    let digits = |number: u64| number.checked_ilog10().unwrap_or(0) as usize + 1;
    let escaped = |byte: u8| match byte {
        b'"' | b'\\' => 2,
        ..0x20 => 6,
        _ => 1,
    };
    match token {
        // As a key, an integer gains quotes.
        Token::Unsigned(number) => digits(number) + 3,
        Token::Negative(number) => digits(number.unsigned_abs()) + 4,
        Token::Float(_) => 25,
        Token::Text(text) => text.bytes().map(escaped).sum::<usize>() + 5,
        Token::Bytes(bytes) => bytes.len().div_ceil(3) * 4 + 9,
        Token::List | Token::Dict | Token::End => 3,
        _ => 6,
    }
}

/// Checks that the heap has room for a message that can make the realm hold more. The others,
/// which give memory back, always pass.
///
/// Returns memory to hold while the message is routed. Subscriptions and registrations stay, so
/// they are kept from taking the room that calls, publications and logins need.
pub(super) fn check_headroom(message: &Message<'_>, sizes: &Sizes) -> Result<Vec<u8>, Refusal> {
    let held = match message.kind() {
        Kind::Register | Kind::Subscribe => {
            set_aside(sizes.headroom_bytes() + sizes.message_bytes)?
        }
        Kind::Call | Kind::Hello | Kind::Publish => Vec::new(),
        _ => return Ok(Vec::new()),
    };
    set_aside(sizes.headroom_bytes()).map(|_| held)
}

fn set_aside(bytes: usize) -> Result<Vec<u8>, Refusal> {
    let mut block = Vec::new();
    let reserved = block.try_reserve_exact(bytes);
    reserved.map_err(|_| Refusal::new(LIMIT_EXCEEDED, "the router has no memory left"))?;
    // The compiler may otherwise remove an allocation that is never used.
    Ok(core::hint::black_box(block))
}

/// Gives the error to whoever is waiting: the sender of a request, or the caller of an answer.
pub(super) fn decline(
    realm: &mut Realm,
    session: SessionKey,
    message: &Message<'_>,
    refusal: Refusal,
    scratch: &Scratch,
) {
    match *message {
        Message::Yield { request, .. } | Message::Error { kind: Kind::Invocation, request, .. } => {
            let (kind, details, payload) = (Kind::Invocation, Dict::EMPTY, Payload::EMPTY);
            let error = Message::Error { kind, request, details, error: &refusal.reason, payload };
            realm.receive(session, &error, scratch);
        }
        _ => realm.decline(session, message, refusal),
    }
}
