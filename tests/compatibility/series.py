"""The time series that Prometheus would store from a worker, and the changes that lose one."""

from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection

from prometheus_client import parser as classic
from prometheus_client.openmetrics import parser as openmetrics
from prometheus_client.samples import Sample

from harness.endpoint import HOST
from harness.waiting import PATIENCE

ACCEPT = "application/openmetrics-text;version=1.0.0,text/plain;version=0.0.4;q=0.5"
"""Prometheus prefers OpenMetrics, and parses whichever format the answer says that it has."""


def scrape(port: int) -> dict[str, str]:
    with closing(HTTPConnection(HOST, port, timeout=PATIENCE)) as connection:
        connection.request("GET", "/metrics", headers={"Accept": ACCEPT})
        response = connection.getresponse()
        assert response.status == 200
        return parse(response.read().decode(), response.getheader("Content-Type", ""))


def parse(text: str, content_type: str) -> dict[str, str]:
    """The type of each series, by its name and labels."""
    if content_type.startswith("application/openmetrics-text"):
        families = openmetrics.text_string_to_metric_families(text)  # type: ignore[no-untyped-call]
        return {_series(sample): family.type for family in families for sample in family.samples}
    assert content_type.startswith("text/plain"), f"Prometheus cannot read {content_type!r}"
    # This parser adds `_total` to a counter that lacks it, which Prometheus does not. So the names
    # come from a second reading, without the comments that give the types.
    bare = "\n".join(line for line in text.splitlines() if not line.startswith("#"))
    typed = classic.text_string_to_metric_families(text)
    untyped = classic.text_string_to_metric_families(bare)
    types = [family.type for family in typed for _ in family.samples]
    names = [_series(sample) for family in untyped for sample in family.samples]
    return dict(zip(names, types, strict=True))


def breaks(old: dict[str, str], new: dict[str, str]) -> Iterator[str]:
    """A further label also counts: it starts a new series, and breaks queries that join on it."""
    for series, kind in old.items():
        if series not in new:
            yield f"{series}: is gone"
        elif new[series] != kind:
            yield f"{series}: changed from {kind} to {new[series]}"


def _series(sample: Sample) -> str:
    labels = ",".join(f'{name}="{value}"' for name, value in sorted(sample.labels.items()) if value)
    return f"{sample.name}{{{labels}}}"
