"""Several runs on one page."""

import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from antenna_coding.codebooks.codebook import load_codebook
from pixloop.report import page
from pixloop.report.gallery import Gallery
from pixloop.report.page import Html
from pixloop.report.run.digest import Digest, distribution
from pixloop.report.run.figures_table import scheme_rows, summary_rows
from pixloop.report.run.run_report import rate_chart, sinr_chart
from pixloop.report.sweep_table import value_text
from sim.run_folder import read_result, read_scenario
from sim.scenario.files import file_keys, flatten, input_files

COMPARISON_PAGE = page.page_kind("a comparison of runs", "pixloop: runs compared")


def write_comparison(folders: Sequence[Path], path: Path) -> list[list[str]]:
    """Write the page. Returns its first table: the keys that differ, and the main figures."""
    parts, table = comparison_parts(folders, Gallery())
    page.write_page(path, "pixloop: runs compared", parts)
    return table


def comparison_parts(
    folders: Sequence[Path], gallery: Gallery
) -> tuple[list[Html], list[list[str]]]:
    """The body of the page, and its first table."""
    names = [folder.resolve().name for folder in folders]
    if len(set(names)) < len(names):
        names = [f"{place}: {folder}" for place, folder in enumerate(folders, 1)]
    summaries = [read_result(folder) for folder in folders]
    settings = [_settings(folder) for folder in folders]
    differing = [row for row in _side_by_side(settings) if len(set(row[1:])) > 1]
    figures, main = (
        _side_by_side([_figures(summary, short) for summary in summaries])
        for short in (False, True)
    )
    rates, sinr = [], []
    for name, folder, summary in zip(names, folders, summaries, strict=True):
        digest = Digest(folder, summary["slots"])
        rates.append(digest.series("sum_rate", name))
        sinr.append(distribution(name, np.sum(list(digest.sinr_counts.values()), axis=0)))
    caption = "Each run's pixel antennas."
    parts = [
        page.section("Settings that differ", page.table(differing, ["", *names])),
        page.section("Figures", page.table(figures, ["", *names])),
        page.section("Rate over time", gallery.show(caption, rate_chart(rates))),
        page.section("SINR of all users", gallery.show(caption, sinr_chart("sinr", sinr))),
    ]
    return parts, [["", *names], *differing, *main]


def _figures(summary: dict[str, Any], short: bool) -> dict[str, str]:
    figures, (schemes, *rows) = dict(summary_rows(summary, short)), scheme_rows(summary)
    for label, _, *values in [] if short else rows:
        pairs = zip(schemes[2:], values, strict=True)
        figures |= {f"{label}, {name}": value for name, value in pairs if value}
    return figures


def _settings(folder: Path) -> dict[str, str]:
    """Files that were copied into the folder are told apart by content."""
    scenario, names = read_scenario(folder), {}
    for key, path in input_files(scenario).items():
        if path.parent == folder.resolve() / "inputs":
            names[key] = f"{_title(key, path)} {zlib.crc32(path.read_bytes()):08x}"
    settings = flatten(scenario) | file_keys(scenario, names)
    return {key: value_text(value) for key, value in settings.items()}


def _title(key: str, path: Path) -> str:
    if key.startswith("codebook.file"):
        codebook = load_codebook(path)
        return f"{len(codebook):,} codewords for {codebook.antenna_name},"
    return "file"


def _side_by_side(columns: Sequence[dict[str, str]]) -> list[list[str]]:
    labels = dict.fromkeys(label for column in columns for label in column)
    return [[label, *(column.get(label, "-") for column in columns)] for label in labels]
