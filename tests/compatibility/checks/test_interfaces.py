"""The comparisons of a command line's help, of JSON output, and of metrics."""

from typing import Any

import pytest

from compatibility import series, shapes, usage

HELP = """Serve manifests

Usage: crosstie serve [OPTIONS] --name <NAME> <FILE>... [COMMAND]

Commands:
  stop  Stop it
  help  Print this message

Arguments:
  <FILE>...  A manifest

Options:
  -p, --port <N>     The port [env: PORT=] [default: 9100]
      --name <NAME>  Its name
      --threads <N>  How many [default: one per core]
      --log <LOG>    The format [possible values: text, json]

Connection:
      --auth <METHOD>
          How to log in

          Possible values:
          - ticket:  With a ticket
          - wampcra: With a key
"""


def usage_breaks(before: str, after: str) -> list[str]:
    assert before in HELP
    old = {"serve": usage.parse(HELP)}
    return list(usage.breaks(old, {"serve": usage.parse(HELP.replace(before, after))}))


@pytest.mark.parametrize(
    ("before", "after", "report"),
    [
        ("--threads", "--cores", "serve --threads: was removed"),
        ("-p, --port", "    --port", "serve -p: was removed"),
        ("PORT=", "LISTEN=", "serve --port: no longer reads PORT"),
        ("9100", "9200", "serve --port: its default changed from 9100 to 9200"),
        ("text, json", "text", "serve --log: now takes only text"),
        ("- wampcra:", "- scram:", "serve --auth: now takes only scram, ticket"),
        ("--threads <N>", "--threads", "serve --threads: no longer takes a value"),
        ("[OPTIONS]", "[OPTIONS] --log <LOG>", "serve --log: is newly required"),
        ("<FILE>...", "<FILE>", "serve argument 1: can no longer be repeated"),
        (
            "A manifest\n",
            "A manifest\n  <DIR>  A folder\n",
            "serve argument 2: is new and required",
        ),
    ],
)
def test_a_command_that_refuses_or_reinterprets_an_old_line_is_a_break(
    before: str, after: str, report: str
) -> None:
    assert report in usage_breaks(before, after)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("one per core", "as many as there are cores"),
        ("text, json", "text, json, logfmt"),
        ("Its name\n", "Its name\n      --quiet  Say less\n"),
    ],
)
def test_help_may_be_reworded_and_gain_flags_and_values(before: str, after: str) -> None:
    assert usage_breaks(before, after) == []


def test_a_subcommand_that_is_gone_is_a_break() -> None:
    command = usage.parse(HELP)
    assert command.subcommands == ["stop"]
    old = {"serve": command, "serve stop": usage.Command()}
    assert list(usage.breaks(old, {"serve": command})) == ["serve stop: was removed"]


@pytest.mark.parametrize(
    ("node", "reports"),
    [
        ({"name": "b", "up": 2, "rate": 3, "added": True}, []),
        ({"title": "a", "up": 1, "rate": 0.5}, ["status[].name: is gone"]),
        ({"name": None, "up": 1, "rate": 0.5}, ["status[].name: changed from string to null"]),
        ({"name": "a", "up": 1.0, "rate": 0.5}, ["status[].up: changed from integer to number"]),
    ],
)
def test_json_may_gain_fields_but_not_lose_or_retype_one(node: Any, reports: list[str]) -> None:
    assert list(shapes.breaks([{"name": "a", "up": 1, "rate": 0.5}], [node], "status")) == reports


TEXT = "text/plain; version=0.0.4"
OPENMETRICS = "application/openmetrics-text; version=1.0.0"
CALLS = '# TYPE calls_total counter\ncalls_total{realm="r",tenant="t"} 1\n'
OPEN_CALLS = '# TYPE calls counter\ncalls_total{tenant="t",realm="r"} 2\n# EOF\n'


@pytest.mark.parametrize(
    ("text", "content_type", "report"),
    [
        (OPEN_CALLS, OPENMETRICS, None),
        (OPEN_CALLS, TEXT, "changed from counter to unknown"),
        (OPEN_CALLS.replace("calls", "calls_total"), OPENMETRICS, "is gone"),
        (CALLS.replace("_total", ""), TEXT, "is gone"),
        (CALLS.replace("counter", "gauge"), TEXT, "changed from counter to gauge"),
        (CALLS.replace("realm", "name"), TEXT, "is gone"),
    ],
)
def test_metrics_are_compared_by_the_series_that_prometheus_would_store(
    text: str, content_type: str, report: str | None
) -> None:
    found = list(series.breaks(series.parse(CALLS, TEXT), series.parse(text, content_type)))
    assert found == ([f'calls_total{{realm="r",tenant="t"}}: {report}'] if report else [])
