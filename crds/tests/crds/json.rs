//! JSON that is not also YAML.

use crosstie_crds::manifest::Source;
use serde_json::{Value, json};

fn documents(text: &str) -> Result<Vec<Value>, String> {
    Source::new("test", text).documents().map_err(|error| error.to_string())
}

#[test]
fn a_surrogate_pair_is_one_character_wherever_json_reads_it_so() {
    for text in [
        r#"{"\ud83d\ude00": "a\uD83D\uDE00\ud83d\ude01\u00e9\u00e9"}"#,
        r#"["\\ud83d\\ude00", "\\\ud83d\ude00\"", "\u0041\ud83d\ude00\/"]"#,
    ] {
        assert_eq!(documents(text), Ok(vec![serde_json::from_str(text).unwrap()]));
    }
}

#[test]
fn outside_double_quotes_a_pair_stays_as_it_was_written() {
    let pair = r"\ud83d\ude00";
    let text = format!("# {pair}\n- {pair}\n- '{pair}'\n- |-\n  \"{pair}\"\n- \"{pair}\"\n");
    assert_eq!(documents(&text), Ok(vec![json!([pair, pair, format!("\"{pair}\""), "😀"])]));
    let own_mask = format!(r#"["\uFDD0", '{pair}']"#);
    assert_eq!(documents(&own_mask), Ok(vec![json!(["\u{fdd0}", pair])]));
}

#[test]
fn half_a_pair_is_refused_with_its_line() {
    let error = documents("[\"\\ud83d\\ude00\",\n\"\\ud83d\"]").unwrap_err();
    assert!(error.starts_with("test:2: ") && error.contains("Unicode"), "{error}");
}

#[test]
fn objects_in_a_row_are_documents_and_keep_their_lines() {
    assert_eq!(documents("{\"a\":1}\r\n\n{\n}\n"), Ok(vec![json!({"a": 1}), json!({})]));
    let error = documents("{}\n{}\n{\"a\": 1,\n\"a\": 2}").unwrap_err();
    assert_eq!(error, "test:4: the key `a` appears twice");
}

#[test]
fn a_comment_in_the_style_of_javascript_is_named() {
    let error = documents("// Staging\n{\n  \"a\": 1\n}").unwrap_err();
    assert!(error.ends_with("line 1 has `//`, but comments start with `#`"), "{error}");
}
