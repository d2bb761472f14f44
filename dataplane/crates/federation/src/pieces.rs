//! Checking an artifact piece by piece, so that no byte is passed on before it is known to be right.
//!
//! BLAKE3 is a tree. An *outline* is the row of that tree in which each node covers one piece. It
//! hashes to the key, and then vouches for each piece. This is the scheme of the Bao format.

use blake3::Hasher;
use blake3::hazmat::{HasherExt, Mode, merge_subtrees_non_root, merge_subtrees_root};

use crate::Key;

/// The length of every piece but the last.
pub const PIECE_BYTES: usize = 256 << 10;
/// The largest artifact, whose outline is 8 MiB.
pub const MAX_ARTIFACT_BYTES: u64 = 64 << 30;

const PIECE: u64 = PIECE_BYTES as u64;
type Node = [u8; 32];

/// Bytes are not those that a key names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the bytes do not match their key")]
#[non_exhaustive]
pub struct Mismatch;

/// The size of an artifact and the hash of each of its pieces, known to agree with its key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outline {
    key: Key,
    size: u64,
    /// For an artifact of one piece, its key.
    nodes: Vec<Node>,
}

impl Outline {
    /// Checks an outline from elsewhere. Only the last piece can prove the size.
    pub fn verify(key: Key, nodes: &[u8], last_piece: &[u8]) -> Result<Self, Mismatch> {
        let (nodes @ [_, ..], []) = nodes.as_chunks() else { return Err(Mismatch) };
        let last = nodes.len() as u64 - 1;
        let size = last * PIECE + last_piece.len() as u64;
        if size > MAX_ARTIFACT_BYTES || piece_count(size) != last + 1 || root(nodes) != key {
            return Err(Mismatch);
        }
        let outline = Self { key, size, nodes: nodes.to_vec() };
        outline.check(last, last_piece).map(|()| outline)
    }

    /// Checks the piece with this index.
    pub fn check(&self, index: u64, piece: &[u8]) -> Result<(), Mismatch> {
        if index >= self.pieces() || piece.len() != self.piece_length(index) {
            return Err(Mismatch);
        }
        let node = match self.pieces() {
            1 => Key::of(piece).0,
            _ => Hasher::new().set_input_offset(index * PIECE).update(piece).finalize_non_root(),
        };
        if node == self.nodes[index as usize] { Ok(()) } else { Err(Mismatch) }
    }

    /// The artifact's key.
    pub fn key(&self) -> Key {
        self.key
    }

    /// Its length.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// How many pieces it has: at least one.
    pub fn pieces(&self) -> u64 {
        self.nodes.len() as u64
    }

    /// 32 bytes for each piece.
    pub fn nodes(&self) -> &[u8] {
        self.nodes.as_flattened()
    }

    pub(crate) fn piece_length(&self, index: u64) -> usize {
        self.size.saturating_sub(index.saturating_mul(PIECE)).min(PIECE) as usize
    }
}

pub(crate) fn piece_count(size: u64) -> u64 {
    size.div_ceil(PIECE).max(1)
}

fn root(nodes: &[Node]) -> Key {
    fn halves(nodes: &[Node]) -> (Node, Node) {
        let (left, right) = nodes.split_at(nodes.len().next_power_of_two() / 2);
        (subtree(left), subtree(right))
    }
    fn subtree(nodes: &[Node]) -> Node {
        if let [only] = nodes {
            return *only;
        }
        let (left, right) = halves(nodes);
        merge_subtrees_non_root(&left, &right, Mode::Hash)
    }
    if let [only] = nodes {
        return Key(*only);
    }
    let (left, right) = halves(nodes);
    Key(merge_subtrees_root(&left, &right, Mode::Hash).into())
}

/// Finds the key and the outline of bytes that arrive in parts of any length.
#[derive(Default)]
pub struct Outliner {
    piece: Hasher,
    size: u64,
    nodes: Vec<Node>,
}

impl Outliner {
    /// Takes the next bytes.
    pub fn update(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            // A full piece is closed only now: had it been the only one, it would be the root.
            if self.size > 0 && self.size.is_multiple_of(PIECE) {
                self.nodes.push(self.piece.finalize_non_root());
                self.piece = Hasher::new();
                self.piece.set_input_offset(self.size);
            }
            let (part, rest) =
                bytes.split_at(bytes.len().min((PIECE - self.size % PIECE) as usize));
            self.piece.update(part);
            self.size += part.len() as u64;
            bytes = rest;
        }
    }

    /// How many bytes it has taken.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The outline of all of them.
    pub fn finish(mut self) -> Outline {
        let alone = self.nodes.is_empty();
        let last =
            if alone { self.piece.finalize().into() } else { self.piece.finalize_non_root() };
        self.nodes.push(last);
        Outline { key: root(&self.nodes), size: self.size, nodes: self.nodes }
    }
}
