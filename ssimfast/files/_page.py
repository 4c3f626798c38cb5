"""The HTML report: one page with no scripts and no links, of a size that no input can raise."""

import base64
import html
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ssimfast._convention import PRESETS
from ssimfast._version import __version__
from ssimfast.files._compare import Run
from ssimfast.files._disk import FileError, printable
from ssimfast.files._options import METRICS, Options
from ssimfast.files._panels import panels
from ssimfast.files._results import Comparison, number, where
from ssimfast.files._scoring import Scene

_LISTED, _POINTS = 20, 400
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c22; background: #fff;
  max-width: 1120px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.45em } h2 { font-size: 1.15em; margin-top: 1.8em }
h3 { font-size: 1em; margin: 1.6em 0 .4em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25em 1.4em .25em 0; text-align: left; border-bottom: 1px solid #ddd }
.passed { color: #14682e } .failed { color: #b3261e } .note, figcaption { color: #5c5c66 }
svg { width: 100%; font-size: 12px } svg text { fill: #5c5c66 }
.row { display: grid; grid-template-columns: repeat(3, 1fr); gap: 8px; align-items: start }
figure { margin: 0 } figure div { position: relative; width: fit-content; overflow: hidden }
img { display: block; border: 1px solid #bbb; box-sizing: border-box; max-width: 100% }
.detail img { width: 360px; max-height: 360px; object-fit: contain; image-rendering: pixelated }
i { position: absolute; border: 1px solid #00b7ff; box-sizing: border-box;
  min-width: 5px; min-height: 5px }
"""


def _text(value: object) -> str:
    text = printable(str(value))
    return html.escape(text if len(text) <= 400 else f"{text[:200]}…{text[-200:]}")


def _table(rows: Iterable[Sequence[object]]) -> str:
    lines = []
    for index, row in enumerate(rows):
        tag = "td" if index else "th"
        cells = (number(cell) if isinstance(cell, float) else _text(cell) for cell in row)
        lines.append("<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>")
    return f"<table>{''.join(lines)}</table>"


def _list(title: str, messages: Sequence[object]) -> str:
    items = [*map(_text, messages[:_LISTED])]
    items += [f"and {len(messages) - _LISTED:,} more"] * (len(messages) > _LISTED)
    return f"<h2>{title}</h2><ul><li>{'</li><li>'.join(items)}</li></ul>" if items else ""


def _plot(values: Sequence[float], metric: str, unit: str, limit: float | None) -> str:
    """Scores in order. Where a point stands for several, it is their worst, so no dip is lost."""
    scores, count = np.asarray(values), len(values)
    finite = [*scores[np.isfinite(scores)][:1], *([] if limit is None else [limit])] or [0.0]
    low = min(scores.min(initial=np.inf, where=np.isfinite(scores)), *finite)
    high = max(scores.max(initial=-np.inf, where=np.isfinite(scores)), *finite)
    low, high = (low, high) if high > low else (low - 0.001, high + 0.001)
    starts = np.unique(np.arange(_POINTS) * count // _POINTS)
    worst = (np.minimum if METRICS[metric].similarity else np.maximum).reduceat(scores, starts)

    def across(index: float) -> str:
        return f"{90 + 990 * (index / (count - 1) if count > 1 else 0.5):.1f}"

    def down(score: float) -> str:
        return f"{190 - 175 * (min(score, high) - low) / (high - low):.1f}"

    def rule(score: float, style: str) -> str:
        return f'<path d="M80 {down(score)}H1090" {style}/>'

    parts = []
    for score in np.linspace(low, high, 4):
        label = f'<text x="74" y="{down(score)}" dy="4" text-anchor="end">{score:.6g}</text>'
        parts += [rule(score, 'stroke="#e4e4e8"'), label]
    if limit is not None:
        parts.append(rule(limit, 'stroke="#b3261e" stroke-dasharray="6 4"'))
    points = [(across(index), down(score)) for index, score in zip(starts, worst, strict=True)]
    line = " ".join(map(",".join, points))
    parts.append(f'<polyline points="{line}" fill="none" stroke="#46329b" stroke-width="1.5"/>')
    parts += [
        f'<circle cx="{x}" cy="{y}" r="3" fill="#46329b"/>' for x, y in points if count <= 100
    ]
    for index in np.unique(np.linspace(0, count - 1, 6).round().astype(int)):
        parts.append(f'<text x="{across(index)}" y="210" text-anchor="middle">{index + 1}</text>')
    title = f"{metric} by {unit}"
    notes = [f"Each point is the worst of about {count / _POINTS:.0f} {unit}s."] * (
        count > 1.5 * _POINTS
    )
    notes += ["The dashed line is the gate."] * (limit is not None)
    notes += ["Equal pictures are drawn at the top."] * bool(np.isinf(scores).any())
    return (
        f'<h2>{title}</h2><svg viewBox="0 0 1110 220" role="img" aria-label="{title}">'
        f'{"".join(parts)}</svg><p class="note">{" ".join(notes)}</p>'
    )


def _row(kind: str, pictures: list[bytes], captions: Sequence[str], mark: str = "") -> str:
    figures = (
        f'<figure><figcaption>{caption}</figcaption><div><img alt="{caption}" '
        f'src="data:image/png;base64,{base64.b64encode(data).decode()}">{mark}</div></figure>'
        for data, caption in zip(pictures, captions, strict=True)
    )
    return f'<div class="row {kind}">{"".join(figures)}</div>'


def _pictures(scene: Scene, run: Run) -> str:
    found, captions = panels(scene, run.scorer), ("Reference", "Distorted", "Heat map")
    if found.box == (0, 0, 1, 1):
        return _row("detail", found.detail, captions)
    mark = '<i style="left:{:.2%};top:{:.2%};width:{:.2%};height:{:.2%}"></i>'.format(*found.box)
    closer = [f"{caption}, in the blue box" for caption in captions]
    return _row("whole", found.whole, captions, mark) + _row("detail", found.detail, closer)


def _worst(run: Run, result: Comparison, unit: str) -> Iterable[str]:
    shown = [(result, run.scene())] if run.kind == "pair" else [w[2:] for w in run.tally.worst]
    if shown:
        yield f"<h2>{'Where they differ' if run.kind == 'pair' else f'The worst {unit}s'}</h2>"
        yield '<p class="note">Heat maps are black at an SSIM of 1, and pale yellow at 0.</p>'
    for item, scene in shown:
        figures = ", ".join(f"{metric} {number(score)}" for metric, score in item.scores.items())
        if item.name is not None:
            yield f"<h3>{'Frame ' * (unit == 'frame')}{_text(item.name)}: {figures}</h3>"
        try:
            yield _pictures(scene(), run)
        except FileError as error:  # such as a size that the scores allowed but no window fits
            yield f'<p class="note">{_text(error)}</p>'


def _settings(options: Options) -> list[str]:
    """The options without which the figures cannot be compared with others."""
    convention = options.convention
    like = [name for name, p in PRESETS.items() if replace(p, color=convention.color) == convention]
    name = min(like, key=lambda name: PRESETS[name] != convention, default="of the caller's own")
    given = options.alignment | ({} if options.mask is None else {"mask": True})
    return [
        f"convention {name}",
        *[f"colour as {convention.color}"] * (convention.color != "channels"),
        *(key if value is True else f"{key} {value}" for key, value in given.items()),
    ]


def _parts(run: Run, result: Comparison, faults: Sequence[str]) -> Iterable[str]:
    unit, tally = "pair" if run.kind == "folders" else "frame", run.tally
    yield f"<h1>{_text(result.distorted)} against {_text(result.reference)}</h1>"
    if run.errors:
        yield f'<p class="failed"><b>Incomplete:</b> {len(run.errors):,} errors, listed below.</p>'
    yield from (f'<p class="failed">{_text(fault)}</p>' for fault in faults)
    for gate in result.gates:
        verdict = "passed" if gate.passed else "failed"
        bound = f"at {'least' if METRICS[gate.metric].similarity else 'most'} {gate.limit:g}"
        pool = f"{run.options.pool} of " if run.options.pool and result.summary else ""
        found = f"{pool}{gate.metric} is {number(gate.score)}, and must be {bound}"
        yield f'<p class="{verdict}"><b>{verdict.title()}:</b> {found}.</p>'
    if result.summary:
        pools = [run.options.pool] * (run.options.pool not in (None, "mean"))
        titles = *(f"pooled ({pool})" for pool in pools), "mean", "min", "p5", "median", "max"
        rows: list[Sequence[object]] = [("", *titles, f"worst {unit}")]
        for metric, s in result.summary.items():
            spread = s.mean, s.min, s.percentiles["p5"], s.percentiles["p50"], s.max
            rows.append((metric, *(result.scores[metric] for _ in pools), *spread, s.worst))
        yield _table(rows)
    elif result.scores:
        yield _table([list(result.scores), list(result.scores.values())])
    facts = [f"{tally.count:,} {unit}{'s' * (tally.count != 1)}"] * (run.kind != "pair")
    facts += [f"shape {' × '.join(map(str, result.shape))} ({result.axes})"] * bool(result.shape)
    facts += [f"range {result.data_range:g}"] if result.data_range else []
    facts += _settings(run.options)
    if run.kind == "folders" and "psnr" in result.summary and result.summary["psnr"].infinite:
        facts.append("the mean psnr leaves out equal pairs")
    facts += [f"worst window at {where(result.worst_window)}"] if result.worst_window else []
    yield f'<p class="note">{_text("; ".join([*facts, f"ssimfast {__version__}"]))}</p>'
    yield _list("Errors", run.errors) + _list("Warnings", result.warnings)
    for metric in result.summary:
        yield _plot(tally.column(metric), metric, unit, run.options.limits.get(metric))
    yield from _worst(run, result, unit)
    yield _list("Left out", result.left_out)


def write_report(run: Run, result: Comparison, path: str, faults: Sequence[str] = ()) -> None:
    """Write the page for a finished `run`, headed by any `faults` that the caller has found."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    body = "\n".join(_parts(run, result, faults))
    page = (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<meta name="viewport" content="width=device-width">\n'
        f"<title>SSIM of {_text(result.distorted)}</title><style>{_STYLE}</style></head>\n"
        f"<body>\n{body}\n</body></html>\n"
    )
    with run.outputs.create(path) as file:
        file.write(page.encode())
