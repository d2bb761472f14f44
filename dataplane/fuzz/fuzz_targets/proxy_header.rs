//! Reads any bytes as a PROXY header. Reading only as much as the parser asks for must give the
//! verdict of the whole input, and must stop exactly at the header's end.

#![no_main]

use crosstie_wamp::frame::proxy::{Progress, parse};

/// Version 2's fixed part, and the longest body that it can announce.
const MAX_HEADER_BYTES: usize = 16 + 0xffff;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut taken = 0;
    let verdict = loop {
        match parse(&bytes[..taken]) {
            Ok(Progress::Need(more)) => {
                taken += more;
                assert!(more > 0 && taken <= MAX_HEADER_BYTES);
                if taken > bytes.len() {
                    return assert!(!matches!(parse(bytes), Ok(Progress::Done(_))));
                }
            }
            verdict => break verdict,
        }
    };
    assert_eq!(verdict, parse(bytes));
    if verdict.is_ok() {
        assert!(matches!(parse(&bytes[..taken - 1]), Ok(Progress::Need(_))), "it read too far");
    }
});
