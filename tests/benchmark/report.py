"""The results as a Markdown table."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from benchmark.cases import Case


@dataclass(frozen=True)
class Result:
    """Each run's microseconds."""

    case: Case
    ours: Sequence[float]
    theirs: Sequence[float]

    @property
    def ratio(self) -> float:
        return median(self.ours) / median(self.theirs)


def table(results: Sequence[Result]) -> str:
    rows = [["Work", "µs", "Against", "Its µs", "Ratio", "Target"]]
    for result in results:
        case, target = result.case, ""
        if case.target is not None:
            target = (
                f"{case.target:g}"
                if result.ratio <= case.target
                else f"**{case.target:g}, missed**"
            )
        costs = with_spread(result.ours), case.against, with_spread(result.theirs)
        rows.append(
            [
                case.title,
                *costs,
                f"{result.ratio:.2g}" if result.ratio < 1 else f"{result.ratio:.2f}",
                target,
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
    heading, *body = rows
    return "\n".join(
        f"| {' | '.join(cells)} |" for cells in [heading, ["---"] * len(heading), *body]
    )
