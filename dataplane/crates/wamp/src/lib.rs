//! WAMP on the wire.
