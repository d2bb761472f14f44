"""How a check reports what it found."""

from collections.abc import Iterable

import pytest


def assert_no_breaks(breaks: Iterable[str]) -> None:
    """Fails with every break on a line of its own, which an `assert` would cut short."""
    if found := list(breaks):
        pytest.fail("\n  ".join(["The checkout breaks with the release:", *found]), pytrace=False)
