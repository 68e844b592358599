"""What the plots share: their axes, and labels in which a user's name stays plain text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# For every text that holds a name, so that no character of it is read as markup.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "zorder": 1}
BAND_ALPHA = 0.18
# matplotlib's colours repeat after so many.
MOST_LINES = 10


def axes(ax: "Axes | None", size: tuple[float, float] | None = None) -> "Axes":
    """Called once there is something to draw, so that a refusal leaves no empty figure open."""
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def name_axes(ax: "Axes", horizontal: str, vertical: str) -> None:
    ax.set_xlabel(horizontal, **PLAIN)
    ax.set_ylabel(vertical, **PLAIN)


def escaped(name: str) -> str:
    """An artist's label, which a later legend of the user's own would otherwise read as mathematics."""
    return name.replace("$", r"\$")


def add_legend(
    ax: "Axes", entries: Sequence[tuple["Artist", str]], keys: Sequence["Artist"] = (), beside: bool = False
) -> None:
    """Keeps the entries of earlier plots on these axes. A key explains a style, and is listed once."""
    handles: list[Any] = []
    labels: list[str] = []
    if (earlier := ax.get_legend()) is not None:
        handles, labels = list(earlier.legend_handles), [text.get_text() for text in earlier.get_texts()]
    for handle, label in [*entries, *((k, str(k.get_label())) for k in keys if k.get_label() not in labels)]:
        handles.append(handle)
        labels.append(label)
    if handles:
        # Asked for by name, the best place is searched for without a warning about the time that takes.
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if beside else {"loc": "best"}
        for text in ax.legend(handles, labels, frameon=False, fontsize="small", **place).get_texts():
            text.set(**PLAIN)


def line_key(label: str, **style: Any) -> "Artist":
    from matplotlib.lines import Line2D

    return Line2D([], [], label=label, color="0.3", **style)


def band_key(label: str, **style: Any) -> "Artist":
    from matplotlib.patches import Patch

    return Patch(label=label, **style or {"facecolor": "0.3", "alpha": BAND_ALPHA})


def use_log_scale(ax: "Axes") -> None:
    """Horizontally, with ticks such as 0.5 and 2 in place of powers of 10."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

    ax.set_xscale("log")
    low, high = sorted(ax.get_xlim())
    if high < 7 * low:
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high < 1000 * low:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 60 * low else (1, 3)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
