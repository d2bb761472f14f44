//! Tells a public key from an HMAC secret. Whatever is public must never be taken for a secret,
//! since anybody could then sign with it.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};

const INTEGER: u8 = 0x02;
const OBJECT_IDENTIFIER: u8 = 0x06;
const SEQUENCE: u8 = 0x30;

/// What the text of an issuer's `key` is.
pub(super) enum KeyText {
    /// A public key, in PEM.
    Public(String),
    /// Something public that workers cannot use, with the name of its form.
    Unsupported(&'static str),
    /// In no form that keys are published in.
    Secret,
}

pub(super) fn classify(text: &str) -> KeyText {
    if text.contains("-----BEGIN PUBLIC KEY-----") {
        return KeyText::Public(text.into());
    }
    let text = text.trim().trim_matches(['"', '\'']);
    if text.starts_with('{') {
        return KeyText::Unsupported("JSON");
    }
    if let Some(form) = textual_form(text) {
        return KeyText::Unsupported(form);
    }
    for bytes in [from_base64(text), from_hex(text)].into_iter().flatten() {
        match sequence_content(&bytes) {
            // A SubjectPublicKeyInfo opens with an algorithm, which opens with its identifier.
            Some([SEQUENCE, _, OBJECT_IDENTIFIER, ..]) => return KeyText::Public(to_pem(&bytes)),
            Some([SEQUENCE | INTEGER, ..]) => {
                return KeyText::Unsupported("a certificate or another kind of key, in DER");
            }
            _ if str::from_utf8(&bytes).ok().and_then(textual_form).is_some() => {
                return KeyText::Unsupported("a key that was encoded once too often");
            }
            _ => {}
        }
    }
    KeyText::Secret
}

fn textual_form(text: &str) -> Option<&'static str> {
    // Only at the start, since a passphrase may well hold one of these.
    const OPENINGS: [(&str, &str); 6] = [
        ("---- BEGIN", "an SSH key"),
        ("ssh-rsa ", "an SSH key"),
        ("ssh-ed25519 ", "an SSH key"),
        ("ecdsa-sha2-", "an SSH key"),
        ("<RSAKeyValue", "XML"),
        ("https://", "a URL, which belongs in `jwksURL`"),
    ];
    if text.contains("-----BEGIN") {
        return Some("another kind of PEM");
    }
    if text.contains("\"kty\"") {
        return Some("a JSON Web Key");
    }
    OPENINGS.into_iter().find(|(opening, _)| text.starts_with(opening)).map(|(_, form)| form)
}

/// Takes either alphabet, with or without padding and line breaks.
fn from_base64(text: &str) -> Option<Vec<u8>> {
    let digits = text.replace("\\n", "").replace(|c: char| c.is_whitespace() || c == '=', "");
    STANDARD_NO_PAD.decode(digits.replace('-', "+").replace('_', "/")).ok()
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    let digits = text.replace(|c: char| c.is_whitespace() || c == ':', "");
    let byte = |pair| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok();
    digits.as_bytes().chunks(2).map(byte).collect()
}

/// The content of a DER sequence that fills `bytes` exactly, as random bytes hardly ever do.
fn sequence_content(bytes: &[u8]) -> Option<&[u8]> {
    let (length, content) = match bytes {
        [SEQUENCE, length @ ..=0x7f, content @ ..] | [SEQUENCE, 0x81, length, content @ ..] => {
            (u16::from(*length), content)
        }
        [SEQUENCE, 0x82, high, low, content @ ..] => (u16::from_be_bytes([*high, *low]), content),
        _ => return None,
    };
    (content.len() == usize::from(length)).then_some(content)
}

fn to_pem(der: &[u8]) -> String {
    // 48 bytes make one line of 64 digits.
    let lines: Vec<_> = der.chunks(48).map(|line| STANDARD.encode(line)).collect();
    format!("-----BEGIN PUBLIC KEY-----\n{}\n-----END PUBLIC KEY-----\n", lines.join("\n"))
}
