"""Fixtures that the checks share."""

import pytest

pytest.register_assert_rewrite("harness")

from compatibility import release  # noqa: E402


@pytest.fixture(scope="session")
def released() -> release.Build:
    return release.programs()
