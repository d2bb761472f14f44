//! Keys and outlines.

use crosstie_federation::{Key, Outline, Outliner, PIECE_BYTES};

use crate::noise;

fn outline(bytes: &[u8], step: usize) -> Outline {
    let mut outliner = Outliner::default();
    bytes.chunks(step).for_each(|part| outliner.update(part));
    outliner.finish()
}

#[test]
fn an_outline_has_the_plain_hash_as_its_key_and_vouches_for_each_piece() {
    let all = noise(7 * PIECE_BYTES + 1);
    let edges = (0..=7)
        .flat_map(|n| [(n * PIECE_BYTES).saturating_sub(1), n * PIECE_BYTES, n * PIECE_BYTES + 1]);
    for bytes in edges.map(|length| &all[..length]) {
        let made = outline(bytes, 100_003);
        assert_eq!((made.key(), made.size()), (Key::of(bytes), bytes.len() as u64));
        let last = bytes.chunks(PIECE_BYTES).last().unwrap_or_default();
        assert_eq!(Outline::verify(made.key(), made.nodes(), last).as_ref(), Ok(&made));
        assert!(
            bytes
                .chunks(PIECE_BYTES)
                .zip(0..)
                .all(|(piece, index)| made.check(index, piece).is_ok())
        );
    }
}

#[test]
fn no_other_outline_size_or_piece_passes() {
    let bytes = noise(3 * PIECE_BYTES);
    let (made, pieces) =
        (outline(&bytes, PIECE_BYTES), bytes.chunks(PIECE_BYTES).collect::<Vec<_>>());
    let (key, nodes) = (made.key(), made.nodes());
    for (nodes, last) in [
        (&[][..], &[][..]),
        (&nodes[..95], pieces[2]),
        (&nodes[..64], pieces[1]),
        (nodes, &pieces[2][1..]),
        (nodes, &[]),
        (nodes, &bytes),
        (key.as_bytes(), &bytes),
    ] {
        assert!(Outline::verify(key, nodes, last).is_err());
    }
    assert!(made.check(0, pieces[1]).is_err() && made.check(u64::MAX, &[]).is_err());
}

#[test]
fn a_key_is_written_as_b3sum_writes_it_after_its_algorithm() {
    let text = "blake3:af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262";
    assert_eq!((Key::of(b"").to_string(), text.parse()), (text.into(), Ok(Key::of(b""))));
    for wrong in [&text[7..], &text[..70], &text.replace("af", "é"), &text.replace("af", "+f")] {
        let error = wrong.parse::<Key>().unwrap_err();
        assert_eq!(error.to_string(), "expected `blake3:` and 64 hex digits");
    }
}
