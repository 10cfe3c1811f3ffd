"""The page that `pixloop antenna show --out` writes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from antenna_coding.antennas.band import solved_frequencies
from antenna_coding.antennas.band_response import band_response
from antenna_coding.antennas.beamspace import N_EFF_ERROR, Beamspace
from antenna_coding.antennas.multiport import Antenna, format_coder
from antenna_coding.antennas.sphere import solid_angles
from antenna_coding.antennas.state_table import StateTable
from antenna_coding.antennas.summary import (
    WELL_MATCHED,
    band_coders,
    decibels,
    sample_coders,
    state_gains_db,
)
from antenna_coding.support.array_types import Bits
from pixloop.report import page
from pixloop.report.design.antenna_facts import antenna_rows, check_rows
from pixloop.report.patterns import draw_pattern

ANTENNA_PAGE = page.page_kind("an antenna's page", "Antenna: ")
_SHOWN = 4
_COMPARED = 256
_RANGE_DB = 25


def write_antenna_page(
    path: Path, antenna: Antenna, summary: Mapping[str, Any], coder: Bits | None
) -> None:
    """The figures, the checks, and the patterns of `coder` or else of the best-matched coders."""
    if isinstance(antenna, StateTable):
        return _write_table_page(path, antenna, summary, coder)
    coders = sample_coders(antenna)
    shares = antenna.accepted_share(coders)
    shown = coders[np.argsort(-shares)[:_SHOWN]] if coder is None else coder[None]
    names = [(letter, format_coder(each)) for letter, each in zip("ABCD", shown, strict=False)]
    drawing, (match, energy) = page.new_figure(1, 2)
    match.hist(100 * shares.clip(0, 1), bins=20, range=(0, 100))
    match.axvline(100 * WELL_MATCHED, color="#555555", linestyle="--")
    match.set(xlabel="power accepted from 50 ohm (%)", ylabel="coders")
    power = (abs(Beamspace.of(antenna).patterns(antenna.probe_coders(512))) ** 2).mean(axis=0)
    left_out = np.maximum(1 - power.cumsum(), 1e-7)
    energy.semilogy(np.arange(1, len(power) + 1), left_out, "o-", markersize=4)
    energy.axhline(N_EFF_ERROR, color="#555555", linestyle="--")
    energy.xaxis.get_major_locator().set_params(integer=True)
    energy.set(xlabel="beamspace directions kept", ylabel="pattern energy left out")
    caption = (
        "Left: the spread of feed match; the dashed line is S11 = -10 dB. Right: N_eff is the "
        "first point under the dashed line."
    )
    parts = [
        page.table(antenna_rows(summary)),
        page.section("Checks", page.table(check_rows(summary))),
        page.section("Feed match and N_eff", page.figure(drawing, caption)),
        page.section(
            "Patterns" if coder is not None else "Patterns of the best-matched coders",
            page.table(names),
            _cuts(antenna, shown),
            *_maps(antenna, shown),
        ),
    ]
    parts.append(page.section("Over the band", _band(antenna, shown)))
    if antenna.notes:
        parts.append(page.listing("How it was imported", "\n".join(antenna.notes)))
    return page.write_page(path, f"Antenna: {antenna.name}", parts)


def _write_table_page(
    path: Path, table: StateTable, summary: Mapping[str, Any], coder: Bits | None
) -> None:
    """The states' gains and overlaps, and the patterns of `coder` or of a few of them."""
    shown = table.probe_coders(min(_SHOWN, table.states)) if coder is None else coder[None]
    names = [
        (letter, f"state {m}", format_coder(table.coders[m]) if table.has_coders else "")
        for letter, m in zip("ABCD", table.index(shown), strict=False)
    ]
    drawing, (gains, overlaps) = page.new_figure(1, 2)
    gains.plot(state_gains_db(table), ".")
    gains.set(xlabel="state", ylabel="mean realised gain (dB)")
    patterns = table.pattern(table.coders[:_COMPARED])
    image = overlaps.imshow(abs(patterns @ patterns.conj().T) ** 2, vmin=0, vmax=1)
    overlaps.set(xlabel="state", ylabel="state")
    overlaps.grid(False)
    drawing.colorbar(image, label="overlap")
    for axis in gains.xaxis, overlaps.xaxis, overlaps.yaxis:
        axis.get_major_locator().set_params(integer=True)
    caption = "States whose overlap is near 1 receive the same channel, and so add no choice."
    parts = [
        page.table(antenna_rows(summary)),
        page.section("Checks", page.table(check_rows(summary))),
        page.section("States", page.figure(drawing, caption)),
        page.section("Patterns", page.table(names), _cuts(table, shown), *_maps(table, shown)),
    ]
    if table.notes:
        parts.append(page.listing("How it was imported", "\n".join(table.notes)))
    page.write_page(path, f"Antenna: {table.name}", parts)


