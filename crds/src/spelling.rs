//! Suggestions for misspelt names.

/// Ends a sentence about the unknown `name` with the nearest of `valid`, or else with all of them.
pub(crate) fn suggest<'a>(name: &str, valid: impl IntoIterator<Item = &'a str>) -> String {
    let valid: Vec<_> = valid.into_iter().collect();
    let name: String = name.to_lowercase().chars().take(256).collect();
    let distance = |other: &str| strsim::osa_distance(&name, &other.to_lowercase());
    match valid.iter().min_by_key(|other| distance(other)) {
        None => String::new(),
        Some(nearest) if distance(nearest) <= nearest.len().div_ceil(3) || valid.len() > 16 => {
            format!("; did you mean `{nearest}`?")
        }
        Some(_) => format!("; expected one of `{}`", valid.join("`, `")),
    }
}
