"""The results as Markdown."""

from parts import Finding
from results import Comparison, Line, Ratio, figure

VERDICTS = {True: "yes", False: "**no**", None: ""}


def table(headings: list[str], rows: list[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines) if rows else ""


def describe(ratio: Ratio, more_is_better: bool) -> str:
    text = f"{ratio.value:.2f} × {ratio.to}"
    if ratio.target is None:
        return text
    return f"{text} (needs {'≥' if more_is_better else '≤'} {ratio.target:.3g})"


def cells_of(comparison: Comparison, line: Line) -> list[str]:
    return [
        comparison.title if line is comparison.lines[0] else "",
        line.label,
        figure(line.median, comparison.unit),
        f"{figure(line.least)} to {figure(line.most)}",
        figure(line.p50_ms),
        figure(line.p99_ms),
        figure(line.cpu_us) if line.cpu_us else "",
        str(line.errors),
        "; ".join(describe(ratio, comparison.more_is_better) for ratio in line.ratios),
        VERDICTS[line.met],
    ]


def comparison_table(comparisons: list[Comparison]) -> str:
    return table(
        ["Work", "On", "Median", "Spread", "p50 ms", "p99 ms", "CPU µs", "Errors", "Ratio", "Met"],
        [cells_of(comparison, line) for comparison in comparisons for line in comparison.lines],
    )


def limit_of(finding: Finding) -> str:
    if finding.at_most is not None:
        return f"≤ {figure(finding.at_most, finding.unit)}"
    return "" if finding.at_least is None else f"≥ {figure(finding.at_least, finding.unit)}"


def finding_table(findings: list[Finding]) -> str:
    return table(
        ["Ringvote alone", "Measured", "Needs", "Errors", "Met"],
        [
            [f.what, figure(f.value, f.unit), limit_of(f), str(f.errors), VERDICTS[f.met]]
            for f in findings
        ],
    )
