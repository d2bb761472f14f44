"""The results as a Markdown table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from benchmark.cases import Case


@dataclass(frozen=True)
class Sample:
    messages: int
    seconds: float
    cpu_ns: int

    @property
    def cpu_microseconds(self) -> float:
        return self.cpu_ns / self.messages / 1000

    @property
    def rate(self) -> float:
        return self.messages / self.seconds


def table(results: Mapping[Case, Mapping[str, Sequence[Sample]]], servers: Sequence[str]) -> str:
    """The first server's CPU time is compared with that of each of the others."""
    first, *others = servers
    rows = [
        [
            "Case",
            *(f"{server} µs" for server in servers),
            *(f"{other} ÷ {first}" for other in others),
            *(f"{server} msg/s" for server in servers),
        ]
    ]
    for case, samples in results.items():
        costs = {name: [s.cpu_microseconds for s in samples[name]] for name in servers}
        rows.append(
            [
                case.title,
                *(with_spread(costs[server]) for server in servers),
                *(f"{figure(median(costs[other]) / median(costs[first]))}×" for other in others),
                *(figure(median(s.rate for s in samples[server])) for server in servers),
            ]
        )
    return markdown(rows)


def with_spread(values: Sequence[float]) -> str:
    middle = median(values)
    if len(values) == 1:
        return figure(middle)
    deviation = median(abs(value - middle) for value in values)
    return f"{figure(middle)} ±{deviation / middle:.0%}"


def figure(value: float) -> str:
    """Three significant digits."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:#.3g}"


def markdown(rows: Sequence[Sequence[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    heading, *body = ([row[0].ljust(first), *map(str.rjust, row[1:], widths)] for row in rows)
    rule = ["-" * first, *("-" * (width - 1) + ":" for width in widths)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [heading, rule, *body])
