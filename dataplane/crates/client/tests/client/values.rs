//! Arguments as serde types and as dynamic values.

use std::net::Ipv4Addr;

use crosstie_client::{Arguments, Value};
use serde::{Deserialize, Serialize};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Point,
    Circle { radius: f64 },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Drawing {
    shapes: Vec<Shape>,
    id: u64,
    offset: Option<i64>,
    note: Option<String>,
    origin: Ipv4Addr,
    image: Value,
}

#[test]
fn a_serde_type_keeps_its_integers_floats_and_bytes_through_json() {
    let drawing = Drawing {
        shapes: vec![Shape::Point, Shape::Circle { radius: 1.0 }],
        id: u64::MAX,
        offset: Some(i64::MIN),
        note: None,
        origin: Ipv4Addr::LOCALHOST,
        image: vec![0u8, 255].into(),
    };
    let json = Value::of(&drawing).unwrap().to_json().unwrap();
    let expected = concat!(
        r#"{"id":18446744073709551615,"image":"\u0000AP8=","note":null,"#,
        r#""offset":-9223372036854775808,"origin":"127.0.0.1","#,
        r#""shapes":["Point",{"Circle":{"radius":1.0}}]}"#,
    );
    assert_eq!(json, expected);
    assert_eq!(Value::from_json(json.as_bytes()).unwrap().parse(), Ok(drawing));
}

#[test]
fn tuples_are_positional_arguments_and_structs_are_keyword_arguments() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Keywords {
        exact: bool,
    }
    let arguments = Arguments::of(&(1, "two")).unwrap().with_keywords(&Keywords { exact: true });
    let arguments = arguments.unwrap();
    assert_eq!(arguments, Arguments::new().arg(1).arg("two").kwarg("exact", true));
    assert_eq!(arguments.parse(), Ok((1u8, "two".to_owned())));
    assert_eq!(arguments.parse_keywords(), Ok(Keywords { exact: true }));
    assert!(arguments.parse::<(u8,)>().is_err());
    assert_eq!(arguments.get::<u8>(2).unwrap_err().to_string(), "argument 2: it is missing");
}

#[test]
fn a_value_that_the_wire_cannot_carry_is_an_error() {
    let deep = (0..200).fold(Value::Null, |inner, _| Value::List(vec![inner]));
    for (value, cause) in
        [(Value::Integer(1 << 64), "64 bits"), ("\0".into(), "U+0000"), (deep, "deeply")]
    {
        assert!(value.to_json().unwrap_err().to_string().contains(cause));
    }
}
