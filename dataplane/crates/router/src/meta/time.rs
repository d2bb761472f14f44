//! Times as RFC 3339 text. Without the meta API nothing comes here, and no calendar is compiled.

use crosstie_wamp::Writer;

/// Writes a time, in UTC.
pub(super) fn write_time(writer: &mut Writer<'_>, unix_ms: u64) {
    #[cfg(feature = "meta")]
    {
        let time = jiff::Timestamp::from_millisecond(unix_ms.cast_signed()).unwrap_or_default();
        writer.text(&alloc::format!("{time:.3}"));
    }
    #[cfg(not(feature = "meta"))]
    writer.unsigned(unix_ms);
}

/// Milliseconds since 1970.
pub(super) fn read_time(text: &str) -> Option<i64> {
    #[cfg(feature = "meta")]
    return text.parse().ok().map(jiff::Timestamp::as_millisecond);
    #[cfg(not(feature = "meta"))]
    text.parse().ok()
}
