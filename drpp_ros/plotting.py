"""The look that all figures share. Nothing here needs a screen."""

import io
import warnings
from typing import Any

from matplotlib.figure import Figure

COLOURS = {
    "nominal": "#E69F00",
    "noise": "#009E73",
    "eig": "#CC79A7",
    "exact": "#0072B2",
    "oracle": "#444444",
    "constant_velocity": "#999999",
    "constant_acceleration": "#222222",
    "plain_urdf": "#D55E00",
    "plain_lag": "#D55E00",
}


def grid(
    rows: int, columns: int, width: float, height: float, **options: Any
) -> tuple[Figure, Any]:
    """Return a figure of this size in inches, and its axes as a two-dimensional array.

    The margins are found by measuring each label, unless `gridspec_kw` gives them.
    """
    figure = Figure((width, height), constrained_layout="gridspec_kw" not in options)
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for plot in axes.flat:
        plot.grid(alpha=0.25)
        plot.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def png(figure: Figure) -> bytes:
    """Render a figure."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name in a script that the font lacks.
        figure.savefig(buffer, format="png", dpi=100, pil_kwargs={"compress_level": 1})
    return buffer.getvalue()
