//! URIs and URI patterns, by the specification's loose rules.

/// The longest URI or pattern.
pub const MAX_URI_BYTES: usize = 1024;

/// Why text is not a URI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UriError {
    /// Longer than [`MAX_URI_BYTES`].
    #[error("a URI may be at most {MAX_URI_BYTES} bytes long")]
    TooLong,
    /// Holds `#`, white space or a control character.
    #[error("a URI may not hold `#`, white space or control characters")]
    Character,
    /// Has an empty component where none is allowed.
    #[error("only a wildcard pattern may have an empty component")]
    EmptyComponent,
}

/// The name of one procedure, topic or error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Uri<'a>(&'a str);

impl<'a> Uri<'a> {
    /// Checks `text`.
    #[inline]
    pub fn new(text: &'a str) -> Result<Self, UriError> {
        Pattern::new(text, Match::Exact).map(|pattern| Self(pattern.text))
    }

    /// The text.
    #[inline]
    pub const fn as_str(self) -> &'a str {
        self.0
    }

    /// Whether the first component is `wamp`, which belongs to the router.
    #[inline]
    pub fn is_reserved(self) -> bool {
        is_reserved(self.0)
    }
}

/// How a pattern matches URIs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Match {
    /// The same URI.
    #[default]
    Exact,
    /// Every URI that begins with the pattern, even within a component.
    Prefix,
    /// Every URI with the same components, where an empty one stands for any.
    Wildcard,
}

impl Match {
    /// Every policy.
    pub const ALL: [Self; 3] = [Self::Exact, Self::Prefix, Self::Wildcard];

    /// The value of the `match` option.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Prefix => "prefix",
            Self::Wildcard => "wildcard",
        }
    }
}

/// A set of URIs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pattern<'a> {
    text: &'a str,
    policy: Match,
}

impl<'a> Pattern<'a> {
    /// Checks `text` by the rules of `policy`. A prefix may be empty or end in a dot.
    pub fn new(text: &'a str, policy: Match) -> Result<Self, UriError> {
        if text.len() > MAX_URI_BYTES {
            return Err(UriError::TooLong);
        }
        let (mut classes, mut doubled, mut previous) = (0, 0, DOT);
        for &byte in text.as_bytes() {
            let class = CLASSES[usize::from(byte)];
            classes |= class;
            doubled |= class & previous;
            previous = class;
        }
        let unicode_space = classes & NOT_ASCII != 0 && text.chars().any(char::is_whitespace);
        if classes & FORBIDDEN != 0 || unicode_space {
            return Err(UriError::Character);
        }
        let empty = match policy {
            Match::Exact => (doubled | previous) & DOT != 0,
            Match::Prefix => doubled & DOT != 0,
            Match::Wildcard => false,
        };
        if empty { Err(UriError::EmptyComponent) } else { Ok(Self { text, policy }) }
    }

    /// The text.
    pub const fn as_str(self) -> &'a str {
        self.text
    }

    /// How it matches.
    pub const fn policy(self) -> Match {
        self.policy
    }

    /// Whether the first component is `wamp`, which belongs to the router.
    pub fn is_reserved(self) -> bool {
        is_reserved(self.text)
    }

    /// Whether `uri` is in the set.
    pub fn matches(self, uri: &str) -> bool {
        match self.policy {
            Match::Exact => uri == self.text,
            Match::Prefix => uri.starts_with(self.text),
            Match::Wildcard => {
                let mut components = uri.split('.');
                let mut fits = |wanted: &str| {
                    components.next().is_some_and(|found| wanted.is_empty() || wanted == found)
                };
                self.text.split('.').all(&mut fits) && components.next().is_none()
            }
        }
    }
}

#[inline]
fn is_reserved(text: &str) -> bool {
    matches!(text.as_bytes(), [b'w', b'a', b'm', b'p'] | [b'w', b'a', b'm', b'p', b'.', ..])
}

const DOT: u8 = 1;
const FORBIDDEN: u8 = 2;
const NOT_ASCII: u8 = 4;

static CLASSES: [u8; 256] = {
    let mut classes = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        classes[byte] = match byte as u8 {
            b'.' => DOT,
            0..=b' ' | b'#' | 0x7f => FORBIDDEN,
            0x80.. => NOT_ASCII,
            _ => 0,
        };
        byte += 1;
    }
    classes
};
