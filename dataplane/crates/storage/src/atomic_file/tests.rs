use std::os::unix::fs::PermissionsExt;

use super::*;

struct Folder {
    root: tempfile::TempDir,
    target: PathBuf,
    draft: PathBuf,
}

impl Folder {
    fn with_old_target() -> Self {
        let root = tempfile::tempdir().unwrap();
        let target = root.path().join("target");
        let draft = root.path().join("target.new");
        fs::write(&target, "old").unwrap();
        Self { root, target, draft }
    }

    fn content(&self) -> String {
        fs::read_to_string(&self.target).unwrap()
    }

    fn mode(&self) -> u32 {
        self.target.metadata().unwrap().permissions().mode() & 0o777
    }

    fn entries(&self) -> usize {
        fs::read_dir(self.root.path()).unwrap().count()
    }
}

#[test]
fn a_replaced_file_has_the_new_content_for_its_owner_only() {
    let folder = Folder::with_old_target();
    replace_file(&folder.target, &folder.draft, b"new").unwrap();
    assert_eq!(folder.content(), "new");
    assert_eq!(folder.mode(), 0o600);
    assert_eq!(folder.entries(), 1);
}

#[test]
fn a_draft_that_a_crash_left_behind_is_overwritten() {
    let folder = Folder::with_old_target();
    fs::write(&folder.draft, "half of something longer").unwrap();
    replace_file(&folder.target, &folder.draft, b"new").unwrap();
    assert_eq!(folder.content(), "new");
    assert_eq!(folder.entries(), 1);
}

#[test]
fn the_target_keeps_its_content_until_a_streamed_draft_is_committed() {
    let folder = Folder::with_old_target();
    let mut draft = Draft::create(&folder.draft).unwrap();
    draft.write_all(b"one, ").unwrap();
    draft.write_all(b"two").unwrap();
    draft.sync_data().unwrap();
    assert_eq!(folder.content(), "old");
    draft.commit(&folder.target).unwrap();
    assert_eq!(folder.content(), "one, two");
}

#[test]
fn an_abandoned_draft_is_removed() {
    let folder = Folder::with_old_target();
    let mut draft = Draft::create(&folder.draft).unwrap();
    draft.write_all(b"half").unwrap();
    drop(draft);
    assert_eq!(folder.content(), "old");
    assert_eq!(folder.entries(), 1);
}

#[test]
fn a_failed_rename_removes_the_draft() {
    let folder = Folder::with_old_target();
    let occupied = folder.root.path().join("occupied");
    fs::create_dir(&occupied).unwrap();
    let error = replace_file(&occupied, &folder.draft, b"new").unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::IsADirectory);
    assert!(!folder.draft.exists());
}

#[test]
fn an_obstacle_at_the_drafts_path_is_an_error_and_is_left_alone() {
    let folder = Folder::with_old_target();
    fs::create_dir(&folder.draft).unwrap();
    assert!(replace_file(&folder.target, &folder.draft, b"new").is_err());
    assert!(folder.draft.is_dir());
    assert_eq!(folder.content(), "old");
}

#[test]
fn drafts_beside_one_target_have_names_of_their_own_and_the_given_permissions() {
    let folder = Folder::with_old_target();
    let start = || Draft::beside(&folder.target, ".draft-", Permissions::from_mode(0o700)).unwrap();
    let mut kept = start();
    let abandoned = start();
    assert_ne!(kept.path(), abandoned.path());
    assert_eq!(kept.path().parent(), folder.target.parent());
    assert!(kept.path().file_name().unwrap().to_str().unwrap().starts_with(".draft-"));

    kept.write_all(b"new").unwrap();
    kept.rename(&folder.target).unwrap();
    drop(abandoned);
    assert_eq!(folder.content(), "new");
    assert_eq!(folder.mode(), 0o700);
    assert_eq!(folder.entries(), 1);
}

#[test]
fn the_parent_of_a_bare_name_is_the_working_directory() {
    assert_eq!(parent(Path::new("name")), Path::new("."));
    assert_eq!(parent(Path::new("folder/name")), Path::new("folder"));
}
