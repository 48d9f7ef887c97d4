"""The results as one SVG file: a small bar chart for each row, on a scale of its own."""

from html import escape

from results import Comparison, Line, figure

COLUMNS = 2
MARGIN = 20
HEADER_HEIGHT = 76
PANEL_WIDTH = 460
PANEL_HEIGHT = 132
LABEL_WIDTH = 120
BAR_WIDTH = 200
BAR_HEIGHT = 14
BAR_PITCH = 21

INK = "#1f2328"
FAINT = "#59636e"
MISSED = "#b3261e"
OURS = "#3b82d6"
PEERS = {"redis": "#d98a3d", "valkey": "#b9a14a", "etcd": "#9aa4af"}


def text(x: float, y: float, words: str, color: str = INK, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" fill="{color}" {attributes}>{escape(words)}</text>'


def bar(line: Line, unit: str, y: float, scale: float) -> list[str]:
    least, most = (LABEL_WIDTH + value * scale for value in (line.least, line.most))
    baseline = y + BAR_HEIGHT - 3
    note = {True: " · met", False: " · missed", None: ""}[line.met]
    if line.errors:
        note = " · errors"

    product = line.system.split("-")[0]
    color = MISSED if line.errors or line.met is False else INK
    return [
        text(LABEL_WIDTH - 8, baseline, line.label, attributes='text-anchor="end"'),
        f'<rect x="{LABEL_WIDTH}" y="{y}" width="{line.median * scale:.1f}" '
        f'height="{BAR_HEIGHT}" fill="{PEERS.get(product, OURS)}"/>',
        f'<path d="M{least:.1f} {y + BAR_HEIGHT / 2}H{most:.1f}" stroke="{INK}"/>',
        text(most + 6, baseline, figure(line.median, unit) + note, color),
    ]


def panel(comparison: Comparison, index: int) -> list[str]:
    x = MARGIN + index % COLUMNS * PANEL_WIDTH
    y = HEADER_HEIGHT + index // COLUMNS * PANEL_HEIGHT
    scale = BAR_WIDTH / (max(line.most for line in comparison.lines) or 1)
    title = comparison.title + ("" if comparison.more_is_better else " (less is better)")

    shapes = [f'<g transform="translate({x} {y})">', text(0, 12, title, INK, 'font-weight="bold"')]
    for position, line in enumerate(comparison.lines, start=1):
        shapes += bar(line, comparison.unit, position * BAR_PITCH + 3, scale)
    return [*shapes, "</g>"]


def chart(comparisons: list[Comparison], conditions: str) -> str:
    width = 2 * MARGIN + COLUMNS * PANEL_WIDTH
    height = HEADER_HEIGHT + (len(comparisons) + COLUMNS - 1) // COLUMNS * PANEL_HEIGHT
    title = "Ringvote beside Redis and etcd, each with three copies"

    shapes = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" role="img">',
        f"<title>{title}</title>",
        '<rect width="100%" height="100%" fill="white"/>',
        text(MARGIN, 26, title, INK, 'font-size="16" font-weight="bold"'),
        text(MARGIN, 44, conditions, FAINT),
        text(MARGIN, 60, "Bars are medians; lines span the rounds.", FAINT),
    ]
    for index, comparison in enumerate(comparisons):
        shapes += panel(comparison, index)
    return "\n".join([*shapes, "</svg>\n"])
