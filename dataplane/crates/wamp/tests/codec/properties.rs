//! Seeded comparisons with serde_json, rmpv and ciborium.

use std::cell::Cell;

use crosstie_wamp::{DecodeError, MAX_NESTING, Message, Scratch, Serializer, View};
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::sample::Index;

use crate::for_all;
use crate::tree::Tree;

fn text() -> impl Strategy<Value = Tree> {
    let letter = || proptest::char::range('a', 'z');
    let mostly_plain = prop_oneof![60 => letter(), 1 => any::<char>()];
    prop_oneof![8 => vec(any::<char>(), 0..6), 1 => vec(mostly_plain, 0..300)]
        .prop_map(|chars| Tree::Text(String::from_iter(chars).trim_start_matches('\0').into()))
}

fn tree() -> impl Strategy<Value = Tree> {
    // Each width of integer has edges at powers of two.
    let edge = (0..=64u32, -2..2i128, any::<bool>()).prop_map(|(bits, offset, negative)| {
        let magnitude = (1 << bits) + offset;
        (if negative { -magnitude } else { magnitude }).clamp(i64::MIN.into(), u64::MAX.into())
    });
    let leaf = prop_oneof![
        Just(Tree::Null),
        any::<bool>().prop_map(Tree::Bool),
        edge.prop_map(Tree::Integer),
        any::<f64>().prop_filter("finite", |value| value.is_finite()).prop_map(Tree::float),
        any::<i16>().prop_map(|value| Tree::float(f64::from(value) / 16.0)),
        text(),
        prop_oneof![8 => vec(any::<u8>(), 0..6), 1 => vec(any::<u8>(), 0..300)]
            .prop_map(Tree::Bytes),
    ];
    leaf.prop_recursive(6, 24, 3, |inner| {
        prop_oneof![
            8 => vec(inner.clone(), 0..4).prop_map(Tree::List),
            8 => btree_map(text(), inner, 0..4).prop_map(Tree::Dict),
            1 => (14..30usize).prop_map(|length| Tree::List(vec![Tree::Null; length])),
        ]
    })
}

fn call(args: Vec<Tree>, kwargs: Tree) -> Tree {
    let options = Tree::Dict([(Tree::Text("x_any".into()), kwargs.clone())].into());
    let header = [Tree::Integer(48), Tree::Integer(1 << 53), options, Tree::Text("a.b".into())];
    Tree::List(header.into_iter().chain([Tree::List(args), kwargs]).collect())
}

fn assert_transcodes(call: &Tree) {
    let scratch = Scratch::new();
    for from in Serializer::enabled() {
        let bytes = call.write(from);
        let message = Message::decode(&bytes, from, MAX_NESTING, &scratch).unwrap();
        for to in Serializer::enabled() {
            let mut out = Vec::new();
            message.encode(to, &mut out, &scratch).unwrap();
            assert_eq!(Tree::parse(to, &out).as_ref(), Some(call), "{from:?} to {to:?}");
        }
    }
}

#[test]
fn values_read_as_other_libraries_wrote_them() {
    for_all(1000, tree(), |tree| {
        for serializer in Serializer::enabled() {
            let bytes = tree.write(serializer);
            assert_eq!(Tree::of(View::new(&bytes, serializer, MAX_NESTING).unwrap()), tree);
        }
        let spaced = serde_json::to_vec_pretty(&tree.to_json()).unwrap();
        assert_eq!(Tree::of(View::new(&spaced, Serializer::Json, MAX_NESTING).unwrap()), tree);
    });
}

#[test]
fn a_message_keeps_every_value_between_any_two_serializers() {
    for_all(300, (vec(tree(), 0..3), btree_map(text(), tree(), 0..3)), |(args, kwargs)| {
        assert_transcodes(&call(args, Tree::Dict(kwargs)));
    });
}

#[test]
fn every_width_of_length_is_transcoded() {
    for length in [15, 16, 23, 24, 31, 32, 255, 256, 65_535, 65_536] {
        let keys = (0..length.min(256)).map(|key| (Tree::Text(key.to_string()), Tree::Null));
        let args = vec![
            Tree::List(vec![Tree::Bool(true); length]),
            Tree::Text("x".repeat(length)),
            Tree::Bytes(vec![0xfb; length]),
        ];
        assert_transcodes(&call(args, Tree::Dict(keys.collect())));
    }
}

#[test]
fn a_message_cut_short_anywhere_is_refused() {
    for_all(60, vec(tree(), 0..3), |args| {
        let (call, scratch) = (call(args, Tree::Dict([].into())), Scratch::new());
        for serializer in Serializer::enabled() {
            let bytes = call.write(serializer);
            for end in 0..bytes.len() {
                assert!(Message::decode(&bytes[..end], serializer, MAX_NESTING, &scratch).is_err());
            }
        }
    });
}

/// Where the library departs from its own format's specification.
fn library_is_wrong(
    serializer: Serializer,
    bytes: &[u8],
    ours: &Result<Tree, DecodeError>,
) -> bool {
    match (serializer, ours) {
        // rmpv reads the reserved byte as nil.
        (Serializer::MessagePack, Err(DecodeError::Malformed(why))) => why.contains("0xc1"),
        // ciborium has no form for unassigned simple values.
        (Serializer::Cbor, Ok(tree)) => format!("{tree:?}").contains("Foreign"),
        // It reads false, true and null from two-byte forms too, which RFC 8949 forbids.
        (Serializer::Cbor, Err(_)) => bytes.windows(2).any(|pair| matches!(pair, [0xf8, 20..24])),
        _ => false,
    }
}

#[test]
fn mutated_input_is_accepted_and_read_exactly_as_other_libraries_do() {
    let punctuation = proptest::sample::select(&br#"[]{}",:\u0-+.eE= "#[..]);
    let edit = (0..3, any::<Index>(), prop_oneof![any::<u8>(), punctuation]);
    let (accepted, refused) = (Cell::new(0), Cell::new(0));
    for_all(1500, (tree(), vec(vec(edit, 1..3), 6)), |(tree, mutations)| {
        for serializer in Serializer::enabled() {
            let original = tree.write(serializer);
            for edits in &mutations {
                let mut bytes = original.clone();
                for (operation, at, byte) in edits {
                    let at = at.index(bytes.len() + 1);
                    match operation {
                        0 if at < bytes.len() => bytes[at] = *byte,
                        1 if at < bytes.len() => drop(bytes.remove(at)),
                        _ => bytes.insert(at, *byte),
                    }
                }
                let ours = View::new(&bytes, serializer, MAX_NESTING).map(Tree::of);
                let theirs = Tree::parse(serializer, &bytes);
                assert!(
                    ours.as_ref().ok() == theirs.as_ref()
                        || library_is_wrong(serializer, &bytes, &ours),
                    "{serializer:?} {}: {ours:?} against {theirs:?}",
                    bytes.escape_ascii(),
                );
                if ours.is_ok() { &accepted } else { &refused }.update(|count| count + 1);
            }
        }
    });
    assert!(accepted.get() > 3000 && refused.get() > 3000, "{accepted:?} {refused:?}");
}
