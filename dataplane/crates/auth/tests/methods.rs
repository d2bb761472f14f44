//! What no client library will send. The worker's tests log in with real clients.

use crosstie_auth::{Challenge, Denial, Occasion, Principal, Principals, Salting};
use crosstie_wamp::{MAX_NESTING, Scratch, Serializer, View};
use ed25519_dalek::{Signer, SigningKey};
use serde_json::{Value, json};

const ENTROPY: [u8; 32] = [0x0f; 32];

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn principals() -> Principals {
    let (mut salted, mut signer) =
        (Principal::new("salted", "user"), Principal::new("signer", "user"));
    salted.set_cra("derived", Some(Salting::new("c2FsdHNhbHQ=", 1000, 32)));
    signer.add_public_key(key().verifying_key().to_bytes());
    signer.set_ticket_digest([0; 32]);
    Principals::new([signer, salted])
}

fn key() -> SigningKey {
    SigningKey::from_bytes(&[7; 32])
}

fn greet(details: Value, change: impl FnOnce(&mut Occasion)) -> Result<Option<Challenge>, Denial> {
    let text = details.to_string();
    let details =
        View::new(text.as_bytes(), Serializer::Json, MAX_NESTING).unwrap().as_dict().unwrap();
    let mut occasion = Occasion::new(Serializer::Json, ENTROPY);
    change(&mut occasion);
    principals().greet(&details, &occasion, &Scratch::new())
}

fn challenge(method: &str, authid: &str, authextra: Value) -> Challenge {
    let details = json!({"authmethods": [method], "authid": authid, "authextra": authextra});
    greet(details, |occasion| occasion.channel_binding = Some([0xf0; 32])).unwrap().unwrap()
}

#[test]
fn the_first_offered_method_that_can_be_used_is_taken() {
    let chosen = |methods: Value, anonymous| {
        let greeted = greet(json!({"authmethods": methods, "authid": "x"}), |occasion| {
            occasion.anonymous = anonymous
        });
        greeted.unwrap().map(|challenge| challenge.method().name())
    };
    assert_eq!(chosen(json!(["scram", "wampcra", "ticket"]), true), Some("wampcra"));
    assert_eq!(chosen(json!(["anonymous", "ticket"]), true), None);
    assert_eq!(chosen(json!(["anonymous", "ticket"]), false), Some("ticket"));
    assert_eq!(chosen(json!(["scram"]), false), None);
}

#[test]
fn an_unknown_authid_gets_a_steady_salt_of_its_own_on_the_real_terms() {
    let extra = |authid| {
        serde_json::from_slice::<Value>(challenge("wampcra", authid, json!({})).message()).unwrap()
            [2]
        .clone()
    };
    let (real, unknown, other) = (extra("salted"), extra("nobody"), extra("signer"));
    assert_eq!(unknown, extra("nobody"));
    for decoy in [&unknown, &other] {
        let salt = decoy["salt"].as_str().unwrap();
        assert!(salt.len() == 12 && salt.ends_with('=') && decoy["salt"] != real["salt"]);
        assert_eq!(
            (&decoy["iterations"], &decoy["keylen"]),
            (&real["iterations"], &real["keylen"])
        );
    }
    assert_ne!(unknown["salt"], other["salt"]);
}

#[test]
fn a_principal_without_a_cra_key_cannot_be_reached_with_the_empty_one() {
    use base64::Engine;
    use hmac::{KeyInit, Mac};
    for (authid, key, admitted) in
        [("signer", "", false), ("nobody", "", false), ("salted", "derived", true)]
    {
        let challenge = challenge("wampcra", authid, json!({}));
        let message: Value = serde_json::from_slice(challenge.message()).unwrap();
        let mut mac = hmac::Hmac::<sha2::Sha256>::new_from_slice(key.as_bytes()).unwrap();
        mac.update(message[2]["challenge"].as_str().unwrap().as_bytes());
        let signature =
            base64::engine::general_purpose::STANDARD.encode(mac.finalize().into_bytes());
        assert_eq!(principals().verify(&challenge, &signature).is_ok(), admitted, "{authid}");
    }
}

#[test]
fn a_bound_signature_must_cover_the_channel_and_a_key_speaks_only_for_its_holder() {
    let pubkey = hex(key().verifying_key().as_bytes());
    let sign = |message: [u8; 32]| hex(&key().sign(&message).to_bytes()) + &hex(&message);
    let bound =
        challenge("cryptosign", "", json!({"pubkey": pubkey, "channel_binding": "tls-exporter"}));
    assert_eq!(principals().verify(&bound, &sign([0xff; 32])).unwrap().name(), "signer");
    for wrong in [sign(ENTROPY), String::new(), "é".repeat(65)] {
        assert_eq!(principals().verify(&bound, &wrong).unwrap_err(), Denial::Credentials);
    }
    let posing = challenge("cryptosign", "salted", json!({"pubkey": pubkey}));
    assert_eq!(principals().verify(&posing, &sign(ENTROPY)).unwrap_err(), Denial::Credentials);

    let hello = json!({"authmethods": ["cryptosign"], "authextra": {"pubkey": pubkey, "channel_binding": "tls-exporter"}});
    assert_eq!(greet(hello, |_| ()).unwrap_err(), Denial::ChannelBinding);
}
