"""The curve of a sweep."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parsolve.report.plotting import COLOURS, MUTED, house_style, render, set_label
from parsolve.studies.sweep_folder import Record, feasible_objective, is_finished
from parsolve.studies.variation import Variation

Points = list[tuple[float, Record]]
LOOKS: dict[str, dict[str, Any]] = {
    "feasible": {"marker": "o", "color": COLOURS[2]},
    "infeasible": {"marker": "X", "color": COLOURS[0], "markersize": 8},
    "least_violation": {"marker": "s", "color": COLOURS[3]},
    "unfinished": {"marker": "o", "color": MUTED, "markerfacecolor": "white"},
}
WIDE_RATIO = 50
"""Values that span more than this get a log axis."""


def _kind(record: Record) -> str:
    return record["status"] if is_finished(record) else "unfinished"


def _curve(axes: Any, points: Points, across: list[float], heights: list[float | None]) -> None:
    """A point without a height, which has no plan, sits on the top edge."""
    axes.plot(across, np.array(heights, float), color=MUTED, linewidth=1.2)
    for kind, look in LOOKS.items():
        chosen = [(x, y) for (_, record), x, y in zip(points, across, heights, strict=True) if _kind(record) == kind]
        for number, (x, y) in enumerate(chosen):
            place = {"transform": axes.get_xaxis_transform()} if y is None else {}
            label = kind if number == 0 else None
            axes.plot(x, 1 if y is None else y, linestyle="", clip_on=False, label=label, **look, **place)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=len(LOOKS))


def _against_value(axes: Any, points: Points, variation: Variation) -> None:
    values, heights = [value for value, _ in points], [feasible_objective(record) for _, record in points]
    quantity = "objective"
    if all(height is None for height in heights):
        quantity, heights = "largest violation, relative to its bound", [r["max_violation"] for _, r in points]
    if 0 < values[0] * WIDE_RATIO < values[-1]:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    _curve(axes, points, values, heights)
    axes.set_ylabel(quantity)
    set_label(axes.xaxis.label, variation.label.partition(".")[2], variation.key)


def _front(axes: Any, points: Points, number: int) -> None:
    """The term whose weight varies, against the weighted sum of the others of its priority."""
    terms = [record["objective_terms"] for _, record in points]
    priority = terms[0][number].get("priority")
    others = [
        sum(
            term["weight"] * term["value"] * (-1 if term["sense"] == "max" else 1)
            for place, term in enumerate(own)
            if place != number and term.get("priority") == priority
        )
        for own in terms
    ]
    _curve(axes, points, [own[number]["value"] for own in terms], others)
    axes.set_ylabel("the other terms, weighted")
    set_label(axes.xaxis.label, f"the term {terms[0][number]['name']}", "the term whose weight varies")


def trade_off_png(values: list[float], records: list[Record | None], variation: Variation) -> bytes:
    points = sorted((value, record) for value, record in zip(values, records, strict=True) if record is not None)
    planned = [point for point in points if feasible_objective(point[1]) is not None]
    number = variation.weighted_term if planned and len(planned[0][1]["objective_terms"]) > 1 else None
    with house_style():
        figure = Figure((7.5 if number is None else 11, 4.4))
        panels = figure.subplots(1, 1 if number is None else 2, squeeze=False)[0]
        if points:
            _against_value(panels[0], points, variation)
        if number is not None:
            _front(panels[1], planned, number)
        return render(figure)
