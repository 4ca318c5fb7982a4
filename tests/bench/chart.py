"""A bar for each main comparison with a peer, as SVG."""

import math
from html import escape

from bench.figures import rounded

LEFT, WIDTH, ROW, TOP = 400, 330, 22, 34
PEERS = ("delta-rs", "write_deltalake", "DuckDB", "pyarrow", "Spark")


def draw(figures):
    bars = [
        figure
        for figure in figures
        if figure.least_lead and any(p in figure.against for p in PEERS)
    ]
    decades = max([1, *(math.ceil(math.log10(figure.lead)) for figure in bars)])
    bottom = TOP + ROW * len(bars)

    def place(ratio):
        return round(LEFT + WIDTH * math.log10(max(ratio, 1)) / decades)

    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{LEFT + WIDTH + 60}" '
        f'height="{bottom + 26}" font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>',
        '<text x="10" y="20" font-weight="bold">Times better than the peer, on a log scale</text>',
    ]
    for decade in range(decades + 1):
        x = place(10**decade)
        parts.append(f'<path d="M{x} {TOP}V{bottom}" stroke="#ddd"/>')
        parts.append(f'<text x="{x}" y="{bottom + 16}" text-anchor="middle">{10**decade:,}×</text>')
    for index, figure in enumerate(bars):
        y, end = TOP + ROW * index, place(figure.lead)
        label = escape(f"{figure.what} ({figure.against})".replace("`", ""))
        parts += [
            f'<text x="{LEFT - 8}" y="{y + 15}" text-anchor="end">{label}</text>',
            f'<rect x="{LEFT}" y="{y + 4}" width="{end - LEFT}" height="14" fill="#3b7dd8"/>',
            f'<text x="{end + 6}" y="{y + 15}">{rounded(figure.lead)}×</text>',
        ]
    return "\n".join([*parts, "</svg>\n"])
