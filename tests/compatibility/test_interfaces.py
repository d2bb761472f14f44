"""What scripts and dashboards rely on: the command line, its JSON, and the metrics."""

import pytest

from compatibility import series, shapes, usage
from compatibility.observation import NODES, Observation, observe
from compatibility.release import CHECKOUT, Build
from compatibility.verdict import assert_no_breaks


@pytest.fixture(scope="module")
def old(released: Build) -> Observation:
    return observe(released)


@pytest.fixture(scope="module")
def new() -> Observation:
    return observe(CHECKOUT)


def test_the_command_line_keeps_its_flags_variables_and_defaults(released: Build) -> None:
    before = usage.commands_of(released.crosstie)
    assert before["crosstie serve"].arguments["--admin-port"].default == "9100"
    assert_no_breaks(usage.breaks(before, usage.commands_of(CHECKOUT.crosstie)))


def test_json_output_keeps_its_fields_and_their_types(old: Observation, new: Observation) -> None:
    assert_no_breaks(
        found
        for command, output in old.outputs.items()
        for found in shapes.breaks(output, new.outputs[command], f"`{command}` ")
    )


@pytest.mark.parametrize("table", ["services", "quotas"])
def test_the_status_keeps_the_names_in_its_json(
    old: Observation, new: Observation, table: str
) -> None:
    def names(observation: Observation) -> set[str]:
        nodes = observation.outputs["/status"]["nodes"]
        return {f"{row['name']} of {node['name']}" for node in nodes for row in node[table]}

    assert names(old)
    assert_no_breaks(f"/status {table}: {name} is gone" for name in sorted(names(old) - names(new)))


@pytest.mark.parametrize("node", NODES)
def test_metrics_keep_their_names_types_and_labels(
    old: Observation, new: Observation, node: str
) -> None:
    assert old.metrics[node]
    assert_no_breaks(series.breaks(old.metrics[node], new.metrics[node]))
