//! Notices changes to the served files, and holds back those that are not finished.
//!
//! It compares their content. Notifications would miss renames by editors, the swapped links of a
//! mounted ConfigMap, and network file systems.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crosstie_crds::manifest::{Errors, Source};

use super::Configuration;
use super::open_files::OpenFiles;
use crate::cli::Failure;

const QUICKSTART: &str = include_str!("../../../../examples/quickstart.yaml");
/// How long a file must stay empty to count as emptied on purpose. Its writer may be on another
/// machine, or about to open it again.
const EMPTY_TIME: Duration = Duration::from_secs(2);
/// A change that is held back for longer than this is logged.
const QUIET_TIME: Duration = Duration::from_secs(3);

type Reading = Result<Vec<Source>, Errors>;

pub struct Files {
    /// The files and directories that can be read again.
    paths: Vec<PathBuf>,
    /// What cannot: the quickstart, standard input and pipes.
    fixed: Reading,
    /// The last poll's reading of `paths`, with the finished content in place of any unfinished.
    latest: Reading,
    compiled: bool,
    /// The content of each file when all were last read and compiled.
    finished: HashMap<PathBuf, Source>,
    /// The files whose content differs from that.
    changes: HashMap<PathBuf, Change>,
    open_files: OpenFiles,
}

struct Change {
    content: Source,
    since: Instant,
    is_logged: bool,
}

impl Files {
    /// The files, and what they hold now.
    pub fn open(paths: Vec<PathBuf>) -> (Self, Result<Configuration, Failure>) {
        let (pipes, paths): (Vec<_>, Vec<_>) = paths.into_iter().partition(|path| is_pipe(path));
        if !pipes.is_empty() {
            tracing::info!("a pipe can be read only once, so changes to it will not be applied");
        }
        let fixed = if pipes.is_empty() && paths.is_empty() {
            Ok(vec![Source::new("quickstart.yaml", QUICKSTART)])
        } else {
            Source::read(&pipes)
        };
        let mut files = Self {
            latest: Source::read(&paths),
            paths,
            fixed,
            compiled: false,
            finished: HashMap::new(),
            changes: HashMap::new(),
            open_files: OpenFiles::new(),
        };
        files.open_files.follow(files.latest.iter().flatten().map(Source::path));
        let first = files.compile();
        (files, first)
    }

    /// The new configuration, once two polls agree on it: a writer may close a file between the
    /// reading of half of it and the question whether it is open.
    pub fn poll(&mut self) -> Option<Result<Configuration, Failure>> {
        let reading = Source::read(&self.paths).map(|sources| self.hold_back_unfinished(sources));
        if reading != self.latest {
            self.latest = reading;
            self.compiled = false;
            return None;
        }
        (!self.compiled).then(|| self.compile())
    }

    fn compile(&mut self) -> Result<Configuration, Failure> {
        self.compiled = true;
        let latest = self.latest.clone()?;
        self.finished = latest.iter().map(|each| (each.path().into(), each.clone())).collect();
        Configuration::compile(&[self.fixed.clone()?, latest].concat())
    }

    /// Goes file by file, so that one slow writer does not delay edits to the other files.
    fn hold_back_unfinished(&mut self, sources: Vec<Source>) -> Vec<Source> {
        self.open_files.follow(sources.iter().map(Source::path));
        let mut earlier_changes = std::mem::take(&mut self.changes);
        let mut usable = Vec::new();
        for source in sources {
            let path = source.path().to_owned();
            if self.finished.get(&path) == Some(&source) {
                usable.push(source);
                continue;
            }
            let earlier = earlier_changes.remove(&path).filter(|change| change.content == source);
            let mut change = earlier.unwrap_or_else(|| Change {
                content: source.clone(),
                since: Instant::now(),
                is_logged: false,
            });
            match self.why_unfinished(&change) {
                None => usable.push(source),
                Some(cause) => {
                    if !change.is_logged && change.since.elapsed() > QUIET_TIME {
                        tracing::warn!(file = %path.display(), "a change is held back: {cause}");
                        change.is_logged = true;
                    }
                    usable.extend(self.finished.get(&path).cloned());
                }
            }
            self.changes.insert(path, change);
        }
        usable
    }

    fn why_unfinished(&mut self, change: &Change) -> Option<&'static str> {
        let path = change.content.path();
        let now = change.content.bytes();
        let before = self.finished.get(path).map_or(&[][..], Source::bytes);
        if self.open_files.has_writer(path) {
            Some("a process still has the file open for writing")
        } else if now.trim_ascii().is_empty() {
            (change.since.elapsed() < EMPTY_TIME).then_some("the file is empty")
        } else if is_cut_short(now, before) {
            Some("the file is cut off in the middle of a line; if that is meant, end the line")
        } else {
            None
        }
    }
}

fn is_pipe(path: &Path) -> bool {
    path.as_os_str() == "-" || path.exists() && !path.is_file() && !path.is_dir()
}

/// Whether `now` is `before` up to the middle of a line, as a writer that died leaves it. What is
/// left is often valid YAML. A cut between two lines cannot be told from an edit.
fn is_cut_short(now: &[u8], before: &[u8]) -> bool {
    // Zero bytes are the other halves of characters in UTF-16.
    let last = now.iter().rfind(|byte| !b" \t\0".contains(byte));
    let Some(lost) = before.strip_prefix(now) else { return false };
    let next = lost.iter().find(|byte| !b" \t\0".contains(byte));
    let was_at_end_of_line = matches!(next, Some(b'\r' | b'\n' | b'#'));
    last != Some(&b'\n') && !was_at_end_of_line && lost.contains(&b'\n')
}
