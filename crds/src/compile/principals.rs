//! A Tenant's principals. A fault costs only the credential that has it.

use std::collections::{BTreeMap, BTreeSet};

use super::reference::Fault;
use super::secrets::sha256;
use super::tenant::Setting;
use super::{Reason, Verdict, as_set, secrets};
use crate::resources::{AuthSpec, CertificateSpec, CraSpec, PrincipalSpec, SecretKeyRef};
use crate::snapshot::{Cra, Principal, Scram, Secret};

const MIN_API_KEY_BYTES: usize = 24;
/// The 80 bits that authenticator apps have long used.
const MIN_SEED_DIGITS: usize = 16;

pub(super) fn secret_names(spec: &PrincipalSpec) -> impl Iterator<Item = &str> {
    let plain = spec.ticket.iter().chain(&spec.api_key).map(|each| &each.secret_key_ref);
    let others = spec.scram.iter().chain(&spec.totp).map(|each| &each.secret_key_ref);
    let cra = spec.cra.iter().map(|each| &each.secret_key_ref);
    plain.chain(others).chain(cra).map(|source| &*source.name)
}

pub(super) fn compile(
    auth: &AuthSpec,
    setting: &Setting<'_>,
    verdict: &mut Verdict,
) -> Vec<Principal> {
    let names = repeated(auth.principals.iter().map(|spec| &spec.name));
    let mut principals = Vec::new();
    for (index, spec) in auth.principals.iter().enumerate() {
        let at = format!("spec.auth.principals[{index}]");
        // Neither of two claims is served, so that their order means nothing.
        if names.contains(&spec.name) {
            let message = format!("another principal is named `{}`", spec.name);
            verdict.invalid(format!("{at}.name"), message);
            continue;
        }
        setting.check_role(format!("{at}.role"), &spec.role, verdict);
        let principal = principal(spec, auth, &at, setting, verdict);
        principals.push((at, principal));
    }
    withdraw_shared(&mut principals, verdict);
    let mut principals: Vec<_> = principals.into_iter().map(|(_, principal)| principal).collect();
    principals.sort_by(|a, b| a.name.cmp(&b.name));
    principals
}

fn repeated<T: Ord>(items: impl Iterator<Item = T>) -> BTreeSet<T> {
    let mut counts = BTreeMap::new();
    items.for_each(|item| *counts.entry(item).or_insert(0) += 1);
    counts.into_iter().filter(|(_, count)| *count > 1).map(|(item, _)| item).collect()
}

/// A credential that needs no `authid` must name one principal.
fn withdraw_shared(principals: &mut [(String, Principal)], verdict: &mut Verdict) {
    let api_key = |p: &Principal| p.api_key_sha256.as_ref().map(|key| key.expose().to_owned());
    let certificate =
        |p: &Principal| p.certificate.clone().and_then(|spec| spec.fingerprint.or(spec.dns_name));
    let all = || principals.iter().map(|(_, principal)| principal);
    let keys = repeated(all().flat_map(|principal| principal.public_keys.clone()));
    let api_keys = repeated(all().filter_map(api_key));
    let certificates = repeated(all().filter_map(certificate));
    for (at, principal) in principals {
        if principal.public_keys.extract_if(.., |key| keys.contains(key)).count() > 0 {
            let message = "another principal has one of these keys";
            verdict.invalid(format!("{at}.cryptosign.publicKeys"), message);
        }
        if api_key(principal).is_some_and(|key| api_keys.contains(&key)) {
            principal.api_key_sha256 = None;
            verdict.invalid(format!("{at}.apiKey"), "another principal has the same API key");
        }
        if certificate(principal).is_some_and(|name| certificates.contains(&name)) {
            principal.certificate = None;
            verdict.invalid(format!("{at}.certificate"), "another principal has the same one");
        }
    }
}

