//! The forms that Kubernetes demands of quantities, labels and names.

const BINARY_UNITS: [&str; 6] = ["Ki", "Mi", "Gi", "Ti", "Pi", "Ei"];
const DECIMAL_UNITS: [&str; 10] = ["n", "u", "m", "", "k", "M", "G", "T", "P", "E"];

/// The amount that a quantity such as `500m` or `1Gi` stands for.
pub(super) fn quantity(text: &str) -> Result<f64, String> {
    let digits = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    let (number, unit) = text.split_at(digits);
    if let (Ok(amount), Some(scale)) = (number.parse::<f64>(), scale(unit)) {
        return Ok(amount * scale);
    }
    let meant = unit.trim().trim_end_matches(['B', 'b', 'i']);
    let meant = BINARY_UNITS.into_iter().find(|known| known[..1].eq_ignore_ascii_case(meant));
    let hint = match meant.filter(|_| !number.is_empty()) {
        Some(unit) => format!("did you mean `{number}{unit}`?"),
        None => "write it like `500m`, `2` or `1Gi`".into(),
    };
    Err(format!("{text:?} is not a Kubernetes quantity; {hint}"))
}

fn scale(unit: &str) -> Option<f64> {
    let binary = (1..).zip(BINARY_UNITS).map(|(power, name)| (name, 1024_f64.powi(power)));
    let decimal = (-3..).zip(DECIMAL_UNITS).map(|(power, name)| (name, 1000_f64.powi(power)));
    match binary.chain(decimal).find(|(name, _)| *name == unit) {
        Some((_, scale)) => Some(scale),
        None => Some(10_f64.powi(unit.strip_prefix(['e', 'E'])?.parse().ok()?)),
    }
}

/// The name of an object, such as a Secret or a StorageClass.
pub(super) fn object_name(name: &str) -> Result<(), String> {
    let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    let label = |label: &str| {
        label.starts_with(plain)
            && label.ends_with(plain)
            && label.chars().all(|c| plain(c) || c == '-')
    };
    if name.split('.').all(label) {
        return Ok(());
    }
    let rule = "Kubernetes names are lower-case letters and digits, joined by `-` or `.`";
    Err(format!("{name:?} is not valid: {rule}"))
}

const LABEL_RULE: &str =
    "at most 63 letters, digits, `-`, `_` and `.`, with a letter or digit at each end";

/// The key of a label or a taint.
pub(super) fn label_key(key: &str) -> Result<(), String> {
    let is_valid = match key.split_once('/') {
        Some((domain, name)) => domain.len() <= 253 && object_name(domain).is_ok() && is_word(name),
        None => is_word(key),
    };
    if is_valid {
        return Ok(());
    }
    Err(format!("the key {key:?} must be {LABEL_RULE}, perhaps after a domain and a `/`"))
}

/// Unlike a label's, an annotation's domain may have capitals.
pub(super) fn annotation_key(key: &str) -> Result<(), String> {
    label_key(&key.to_ascii_lowercase()).or_else(|_| label_key(key))
}

pub(super) fn label_value(value: &str) -> Result<(), String> {
    if value.is_empty() || is_word(value) {
        return Ok(());
    }
    Err(format!("the value {value:?} must be {LABEL_RULE}"))
}

fn is_word(text: &str) -> bool {
    let plain = |c: char| c.is_ascii_alphanumeric();
    text.len() <= 63
        && text.starts_with(plain)
        && text.ends_with(plain)
        && text.chars().all(|c| plain(c) || "-_.".contains(c))
}
