//! From HELLO to CHALLENGE, and from AUTHENTICATE to a principal.

use alloc::string::String;
use alloc::vec::Vec;

use crosstie_wamp::options::HelloDetails;
use crosstie_wamp::{Dict, Kind, MAX_NESTING, Scratch, Serializer, View, Writer};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::{Denial, Principal, Principals, cra, cryptosign};

const MAX_AUTHID_BYTES: usize = 253;

/// A way to authenticate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The client sends a shared secret.
    Ticket,
    /// The client signs a challenge with a shared secret.
    Cra,
    /// The client signs a challenge with its Ed25519 key.
    Cryptosign,
}

impl Method {
    pub(crate) const ALL: [Self; 3] = [Self::Ticket, Self::Cra, Self::Cryptosign];

    /// The `authmethod`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Ticket => "ticket",
            Self::Cra => "wampcra",
            Self::Cryptosign => "cryptosign",
        }
    }

    /// The method with this name, if it is in this build.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|method| method.is_enabled() && method.name() == name)
    }

    const fn is_enabled(self) -> bool {
        match self {
            Self::Ticket => cfg!(feature = "ticket"),
            Self::Cra => cfg!(feature = "cra"),
            Self::Cryptosign => cfg!(feature = "cryptosign"),
        }
    }
}

/// What a host knows about one attempt to log in.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Occasion {
    /// The connection's serializer.
    pub serializer: Serializer,
    /// Fresh random bytes that nobody can foresee.
    pub entropy: [u8; 32],
    /// Whether the realm lets anonymous clients in.
    pub anonymous: bool,
    /// The connection's `tls-exporter` channel binding, if it has one.
    pub channel_binding: Option<[u8; 32]>,
}

impl Occasion {
    /// An attempt over a connection with no channel binding, at a realm that is not anonymous.
    pub const fn new(serializer: Serializer, entropy: [u8; 32]) -> Self {
        Self { serializer, entropy, anonymous: false, channel_binding: None }
    }
}

/// What the client must sign.
#[derive(Debug)]
enum Question {
    Ticket,
    Cra(String),
    Cryptosign(cryptosign::Question),
}

/// A login between HELLO and AUTHENTICATE. It holds no secret, and is good for one answer.
#[derive(Debug)]
pub struct Challenge {
    question: Question,
    /// Cryptosign may leave it to the key.
    authid: Option<String>,
    serializer: Serializer,
    message: Vec<u8>,
    details: Vec<u8>,
}

impl Challenge {
    /// The CHALLENGE to send, unframed.
    pub fn message(&self) -> &[u8] {
        &self.message
    }

    /// The method in use.
    pub fn method(&self) -> Method {
        match self.question {
            Question::Ticket => Method::Ticket,
            Question::Cra(_) => Method::Cra,
            Question::Cryptosign(_) => Method::Cryptosign,
        }
    }

    /// The `roles` of the HELLO, as details with which to join the realm.
    pub fn details(&self) -> Dict<'_> {
        View::new(&self.details, self.serializer, MAX_NESTING)
            .ok()
            .and_then(View::as_dict)
            .unwrap_or(Dict::EMPTY)
    }
}

impl Principals {
    /// Takes the first of the client's `authmethods` that anybody here can use. Returns nothing if
    /// that is `anonymous` or there is none: the realm then admits the client or says why not.
    pub fn greet(
        &self,
        details: &Dict<'_>,
        occasion: &Occasion,
        scratch: &Scratch,
    ) -> Result<Option<Challenge>, Denial> {
        let offered =
            details.get("authmethods", scratch).and_then(View::as_list).into_iter().flatten();
        let usable = |name: &str| match Method::from_name(name) {
            Some(method) => (self.with(method).len() > 0).then_some(Some(method)),
            None => (name == "anonymous" && occasion.anonymous).then_some(None),
        };
        let Some(Some(method)) = offered.filter_map(|name| name.as_str(scratch)).find_map(usable)
        else {
            return Ok(None);
        };
        self.challenge(method, details, occasion, scratch).map(Some)
    }

    /// The challenge of `method`, for a host that chooses the method itself.
    pub fn challenge(
        &self,
        method: Method,
        details: &Dict<'_>,
        occasion: &Occasion,
        scratch: &Scratch,
    ) -> Result<Challenge, Denial> {
        let hello = HelloDetails::read(details, scratch)?;
        let authid = hello.authid.filter(|authid| !authid.is_empty());
        if authid.is_some_and(|authid| authid.len() > MAX_AUTHID_BYTES) {
            return Err(Denial::Credentials);
        }
        let required = authid.ok_or(Denial::Incomplete("this method needs an authid"));

        let (mut message, serializer) = (Vec::new(), occasion.serializer);
        let mut writer = Writer::message(serializer, &mut message, Kind::Challenge, 2);
        let question = writer.text(method.name()).dict(|extra| match method {
            Method::Cra if cfg!(feature = "cra") => {
                Ok(Question::Cra(cra::ask(self, required?, occasion, extra)))
            }
            Method::Cryptosign if cfg!(feature = "cryptosign") => {
                cryptosign::ask(details, occasion, extra, scratch).map(Question::Cryptosign)
            }
            _ => required.map(|_| Question::Ticket),
        })?;
        writer.end_message();

        let mut kept = Vec::new();
        let roles = hello.roles.unwrap_or(Dict::EMPTY);
        Writer::new(serializer, &mut kept)
            .dict(|details| details.key("roles").dict(|copy| copy.entries(&roles, scratch)))
            .map_err(|_| Denial::Incomplete("the roles hold a value that is not WAMP's"))?;
        Ok(Challenge {
            question,
            authid: authid.map(String::from),
            serializer,
            message,
            details: kept,
        })
    }

    /// Checks the signature of AUTHENTICATE against the principals as they are now.
    pub fn verify(&self, challenge: &Challenge, signature: &str) -> Result<&Principal, Denial> {
        let named = challenge.authid.as_deref().and_then(|authid| self.get(authid));
        let proven = match &challenge.question {
            Question::Cra(text) if cfg!(feature = "cra") => cra::verify(named, text, signature),
            Question::Cryptosign(question) if cfg!(feature = "cryptosign") => {
                let holds_key = |principal: &&Principal| question.is_for(principal);
                let holder = match challenge.authid {
                    Some(_) => named.filter(holds_key),
                    None => self.with(Method::Cryptosign).find(holds_key),
                };
                let is_signed = question.is_signed_by(signature);
                holder.filter(|_| is_signed)
            }
            Question::Ticket => {
                let expected = named.and_then(|principal| principal.ticket_digest);
                let is_equal =
                    bool::from(Sha256::digest(signature)[..].ct_eq(&expected.unwrap_or_default()));
                named.filter(|_| is_equal && expected.is_some())
            }
            _ => None,
        };
        proven.ok_or(Denial::Credentials)
    }
}
