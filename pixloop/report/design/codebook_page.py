"""The page of `codebook show`: the tree, switch maps and patterns."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from antenna_coding.antennas.beamspace import Beamspace
from antenna_coding.antennas.multiport import Antenna, format_coder, unit_rows
from antenna_coding.antennas.state_table import StateTable
from antenna_coding.codebooks.codebook import Codebook
from antenna_coding.support.array_types import Bits, Real
from antenna_coding.support.errors import InputError
from pixloop.report import page
from pixloop.report.page import COLOURS, Html
from pixloop.report.patterns import draw_pattern

CODEBOOK_PAGE = page.page_kind("a codebook's page", "Codebook ")
MOST_DRAWN = 48
_FIRST_DRAWN = 12
_ACROSS = 6


def fact_rows(codebook: Codebook) -> list[tuple[str, str]]:
    """What a codebook is, and how it was made."""
    made = [
        ("SNR (dB)" if key == "snr_db" else key.replace("_", " ").capitalize(), str(value))
        for key, value in codebook.training.items()
        if value is not None and key not in ("objective", "branching", "layers")
    ]
    return [
        ("Codewords", f"{len(codebook)} ({codebook.distinct} different)"),
        ("Structure", codebook.structure),
        ("Switches", str(codebook.switches) if codebook.has_coders else "not stated"),
        ("Antenna", codebook.antenna_name or "no model"),
        ("Pilot states", " ".join(map(str, codebook.pilots))),
        *made,
    ]


def write_codebook_page(
    path: Path, name: str, codebook: Codebook, antenna: Antenna | None, shown: Sequence[int] | None
) -> None:
    """Write the page, drawing the codewords `shown`. With no antenna it has no patterns."""
    shown = shown or range(min(len(codebook), _FIRST_DRAWN))
    if len(shown) > MOST_DRAWN or not all(0 <= m < len(codebook) for m in shown):
        raise InputError(
            f"--index: name at most {MOST_DRAWN} codewords, each from 0 to {len(codebook) - 1}."
        )
    parts = [page.table(fact_rows(codebook))]
    if codebook.layers > 1:
        parts.append(page.section("Tree", _tree(codebook, antenna)))
    if codebook.has_coders:
        parts.append(page.section("Switch maps", *_switch_maps(codebook, antenna, shown)))
    if antenna is not None:
        drawing, meaning = pattern_grid(antenna, codebook, shown)
        ideal = "" if isinstance(antenna, StateTable) else ", with ideal switches"
        caption = f"Power in dB below each peak{ideal}. The angle is {meaning}."
        parts.append(page.section("Patterns", page.figure(drawing, caption)))
    if antenna is not None and not isinstance(antenna, StateTable):
        parts.append(page.section("Match", _match(codebook, antenna)))
    lines = (f"{m:5}  {format_coder(coder)}" for m, coder in enumerate(codebook.coders))
    title = "Every coder: switch 1 first, and 1 is open"
    if not codebook.has_coders:
        states = (int(format_coder(coder), 2) for coder in codebook.coders)
        title, lines = "Every codeword's state", (f"{m:5}  {n}" for m, n in enumerate(states))
    parts.append(page.listing(title, "\n".join(lines)))
    page.write_page(path, f"Codebook {name}", parts)


def _panels(shown: Sequence[int], **options: Any) -> tuple[Figure, list[Any]]:
    """A titled panel for each codeword."""
    rows = -(-len(shown) // _ACROSS)
    drawing, axes = page.new_figure(rows, _ACROSS, 1.8 * rows + 0.2, **options)
    for unused in axes[len(shown) :]:
        unused.set_visible(False)
    for each, m in zip(axes, shown, strict=False):
        each.set_title(str(m), fontsize=9)
    return drawing, axes[: len(shown)]


def pattern_grid(antenna: Antenna, codebook: Codebook, shown: Sequence[int]) -> tuple[Figure, str]:
    """A polar plot for each codeword, and what its angle means."""
    drawing, axes = _panels(shown, subplot_kw={"projection": "polar"})
    for each, m in zip(axes, shown, strict=True):
        colour = COLOURS[(codebook.layer_of[m] - 1) % len(COLOURS)]
        meaning = draw_pattern(each, antenna, codebook.coders[m], color=colour)
    return drawing, meaning


def _tree(codebook: Codebook, antenna: Antenna | None) -> Html:
    layer, branching = codebook.layer_of, codebook.branching
    place = (np.arange(len(codebook)) - np.searchsorted(layer, layer) + 0.5) / branching**layer
    points = np.column_stack([place, layer])
    children = np.arange(branching, len(codebook))
    parents = children // branching - 1
    likeness: Real
    if antenna is None:
        likeness = (codebook.coders[children] == codebook.coders[parents]).mean(axis=1)
        meaning = "share of switches as in the parent"
    else:
        patterns = unit_rows(Beamspace.of(antenna).patterns(codebook.coders))
        likeness = abs((patterns[children] * patterns[parents].conj()).sum(axis=1)) ** 2
        meaning = "pattern overlap with the parent"
    drawing, (axes,) = page.new_figure(height=3.6)
    edges = LineCollection(list(np.stack([points[parents], points[children]], axis=1)))
    edges.set(array=likeness, clim=(0, 1), linewidth=np.maximum(3 / layer[children], 0.4))
    drawing.colorbar(axes.add_collection(edges), label=meaning)
    for m in np.flatnonzero(branching**layer <= 32):
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0.5}
        axes.text(*points[m], str(m), ha="center", va="center", fontsize=7, bbox=box)
    axes.set(xlim=(0, 1), ylim=(codebook.layers + 0.1, 0.7), xticks=[], ylabel="layer")
    axes.set_yticks(range(1, codebook.layers + 1))
    return page.figure(
        drawing, "Each codeword, by its index, above the sub-codebook that it leads to."
    )


def _switch_maps(codebook: Codebook, antenna: Antenna | None, shown: Sequence[int]) -> list[Html]:
    layout = None if antenna is None else antenna.layout
    drawing, axes = _panels(shown)
    for each, m in zip(axes, shown, strict=True):
        _draw_switches(each, codebook.coders[m], layout)
    where = "in rows from the top left" if layout is None else "in place; the star is the feed"
    whole, (image,) = page.new_figure(height=2.6)
    extent = (-0.5, len(codebook) - 0.5, codebook.switches + 0.5, 0.5)
    image.imshow(codebook.coders.T, cmap="gray", vmin=0, vmax=1, aspect="auto", extent=extent)
    image.set(xlabel="codeword", ylabel="switch")
    image.grid(False)
    return [
        page.figure(drawing, f"Filled switches are closed. They are drawn {where}."),
        page.figure(whole, "The whole table. Black is closed."),
    ]


def _draw_switches(axes: Any, coder: Bits, layout: Real | None) -> None:
    if layout is None:
        row, column = np.divmod(np.arange(len(coder)), int(np.ceil(len(coder) ** 0.5)))
        places = np.column_stack([column, -row])
    else:
        places = layout[1:]
        axes.plot(*layout[0], "*", color=COLOURS[1], markersize=9)
    faces = np.where(coder, "white", "black")
    axes.scatter(
        *places.T, s=min(50, 1400 / len(coder)), c=faces, edgecolors="black", linewidth=0.5
    )
    axes.set(xticks=[], yticks=[], aspect="equal")
    axes.margins(0.12)


def _match(codebook: Codebook, antenna: Antenna) -> Html:
    drawing, (axes,) = page.new_figure(height=2.4)
    kinds = ("codewords", codebook.coders, "-"), ("random", antenna.probe_coders(1000), "--")
    for label, coders, dashes in kinds:
        axes.ecdf(100 * antenna.accepted_share(coders), label=label, linestyle=dashes)
    axes.set(xlim=(0, 100), xlabel="power accepted from 50 ohm (%)", ylabel="share of coders")
    axes.legend()
    caption = "The feed's match with ideal switches. Normalised gain ignores it; hardware does not."
    return page.figure(drawing, caption)