def _band(antenna: Antenna, shown: Bits) -> page.Html:
    """S11 and pattern stability of the shown coders, over the spread of all."""
    if not antenna.neighbours:
        return page.paragraph(
            "This antenna is known at one frequency, so a wideband link takes it to be the same "
            "over the band. Import or build it with --band to see how it changes."
        )
    solved, count = solved_frequencies(antenna), len(shown)
    hertz = np.union1d(np.linspace(solved[0], solved[-1], 41), solved)
    response = band_response(antenna, np.r_[shown, band_coders(antenna)], hertz)
    s11 = 10 * np.log10(np.maximum(1 - response.accepted, 1e-4))
    marks = np.flatnonzero(np.isin(hertz, solved)).tolist()
    drawing, axes = page.new_figure(1, 2)
    for each, values, label in zip(
        axes, (s11, response.stability), ("S11 (dB)", "pattern stability"), strict=True
    ):
        low, median, high = np.percentile(values[:, count:], [10, 50, 90], axis=1)
        each.fill_between(hertz / 1e9, low, high, color="#cccccc", linewidth=0)
        each.plot(hertz / 1e9, median, color="#555555", linestyle=":", label="median")
        for letter, curve in zip("ABCD", values[:, :count].T, strict=False):
            each.plot(hertz / 1e9, curve, "o-", markevery=marks, markersize=4, label=letter)
        each.set(xlabel="frequency (GHz)", ylabel=label)
    axes[0].axhline(decibels(1 - WELL_MATCHED), color="#555555", linestyle="--")
    drawing.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return page.figure(
        drawing,
        "Stability is the share of a pattern's power that has its shape at the antenna's own "
        "frequency. Grey is the middle 80% of coders. Dots are solved, and the rest interpolated.",
    )


def _cuts(antenna: Antenna, coders: Bits) -> page.Html:
    drawing, axes = page.new_figure(1, len(coders), 2.8, subplot_kw={"projection": "polar"})
    for each, letter, coder in zip(axes, "ABCD", coders, strict=False):
        meaning = draw_pattern(each, antenna, coder)
        each.set_title(letter, loc="left")
    return page.figure(drawing, f"Power in dB below the peak. The angle is {meaning}.")


def _maps(antenna: Antenna, coders: Bits) -> list[page.Html]:
    """Realised gain over theta and phi, for an antenna that has it on a grid."""
    if antenna.far_field is None or solid_angles(antenna.far_field.directions) is None:
        return []
    theta, phi = antenna.far_field.directions.T
    thetas, phis, order = np.unique(theta), np.unique(phi), np.lexsort((phi, theta))
    gains = np.array([antenna.realized_gain(coder) for coder in coders])[:, order]
    top = decibels(gains.max())
    levels = 10 * np.log10(np.maximum(gains, 1e-30)).reshape(-1, len(thetas), len(phis))
    rows, columns = (1 + len(coders)) // 2, min(len(coders), 2)
    drawing, axes = page.new_figure(rows, columns, 4.6, sharex=True, sharey=True)
    for each, letter, level in zip(axes, "ABCD", levels, strict=False):
        mesh = each.pcolormesh(phis, thetas, level, vmin=top - _RANGE_DB, vmax=top)
        each.set(xlabel="phi (degrees)", ylabel="theta (degrees)", ylim=(thetas[-1], thetas[0]))
        each.set_title(letter, loc="left")
        each.label_outer()
    drawing.colorbar(mesh, ax=axes, label="dBi")
    return [page.figure(drawing, "Realised gain from a 50 ohm source, both polarisations.")]
