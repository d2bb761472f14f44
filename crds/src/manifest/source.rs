//! Finds manifest files, reads them and decodes their text.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::{Diagnostic, Errors};

const MAX_FILE_BYTES: u64 = 16 << 20;
const STANDARD_INPUT: &str = "-";
const EXTENSIONS: [&str; 3] = ["yaml", "yml", "json"];

/// The content of one file.
#[derive(Clone, PartialEq, Eq)]
pub struct Source {
    path: PathBuf,
    bytes: Vec<u8>,
}

impl Source {
    /// Content that errors attribute to `path`.
    pub fn new(path: impl Into<PathBuf>, bytes: impl Into<Vec<u8>>) -> Self {
        Self { path: path.into(), bytes: bytes.into() }
    }

    /// Reads files, and the `.yaml`, `.yml` and `.json` files directly in directories, each once.
    /// The path `-` is standard input.
    ///
    /// Hidden entries of a directory are passed over. Those are editors' lock files, and the
    /// `..data` through which the links of a mounted ConfigMap lead.
    pub fn read(paths: &[PathBuf]) -> Result<Vec<Self>, Errors> {
        let (mut sources, mut errors, mut seen) = (Vec::new(), Vec::new(), BTreeSet::new());
        let mut fail =
            |path: &Path, e: io::Error| errors.push(Diagnostic::new(path, None, e.to_string()));
        for path in paths {
            if path.as_os_str() == STANDARD_INPUT {
                let name = Path::new("<stdin>");
                if seen.insert(path.clone()) {
                    match read(io::stdin()) {
                        Ok(bytes) => sources.push(Self::new(name, bytes)),
                        Err(error) => fail(name, error),
                    }
                }
                continue;
            }
            let files = if path.is_dir() { list(path) } else { Ok(vec![path.clone()]) };
            for file in files.map_err(|error| fail(path, error)).unwrap_or_default() {
                if seen.insert(fs::canonicalize(&file).unwrap_or_else(|_| file.clone())) {
                    match File::open(&file).and_then(read) {
                        Ok(bytes) => sources.push(Self::new(file, bytes)),
                        Err(error) => fail(&file, error),
                    }
                }
            }
        }
        Errors::unless_empty(errors).map(|()| sources)
    }

    /// The documents in it, as YAML or JSON of any sort.
    pub fn documents(&self) -> Result<Vec<serde_json::Value>, Diagnostic> {
        Ok(self.nodes()?.into_iter().map(|node| node.value).collect())
    }

    pub(super) fn nodes(&self) -> Result<Vec<super::yaml::Node>, Diagnostic> {
        super::yaml::parse(&self.text()?)
            .map_err(|(line, cause)| Diagnostic::new(&self.path, Some(line), cause))
    }

    /// For `serve`, which compares one reading of a file with the next.
    #[doc(hidden)]
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Likewise.
    #[doc(hidden)]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Detects the encoding as YAML specifies: by the byte-order mark, or by the zero bytes of the
    /// first character.
    fn text(&self) -> Result<String, Diagnostic> {
        let fail =
            |line, cause| Diagnostic::new(&self.path, line, format!("{cause}; save it as UTF-8"));
        let utf16 = |unit: fn([u8; 2]) -> u16| {
            let (pairs, rest) = self.bytes.as_chunks();
            let text =
                char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>();
            text.ok()
                .filter(|_| rest.is_empty())
                .ok_or_else(|| fail(None, "the file is broken UTF-16"))
        };
        let text: String = match self.bytes[..] {
            [0, 0, ..] | [_, _, 0, 0, ..] => Err(fail(None, "the file is UTF-32 or binary")),
            [0xfe, 0xff, ..] | [0, _, ..] => utf16(u16::from_be_bytes),
            [0xff, 0xfe, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
            _ => str::from_utf8(&self.bytes).map(str::to_owned).map_err(|error| {
                fail(Some(line_at(&self.bytes, error.valid_up_to())), "the file is not UTF-8")
            }),
        }?;
        // The parser would take a NUL for the end of the file, and miss the rest.
        if let Some(at) = text.find('\0') {
            return Err(fail(Some(line_at(text.as_bytes(), at)), "the file has a NUL character"));
        }
        // Files that were joined have a mark at the start of each.
        Ok(text.trim_start_matches('\u{feff}').replace("\n\u{feff}", "\n"))
    }
}

fn line_at(bytes: &[u8], offset: usize) -> usize {
    bytes[..offset].split(|&byte| byte == b'\n').count()
}

fn list(directory: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        let path = entry.path();
        let extension = path.extension().unwrap_or_default();
        if !entry.file_name().as_encoded_bytes().starts_with(b".")
            && EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known))
            && !path.is_dir()
        {
            files.push(path);
        }
    }
    if files.is_empty() {
        return Err(io::Error::other("the directory has no .yaml, .yml or .json file"));
    }
    files.sort();
    Ok(files)
}

fn read(file: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other(format!("the file is over {} MiB", MAX_FILE_BYTES >> 20)));
    }
    Ok(bytes)
}
