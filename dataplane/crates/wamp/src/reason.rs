//! The error and close reasons that the specification defines.

macro_rules! reasons {
    ($($name:ident = $uri:literal;)*) => { $(#[doc = concat!("`", $uri, "`")] pub const $name: &str = $uri;)* };
}

reasons! {
    CLOSE_REALM = "wamp.close.close_realm";
    GOODBYE_AND_OUT = "wamp.close.goodbye_and_out";
    KILLED = "wamp.close.killed";
    SYSTEM_SHUTDOWN = "wamp.close.system_shutdown";
    AUTHENTICATION_DENIED = "wamp.error.authentication_denied";
    AUTHENTICATION_REQUIRED = "wamp.error.authentication_required";
    AUTHORIZATION_FAILED = "wamp.error.authorization_failed";
    CANCELED = "wamp.error.canceled";
    DISCLOSE_ME_DISALLOWED = "wamp.error.option_disallowed.disclose_me";
    FEATURE_NOT_SUPPORTED = "wamp.error.feature_not_supported";
    INVALID_ARGUMENT = "wamp.error.invalid_argument";
    INVALID_URI = "wamp.error.invalid_uri";
    NO_AVAILABLE_CALLEE = "wamp.error.no_available_callee";
    NO_MATCHING_AUTH_METHOD = "wamp.error.no_matching_auth_method";
    NO_SUCH_PRINCIPAL = "wamp.error.no_such_principal";
    NO_SUCH_PROCEDURE = "wamp.error.no_such_procedure";
    NO_SUCH_REALM = "wamp.error.no_such_realm";
    NO_SUCH_REGISTRATION = "wamp.error.no_such_registration";
    NO_SUCH_ROLE = "wamp.error.no_such_role";
    NO_SUCH_SESSION = "wamp.error.no_such_session";
    NO_SUCH_SUBSCRIPTION = "wamp.error.no_such_subscription";
    NOT_AUTHORIZED = "wamp.error.not_authorized";
    OPTION_NOT_ALLOWED = "wamp.error.option_not_allowed";
    PAYLOAD_SIZE_EXCEEDED = "wamp.error.payload_size_exceeded";
    PROCEDURE_ALREADY_EXISTS = "wamp.error.procedure_already_exists";
    PROTOCOL_VIOLATION = "wamp.error.protocol_violation";
    TIMEOUT = "wamp.error.timeout";
    UNAVAILABLE = "wamp.error.unavailable";
}
