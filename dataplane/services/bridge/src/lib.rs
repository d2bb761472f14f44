//! The HTTP bridge: publishing and calling by POST, as the clients of Crossbar's bridge do.
//!
//! Each request is a session of its own, so it is held to the realm's roles and limits, and a
//! client that hangs up interrupts its callee.
//!
//! This crate is internal to Crosstie. It is not for users, and any release may change it.

#![doc(hidden)]
#![forbid(unsafe_code)]

mod body;
mod replay;
mod request;
mod signature;
mod upload;

use std::ops::ControlFlow;

use crosstie_host::{ClientConnection, HttpOffer, Service};
use hyper::Request;
use hyper::body::Incoming;

use replay::Replays;
use request::Bridge;

/// The HTTP bridges of all of a worker's realms.
#[derive(Default)]
pub struct BridgeService {
    replays: Replays,
}

impl Service for BridgeService {
    fn serve_http<'a>(
        &'a self,
        request: Request<Incoming>,
        connection: &'a ClientConnection,
    ) -> HttpOffer<'a> {
        match Bridge::find(&request, connection, &self.replays) {
            Some(bridge) => ControlFlow::Break(Box::pin(bridge.answer(request))),
            None => ControlFlow::Continue(request),
        }
    }
}
