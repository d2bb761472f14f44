"""The cases against NATS, as bars in an SVG."""

from collections.abc import Sequence
from html import escape

from benchmark.report import Result

LEFT, SCALE, TOP, ROW = 300, 340, 58, 24


def chart(results: Sequence[Result]) -> str:
    shown = [
        result
        for result in results
        if result.case.against in ("NATS", "two NATS nodes") and result.case.measure == "cpu"
    ]
    width = LEFT + round(SCALE * max(1, *(result.ratio for result in shown))) + 60
    bottom, line = TOP + ROW * len(shown), LEFT + SCALE
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{bottom + 12}"'
        ' font-family="sans-serif" font-size="13" fill="#222">',
        '<rect width="100%" height="100%" fill="white"/>',
        '<text x="12" y="24" font-size="15" font-weight="bold">'
        "Server CPU for each message, as a share of NATS's. Shorter is better.</text>",
        f'<text x="{line}" y="{TOP - 10}" text-anchor="middle">NATS</text>',
        f'<path d="M{line} {TOP - 4}V{bottom}" stroke="#888" stroke-dasharray="4 3"/>',
    ]
    for row, result in enumerate(shown):
        y, length = TOP + ROW * row, round(SCALE * result.ratio)
        title = escape(result.case.title)
        parts += [
            f'<text x="{LEFT - 8}" y="{y + 14}" text-anchor="end">{title}</text>',
            f'<rect x="{LEFT}" y="{y + 2}" width="{length}" height="16" fill="#2a6f97"/>',
            f'<text x="{LEFT + length + 6}" y="{y + 14}">{result.ratio:.0%}</text>',
        ]
    return "\n".join([*parts, "</svg>\n"])
