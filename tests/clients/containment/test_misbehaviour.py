"""A short run of `tests/misbehave`."""

import pytest

from harness.memory import MIB
from misbehaviour.run import run


@pytest.mark.timeout(240)
def test_every_misdeed_at_once_harms_no_bystander():
    outcome = run(seconds=25, seed=1, memory=128 * MIB)
    print(*outcome.lines(), sep="\n")
    assert max(outcome.peaks.values()) < outcome.limit
    assert len(outcome.steps) == 7
    assert sum(outcome.evictions.values()) > 0
