"""The comparison of Rust APIs, on a small library whose items move to another crate."""

import subprocess
from pathlib import Path

import pytest

from compatibility import linking, rustdoc, semver, signatures

pytestmark = pytest.mark.timeout(900)

ITEMS = """
#[derive(Clone, Debug)]
pub struct Options { pub port: u16 }
pub enum Role { Worker, Proxy { weight: u8 } }
pub struct Worker { options: Options }
impl Worker {
    pub async fn start(options: Options) -> Option<Self> { Some(Self { options }) }
    pub fn port(&self) -> u16 { 0 }
}
impl std::fmt::Display for Role {
    fn fmt(&self, _: &mut std::fmt::Formatter<'_>) -> std::fmt::Result { Ok(()) }
}
"""


def api(folder: Path, inner: str, outer: str) -> linking.Json:
    """Describes the crate `outer`, which may use the crate `inner`."""
    (folder / "inner.rs").write_text(inner)
    (folder / "outer.rs").write_text(outer)
    library = ["--edition=2024", "--crate-type=lib"]
    for command in (
        ["rustc", *library, "--emit=metadata", "--cap-lints=allow", "inner.rs"],
        [str(rustdoc.WRAPPER), *library, "--out-dir=json", "inner.rs"],
        [
            str(rustdoc.WRAPPER),
            *library,
            "--out-dir=json",
            "outer.rs",
            "--extern=inner=libinner.rmeta",
        ],
    ):
        subprocess.run(command, cwd=folder, check=True)
    return linking.link(folder / "json", ["outer"])


def moved(folder: Path, items: str, exports: str = "{Options, Role, Worker}") -> linking.Json:
    inner = f"#![doc(hidden)] mod private {{ {items} }} pub use private::*;"
    return api(folder, inner, f"pub mod worker {{ pub use inner::{exports}; }}")


@pytest.fixture(scope="module")
def old(tmp_path_factory: pytest.TempPathFactory) -> linking.Json:
    return api(tmp_path_factory.mktemp("old"), "", f"pub mod worker {{ {ITEMS} }}")


@pytest.mark.parametrize("exports", ["{Options, Role, Worker}", "*"])
def test_items_may_move_to_another_crate_behind_a_re_export(
    old: linking.Json, tmp_path: Path, exports: str
) -> None:
    reworded = ITEMS.replace("Option<Self>", "Option<Worker>") + "pub struct Added;"
    new = moved(tmp_path, reworded, exports)
    assert [*semver.breaks(old, new), *signatures.breaks(old, new)] == []


def test_cargo_semver_checks_sees_breaks_in_items_that_have_moved(
    old: linking.Json, tmp_path: Path
) -> None:
    broken = (
        ITEMS.replace("Worker, Proxy", "Worker, Gateway, Proxy")
        .replace("pub fn port", "fn port")
        .replace("{ options: Options }", "{ options: Options, local: Option<std::rc::Rc<()>> }")
        .replace("Self { options }", "Self { options, local: None }")
    )
    (report,) = semver.breaks(old, moved(tmp_path, broken, "{Role, Worker}"))
    for lint in (
        "enum_variant_added",
        "inherent_method_missing",
        "auto_trait_impl_removed",
        "struct_missing",
    ):
        assert lint in report


@pytest.mark.parametrize(
    ("before", "after", "report"),
    [
        ("port: u16", "port: u32", "Options::port: changed from `u16` to `u32`"),
        ("weight: u8", "weight: i8", "Role::Proxy::weight: changed from `u8` to `i8`"),
        ("(&self) -> u16", "(&self) -> u64", "Worker::port: changed from"),
        ("(&self) -> u16", "(&mut self) -> u16", "Worker::port: changed from"),
        ("pub async fn", "pub fn", "Worker::start: changed from `async fn"),
        ("fmt::Display", "fmt::Debug", "Display for outer::worker::Role: is gone"),
        ("pub enum", "#[doc(hidden)] pub enum", "Role::Proxy::weight: is gone"),
    ],
)
def test_a_changed_type_or_a_lost_trait_is_a_break(
    old: linking.Json, tmp_path: Path, before: str, after: str, report: str
) -> None:
    new = moved(tmp_path, ITEMS.replace(before, after))
    assert report in "\n".join(signatures.breaks(old, new))
