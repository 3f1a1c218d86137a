"""A slider that works in a kernel and, from pre-drawn frames, in a page with no network."""

import gc
import io
import os
from base64 import b64encode
from collections.abc import Callable, Iterable
from functools import cache
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import display
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from jhlib.checks import count, instance
from jhlib.notebook.digits import Format, written

MAX_FRAMES = 60
FRAME_DPI = 150
MAX_LOSSLESS_BYTES = 60_000  # curves stay below this; a cloud of paths is better stored lossy

_SHOW_FRAME = (
    "const box = this.closest('.jh-slider'), frames = box.querySelectorAll('img');"
    "frames.forEach((frame, i) => frame.style.display = i == this.value ? 'block' : 'none');"
    "box.querySelector('output').value = this.ariaValueText = frames[this.value].dataset.value"
)


def _margins_rest_on(figure: Figure) -> str:
    """The ticks and labels around the axes. Figures that agree in these can share one layout."""
    around: list[Any] = [figure.get_size_inches(), figure.texts]
    around += [legend.get_texts() for legend in figure.legends]
    for ax in figure.axes:
        around += [len(ax.get_title(side).splitlines()) for side in ("left", "center", "right")]
        for axis in ax.xaxis, ax.yaxis:
            ticks = axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs()))
            around += [axis.get_view_interval(), ticks, axis.get_label_text()]
    return repr(around)


def _frame(draw: Callable[[Any], Figure], value: Any, layouts: dict[str, Any]) -> Image.Image:
    """Laying a figure out takes longer than drawing it, so each layout is kept in `layouts`."""
    with plt.ioff():
        figure = draw(value)
    instance("what draw returns", figure, Figure, "a matplotlib figure")
    plt.close(figure)
    figure.set_dpi(FRAME_DPI)
    canvas, key = FigureCanvasAgg(figure), _margins_rest_on(figure)
    if key in layouts and not figure.texts:  # only the layout engine places a figure's own title
        figure.set_layout_engine("none")
        for ax, position in zip(figure.axes, layouts[key], strict=True):
            ax.set_position(position)
    canvas.draw()
    layouts[key] = [ax.get_position(original=True) for ax in figure.axes]
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _encoded(frame: Image.Image, kind: str, **options: Any) -> bytes:
    encoded = io.BytesIO()
    frame.save(encoded, kind, **options)
    return encoded.getvalue()


def _webp(frame: Image.Image) -> str:
    data = _encoded(frame, "webp", lossless=True, quality=30, method=2)
    if len(data) > MAX_LOSSLESS_BYTES:
        data = _encoded(frame, "webp", quality=80)
    return "data:image/webp;base64," + b64encode(data).decode()


def _predrawn(frames: list[Image.Image], label: str, names: list[str], at: int, alt: str) -> str:
    images = "".join(
        f'<img src="{_webp(frame)}" alt="{escape(f"{alt} ({label}: {name})")}" '
        f'data-value="{escape(name)}" style="width:{frame.width * 100 // FRAME_DPI}px;'
        f'max-width:100%;display:{"block" if i == at else "none"}">'
        for i, (frame, name) in enumerate(zip(frames, names, strict=True))
    )
    return (
        f'<div class="jh-slider"><label><span>{escape(label)}</span> '
        f'<input type="range" min="0" max="{len(frames) - 1}" value="{at}" autocomplete="off" '
        f'aria-valuetext="{escape(names[at])}" oninput="{_SHOW_FRAME}"> '
        f"<output>{escape(names[at])}</output></label>{images}</div>"
    )


def _live(frame: Callable[[int], Image.Image], label: str, names: list[str], at: int) -> Any:
    import ipywidgets as widgets

    png = cache(lambda i: _encoded(frame(i), "png", compress_level=1))
    control = widgets.SelectionSlider(
        options=[(name, i) for i, name in enumerate(names)],
        value=at,
        description=label,
        continuous_update=False,
        style={"description_width": "initial"},
        layout={"width": "36em", "max_width": "95%"},
    )
    picture = widgets.Image(value=png(at), layout={"width": "720px", "max_width": "100%"})

    def show(change: Any) -> None:
        resume = gc.enable if gc.isenabled() else gc.disable
        gc.disable()  # a full collection takes as long as a frame, and can wait until it is sent
        try:
            picture.value = png(change.new)
        finally:
            resume()

    control.observe(show, "value")
    return widgets.VBox([control, picture])


def slider(
    draw: Callable[[Any], Figure],
    label: str,
    values: Iterable[Any],
    *,
    start: Any = None,
    format: Format = "g",
    alt: str = "A figure that follows the slider",
) -> None:
    """Show the figure that `draw(value)` returns, under a slider over `values`.

    In a kernel each frame is drawn when first asked for, so `draw` should take a third of a second
    at most. In the book's build (JHLIB_STATIC=1) all are drawn into the page: 8 to 15 values are
    plenty. Fix the axis limits in `draw`, so that the curves move and the axes do not.

    `label` is plain text (Unicode, not TeX). `start` is the value shown first, `format` a format
    such as ".0%" or a function that writes a value, and `alt` describes the figure in words.

    >>> import matplotlib.pyplot as plt
    >>> def draw(power):
    ...     figure, ax = plt.subplots()
    ...     ax.plot([x**power for x in range(5)])
    ...     return figure
    >>> slider(draw, "Power", [1, 2, 3], start=2, alt="A power curve")  # doctest: +ELLIPSIS
    VBox(...)
    """
    instance("label", label, str, "text")
    options = list(values)
    count("the number of values", len(options), 2, MAX_FRAMES)
    names = [written(value, format) for value in options]
    first = names[0] if start is None else written(start, format)
    if first not in names:
        raise ValueError(f"start must be one of {', '.join(names)}, got {start!r}")
    at, layouts = names.index(first), dict[str, Any]()
    if os.environ.get("JHLIB_STATIC") != "1":
        display(_live(lambda i: _frame(draw, options[i], layouts), label, names, at))
        return
    frames = [_frame(draw, value, layouts) for value in options]
    still = b64encode(_encoded(frames[at], "png")).decode()  # for print
    display({"text/html": _predrawn(frames, label, names, at, alt), "image/png": still}, raw=True)