fn principal(
    spec: &PrincipalSpec,
    auth: &AuthSpec,
    at: &str,
    setting: &Setting<'_>,
    verdict: &mut Verdict,
) -> Principal {
    let PrincipalSpec { name, role, ticket, cra, cryptosign, scram, api_key, certificate, totp } =
        spec;
    let secret = |field: &str| format!("{at}.{field}.secretKeyRef");
    let has_secret = ticket.is_some() || cra.is_some() || scram.is_some() || api_key.is_some();
    if !has_secret && cryptosign.is_none() && certificate.is_none() {
        verdict
            .invalid(at, "needs `ticket`, `cra`, `scram`, `cryptosign`, `apiKey` or `certificate`");
    }
    let keys = cryptosign.iter().flat_map(|cryptosign| &cryptosign.public_keys);
    let mut public_keys = as_set(&keys.map(|key| key.to_ascii_lowercase()).collect::<Vec<_>>());
    if public_keys.extract_if(.., |key| !is_hex(key, &[64])).count() > 0 {
        verdict.invalid(format!("{at}.cryptosign.publicKeys"), "a key must be 64 hex digits");
    }
    let ticket = ticket.as_ref().map(|spec| read(&spec.secret_key_ref, setting, |t| Ok(sha256(t))));
    let api_key = api_key.as_ref().map(|spec| read(&spec.secret_key_ref, setting, self::api_key));
    let scram = scram.as_ref().map(|spec| read(&spec.secret_key_ref, setting, self::scram));
    let seed = totp.as_ref().map(|spec| read(&spec.secret_key_ref, setting, self::seed));
    let certificate = certificate.as_ref().map(|spec| self::certificate(spec, auth));
    let bare = Principal { name: name.clone(), role: role.clone(), ..Principal::default() };
    let principal = Principal {
        ticket_sha256: verdict.usable(secret("ticket"), ticket),
        api_key_sha256: verdict.usable(secret("apiKey"), api_key),
        cra: verdict.usable(secret("cra"), cra.as_ref().map(|spec| self::cra(spec, setting))),
        scram: verdict.usable(secret("scram"), scram),
        public_keys,
        certificate: verdict.usable(format!("{at}.certificate"), certificate),
        totp: verdict.usable(secret("totp"), seed),
        ..bare.clone()
    };
    // Without its second factor, no first factor may do.
    if totp.is_some() && principal.totp.is_none() { bare } else { principal }
}

fn read<T>(
    source: &SecretKeyRef,
    setting: &Setting<'_>,
    parse: impl FnOnce(&str) -> Result<T, &'static str>,
) -> Result<T, Fault> {
    parse(secrets::line(setting.inputs, setting.name, source)?).map_err(|rule| {
        secrets::unusable(&setting.name.sibling(&source.name), &format!("`{}` {rule}", source.key))
    })
}

fn cra(spec: &CraSpec, setting: &Setting<'_>) -> Result<Cra, Fault> {
    if spec.generate && spec.salting.is_some() {
        return Err((Reason::InvalidSpec, "a key with `salting` cannot be generated".into()));
    }
    read(&spec.secret_key_ref, setting, |key| match &spec.salting {
        Some(salting) if key.len() != salting.key_length.div_ceil(3) as usize * 4 => {
            Err("must be the derived key in Base64, not the password, since it has `salting`")
        }
        salting => Ok(Cra { key: Secret::new(key.into()), salting: salting.clone() }),
    })
}

fn api_key(key: &str) -> Result<Secret, &'static str> {
    (key.len() >= MIN_API_KEY_BYTES).then(|| sha256(key)).ok_or("must have 24 bytes or more")
}

fn scram(json: &str) -> Result<Scram, &'static str> {
    let is_sound = |scram: &Scram| {
        let has_terms =
            scram.kdf == "pbkdf2" || scram.kdf == "argon2id-13" && scram.memory.is_some();
        let standard = scram.standard.iter().flat_map(|keys| [&keys.stored_key, &keys.server_key]);
        let mut keys = standard.chain([&scram.stored_key, &scram.server_key]);
        let has_keys = keys.all(|key| is_hex(key.expose(), &[64]));
        has_terms && has_keys && is_hex(&scram.salt, &[16, 24, 32, 48, 64])
    };
    let scram = serde_json::from_str(json).ok().filter(is_sound);
    scram.ok_or("must be the JSON that `crosstie tenant scram` prints, not the password")
}

fn seed(text: &str) -> Result<Secret, &'static str> {
    let digits = text.replace([' ', '='], "").to_ascii_uppercase();
    let is_base32 = digits.chars().all(|c| matches!(c, 'A'..='Z' | '2'..='7'));
    let is_whole = [0, 2, 4, 5, 7].contains(&(digits.len() % 8));
    let is_sound = is_base32 && is_whole && digits.len() >= MIN_SEED_DIGITS;
    is_sound.then(|| Secret::new(digits)).ok_or("must be a seed of 16 or more Base32 digits")
}

fn certificate(spec: &CertificateSpec, auth: &AuthSpec) -> Result<CertificateSpec, Fault> {
    let dns_name = spec.dns_name.as_ref().map(|name| name.to_ascii_lowercase());
    let fingerprint =
        spec.fingerprint.as_ref().map(|hex| hex.replace(':', "").to_ascii_lowercase());
    let rule = match (&dns_name, &fingerprint) {
        (Some(_), Some(_)) | (None, None) => "set exactly one of `dnsName` and `fingerprint`",
        (Some(_), _) if auth.client_ca.is_none() => "a `dnsName` needs `spec.auth.clientCA`",
        (Some(name), _) if rustls::pki_types::DnsName::try_from(&**name).is_err() => {
            "`dnsName` is not a DNS name"
        }
        (_, Some(hex)) if !is_hex(hex, &[40, 64]) => "`fingerprint` must be 40 or 64 hex digits",
        _ => return Ok(CertificateSpec { dns_name, fingerprint }),
    };
    Err((Reason::InvalidSpec, rule.into()))
}

fn is_hex(text: &str, lengths: &[usize]) -> bool {
    lengths.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}
