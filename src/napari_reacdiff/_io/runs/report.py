"""One HTML file that shows what was found in each image, and what was done to it."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path

import numpy as np
from PIL import Image

from ..._analysis.evidence.assessment import Assessment
from ..._analysis.methods import methods
from ..._catalog.declarations import Table
from ..._catalog.parameters import spell
from ..._catalog.pipeline import NOTHING, Pipeline
from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from ..._picture.picture import Picture
from .. import atomic
from .measurements import labels_of
from .side_outputs import SideOutput

_SIDE, _ROWS = 512, 20
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h2, p { overflow-wrap: anywhere } .row { display: flex; gap: 8px } figure { margin: 0; flex: 1 }
img { width: 100%; image-rendering: pixelated } pre { overflow: auto } small { display: block }
.unsound p:first-child { color: #b3261e; font-weight: bold }
"""


@dataclass(frozen=True)
class ReportSection:
    """What is told of one image."""

    name: str
    # The suggestion with its reasons, and the same with the numbers that were used.
    found: Pipeline
    done: Pipeline
    # What the steps said of their runs.
    remarks: list[str]
    figures: str
    # Whether the result is sound, the verdict in words, and the detection limits.
    sound: bool = True
    evidence: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        name: str,
        found: Pipeline,
        done: Pipeline,
        remarks: list[str],
        pictures: tuple[Picture, Picture],
        sides: Iterable[SideOutput],
        assessment: Assessment,
        threads: ThreadPool,
    ) -> ReportSection:
        lost = None if assessment.sound else replace(pictures[0], data=assessment.lost)
        evidence = [str(assessment.verdict), *assessment.limits_in_words(threads)]
        if pictures[1].is_labels:
            shown, evidence = outlined(*pictures, sides), evidence if done.steps[1:] else []
        else:
            shown = figures(*pictures, sides, lost)
        return cls(name, found, done, remarks, shown, assessment.sound, evidence)


def middle(picture: Picture) -> Array:
    """Return the middle of the middle slice, pixel for pixel, with its colours last."""
    index: list[slice | int] = []
    for letter, n in zip(picture.axes, picture.data.shape, strict=True):
        if letter in "YX":
            index.append(slice(max(0, (n - _SIDE) // 2), (n + _SIDE) // 2))
        else:
            index.append(slice(3) if letter == "S" and n >= 3 else 0 if letter in "CS" else n // 2)
    plane = np.atleast_2d(np.asarray(picture.data[tuple(index)], float))
    kept = [letter for letter in picture.axes if letter in "YXS"]
    return np.moveaxis(plane, kept.index("S"), -1) if plane.ndim == 3 else plane


def _figure(plane: Array, low: float, high: float, caption: str) -> str:
    shade = np.nan_to_num((plane - low) / (high - low or 1)).clip(0, 1)
    Image.fromarray((255 * shade).round().astype(np.uint8)).save(file := io.BytesIO(), "PNG")
    source = f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
    return (
        f'<figure><img alt="{caption}" src="{source}">'
        f"<figcaption>{caption}, from {low:.4g} to {high:.4g}</figcaption></figure>"
    )


def _limits(values: Array) -> list[float]:
    known = values[np.isfinite(values)]
    return np.quantile(known, [0.005, 0.995]).tolist() if len(known) else [0, 1]


def _side(side: SideOutput) -> str:
    caption = side.output.title.capitalize()
    if isinstance(side.data, Table):
        rows = [side.data.columns, *side.data.rows[:_ROWS]]
        cells = ("".join(f"<td>{escape(spell(cell, 4))}</td>" for cell in row) for row in rows)
        body = "".join(f"<tr>{row}</tr>" for row in cells)
        return f"<figure><table>{body}</table><figcaption>{caption}</figcaption></figure>"
    plane = middle(side.picture(side.data))
    low, high = (0, 1) if side.output.kind == "labels" else _limits(plane)
    return _figure(plane, low, high, caption)


def figures(
    source: Picture, result: Picture, sides: Iterable[SideOutput], lost: Picture | None
) -> str:
    before, after = middle(source), middle(result)
    low, high = _limits(before)
    parts = [_figure(before, low, high, "Before"), _figure(after, low, high, "After")]
    if before.shape == after.shape:
        with np.errstate(invalid="ignore"):
            removed = before - after
        most = _limits(np.abs(removed))[1] or 1
        parts.append(_figure(removed, -most, most, "Removed"))
    if lost:
        parts.append(_figure(middle(lost), 0, 1, "Where more than noise went"))
    rows = filter(None, ["".join(parts), "".join(map(_side, sides))])
    return "".join(f'<div class="row">{row}</div>' for row in rows)


def outlined(source: Picture, labels: Picture, sides: Iterable[SideOutput]) -> str:
    from skimage.segmentation import find_boundaries

    before, numbers = middle(source), middle(labels).astype(np.int64)
    low, high = _limits(before)
    parts = [_figure(before, low, high, "What was segmented")]
    if before.shape[:2] == numbers.shape:
        drawn = np.broadcast_to(np.atleast_3d(before), (*numbers.shape, 3)).copy()
        drawn[find_boundaries(numbers, mode="inner")] = high, high, low
        parts.append(_figure(drawn, low, high, "With the outlines"))
    return f'<div class="row">{"".join([*parts, *map(_side, sides)])}</div>'


def _section(section: ReportSection) -> str:
    def tags(name: str, texts: Sequence[str]) -> str:
        return "".join(f"<{name}>{escape(text)}</{name}>" for text in texts)

    found, (paragraph, references) = section.found, methods(section.done)
    steps = [f"{step.filter}: {why}" for step, why in zip(found.steps, found.reasons, strict=False)]
    findings = (
        f"<h3>Findings</h3><ol>{tags('li', steps)}</ol>"
        f"{tags('p', found.notes if found.steps else [NOTHING, *found.notes])}"
    )
    verdict = (
        f'<h3>Verdict and limits</h3><div class="{"sound" if section.sound else "unsound"}">'
        f"{tags('p', section.evidence)}</div>"
    )
    is_labels = labels_of(section.done.steps)
    advice = "" if is_labels else " What was removed should show no structure of the sample."
    return (
        f"{tags('h2', [section.name])}{section.figures}"
        f"<small>The middle of the middle slice, of at most {_SIDE} pixels a side.{advice}</small>"
        f"{findings if steps or not found.steps else ''}"
        f"{verdict if section.evidence else ''}"
        f"<h3>Remarks</h3>{tags('p', section.remarks or ['None.'])}"
        f"<h3>Methods</h3>{tags('p', [paragraph])}{tags('small', references)}"
        f"<details><summary>Recipe</summary>{tags('pre', [section.done.to_json()])}</details>"
    )


def write_report(
    path: Path,
    sections: list[ReportSection],
    overwrite: bool,
    failures: Iterable[tuple[str, str]] = (),
) -> None:
    """`failures` name the files that have no result, each with its cause."""
    failed = [
        f'<h2>{escape(n)}</h2><div class="unsound"><p>No result: {escape(why)}</p></div>'
        for n, why in failures
    ]
    page = (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>Restoration report'
        f"</title><style>{_STYLE}</style></head><body><h1>Restoration report</h1>"
        f"{''.join(map(_section, sections))}{''.join(failed)}</body></html>"
    )
    with atomic.replacing(path.absolute(), overwrite) as draft:
        draft.write_text(page, "utf-8", "backslashreplace")


def is_report(path: Path) -> bool:
    """Return whether a file is an earlier report, which a later one may replace."""
    with path.open("rb") as file:
        return b"<title>Restoration report</title>" in file.read(200)
