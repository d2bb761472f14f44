//! Tells whether some process still has a file open for writing.
//!
//! Neither way of asking sees every writer, so both are used. `/proc` shows only this user's
//! processes in this container, and inotify only those that opened the file after it was watched.

use std::collections::HashMap;
use std::fs;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

/// A generator has few descriptors. A server may have so many that listing them would delay an edit.
const DESCRIPTORS_PER_PROCESS: usize = 256;
const OWNER_MAY_WRITE: u32 = 0o200;

type WatchId = i32;

pub struct OpenFiles {
    /// Absent if the user has reached the system's limit of instances.
    inotify: Option<OwnedFd>,
    watches: HashMap<PathBuf, WatchId>,
    activity: HashMap<WatchId, Activity>,
    /// The entry of `/proc` by which each file was last found open, to spare the next search.
    descriptors: HashMap<PathBuf, PathBuf>,
}

#[derive(Default)]
struct Activity {
    /// Readers count too: the event does not say how a file was opened.
    openers: u32,
    is_being_written: bool,
}

impl OpenFiles {
    pub fn new() -> Self {
        Self {
            inotify: inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok(),
            watches: HashMap::new(),
            activity: HashMap::new(),
            descriptors: HashMap::new(),
        }
    }

    /// Watches the files that these paths now lead to, and takes in what has happened to them.
    pub fn follow<'a>(&mut self, paths: impl Iterator<Item = &'a Path>) {
        let Some(inotify) = &self.inotify else { return };
        let events = WatchFlags::OPEN | WatchFlags::MODIFY | WatchFlags::CLOSE;
        // A file that is watched already keeps its ID, and one that has replaced it gets a new one.
        let watch =
            |path: &Path| Some((path.into(), inotify::add_watch(inotify, path, events).ok()?));
        self.watches = paths.filter_map(watch).collect();
        self.descriptors.retain(|path, _| self.watches.contains_key(path));
        let mut activity = HashMap::new();
        for id in self.watches.values() {
            activity.entry(*id).or_insert_with(|| self.activity.remove(id).unwrap_or_default());
        }
        for unwanted in std::mem::replace(&mut self.activity, activity).into_keys() {
            // This fails for a deleted file, whose watch went with it.
            let _ = inotify::remove_watch(inotify, unwanted);
        }

        let mut buffer = [MaybeUninit::uninit(); 4096];
        let mut reader = inotify::Reader::new(inotify, &mut buffer);
        while let Ok(event) = reader.next() {
            if event.events().contains(ReadFlags::QUEUE_OVERFLOW) {
                // A lost close would hold a file back for ever.
                self.activity.values_mut().for_each(|activity| *activity = Activity::default());
            } else if let Some(activity) = self.activity.get_mut(&event.wd()) {
                activity.record(event.events());
            }
        }
    }

    pub fn has_writer(&mut self, path: &Path) -> bool {
        let activity = self.watches.get(path).and_then(|id| self.activity.get(id));
        if activity.is_some_and(|activity| activity.is_being_written) {
            return true;
        }
        let Ok(file) = fs::canonicalize(path) else { return false };
        let known = self.descriptors.remove(path).filter(|known| writes_to(known, &file));
        let Some(descriptor) = known.or_else(|| find_writer(&file)) else { return false };
        self.descriptors.insert(path.into(), descriptor);
        true
    }
}

impl Activity {
    fn record(&mut self, event: ReadFlags) {
        if event.contains(ReadFlags::OPEN) {
            self.openers = self.openers.saturating_add(1);
        } else if event.contains(ReadFlags::MODIFY) {
            // `truncate(2)` changes a file without opening it, so no close would follow.
            self.is_being_written = self.openers > 0;
        } else if event.contains(ReadFlags::CLOSE_WRITE) {
            // The kernel merges equal events that follow each other, so the count may have drifted.
            *self = Self::default();
        } else if event.contains(ReadFlags::CLOSE_NOWRITE) {
            self.openers = self.openers.saturating_sub(1);
            self.is_being_written &= self.openers > 0;
        }
    }
}

fn find_writer(file: &Path) -> Option<PathBuf> {
    let processes = fs::read_dir("/proc").ok()?.flatten();
    let tables = processes.filter_map(|process| fs::read_dir(process.path().join("fd")).ok());
    let descriptors = tables.flat_map(|table| table.flatten().take(DESCRIPTORS_PER_PROCESS));
    descriptors.map(|entry| entry.path()).find(|descriptor| writes_to(descriptor, file))
}

/// Reads only the link, whose mode shows the access. Following it could hang on another's mount.
fn writes_to(descriptor: &Path, file: &Path) -> bool {
    fs::read_link(descriptor).is_ok_and(|target| target == file)
        && fs::symlink_metadata(descriptor)
            .is_ok_and(|link| link.permissions().mode() & OWNER_MAY_WRITE != 0)
}
