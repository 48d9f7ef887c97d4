"""Sums up the rounds of each row, and judges them against the targets."""

from dataclasses import dataclass, field
from statistics import median

from generator import Sample
from rows import Row

# By a row's name and a series' label: one sample for each round.
Samples = dict[tuple[str, str], list[Sample]]


@dataclass(frozen=True)
class Ratio:
    to: str
    value: float
    target: float | None
    met: bool | None


@dataclass
class Line:
    label: str
    system: str
    median: float
    least: float
    most: float
    p50_ms: float
    p99_ms: float
    cpu_us: float
    errors: int
    samples: list[Sample]
    ratios: list[Ratio] = field(default_factory=list)
    met: bool | None = None  # None unless it is judged, and the series that decide it were run


@dataclass(frozen=True)
class Comparison:
    name: str
    title: str
    unit: str
    more_is_better: bool
    lines: list[Line]


def sum_up(row: Row, label: str, system: str, samples: list[Sample]) -> Line:
    values = [row.metric.of(sample) for sample in samples]
    return Line(
        label=label,
        system=system,
        median=median(values),
        least=min(values),
        most=max(values),
        p50_ms=median(sample.p50_us for sample in samples) / 1000,
        p99_ms=median(sample.p99_us for sample in samples) / 1000,
        cpu_us=median(sample.cpu_us for sample in samples),
        errors=sum(sample.errors for sample in samples),
        samples=samples,
    )


def ratio_of(row: Row, line: Line, baseline: Line) -> Ratio:
    value = line.median / baseline.median
    target = row.targets.get(baseline.label)
    if target is None:
        return Ratio(baseline.label, value, None, None)

    # A run with errors proves nothing, whichever side had them.
    reached = value >= target if row.metric.more_is_better else value <= target
    return Ratio(baseline.label, value, target, reached and line.errors + baseline.errors == 0)


def compare(row: Row, samples: Samples) -> Comparison:
    lines = {
        series: sum_up(row, series.label, series.system, samples[row.name, series.label])
        for series in row.series
        if (row.name, series.label) in samples
    }
    baselines = [line for series, line in lines.items() if not series.is_judged and line.median > 0]

    for line in (line for series, line in lines.items() if series.is_judged):
        line.ratios = [ratio_of(row, line, baseline) for baseline in baselines]
        verdicts = [ratio.met for ratio in line.ratios if ratio.met is not None]
        if len(verdicts) == len(row.targets) or not all(verdicts):
            line.met = all(verdicts)

    metric = row.metric
    return Comparison(row.name, row.title, metric.unit, metric.more_is_better, [*lines.values()])


def figure(value: float, unit: str = "") -> str:
    """Whole from 100 up, and otherwise with three digits."""
    return f"{value:,.0f}{unit}" if abs(value) >= 100 else f"{value:.3g}{unit}"
