//! The codec against the specification's vectors, independent libraries and the transports' RFCs.

mod choices;
mod deflate;
mod framing;
mod properties;
mod tree;
mod vectors;

fn unhex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(byte).collect()
}

/// Runs `check` on the same pseudo-random cases every time.
fn for_all<S: proptest::strategy::Strategy>(cases: u32, strategy: S, check: impl Fn(S::Value)) {
    use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
    let config = Config { cases, failure_persistence: None, ..Config::default() };
    let random = TestRng::deterministic_rng(RngAlgorithm::XorShift);
    let outcome = TestRunner::new_with_rng(config, random).run(&strategy, |case| {
        check(case);
        Ok(())
    });
    outcome.unwrap();
}
