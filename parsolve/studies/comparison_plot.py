"""The plot of a comparison."""

import numpy as np
from matplotlib.figure import Figure

from parsolve.data.arrays import Array
from parsolve.report.plotting import add_legend, house_style, line_style, use_log_scale

ACROSS = ("iterations", "products with A or its transpose", "seconds")
"""The first three columns of a curve. The fourth is p."""
MOST_DECADES = 20
"""A method that diverges would leave no room for the others."""


def comparison_figure(curves: dict[str, Array]) -> Figure:
    """Both axes are logarithmic, since methods differ by orders of magnitude. A p of 0 drops off the bottom."""
    p = np.concatenate([curve[:, 3] for curve in curves.values()])
    p = p[np.isfinite(p) & (p > 0)] if np.any(np.isfinite(p) & (p > 0)) else np.ones(1)
    most = min(p.max(), p[0] * 10 ** (MOST_DECADES / 4))
    with house_style():
        figure = Figure((12, 4))
        panels = figure.subplots(1, len(ACROSS), sharey=True)
        for column, axes in enumerate(panels):
            use_log_scale(axes, max(p.min(), most / 10.0**MOST_DECADES), most)
            handles = [
                axes.plot(
                    curve[:, column], curve[:, 3], marker="o", markevery=[-1][: len(curve)], ms=4, **line_style(k)
                )[0]
                for k, curve in enumerate(curves.values())
            ]
            axes.set_xscale("symlog", linthresh=1e-3 if ACROSS[column] == "seconds" else 1, linscale=0.4)
            axes.xaxis.set_major_formatter("{x:g}")
            axes.set(xlabel=ACROSS[column], xlim=(0, None))
        panels[0].set_ylabel("proximity p")
        add_legend(panels[-1], handles, list(curves), range(len(curves)), loc="upper left", bbox_to_anchor=(1.01, 1))
    return figure
