"""The folder that `pixloop paper` leaves: figures, their data, and a page with both."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from antenna_coding.antennas.multiport import format_coder
from antenna_coding.codebooks.codebook import CODEBOOK_FILE, save_codebook
from antenna_coding.file_io.files import write_atomic
from antenna_coding.file_io.outputs import FileKind, check_output, check_output_folder, starting
from antenna_coding.solving.evaluation import Estimate
from pixloop.paper import figures
from pixloop.paper.claims import Claim, claim_rows
from pixloop.paper.experiment import (
    DEFAULT,
    HALFWAY,
    PAPER,
    RANDOM,
    SEARCHES,
    TIMED_SNR_DB,
    Curve,
    Results,
)
from pixloop.report import page

VERSION = 1
_COMPARED = (2, 10), (4, 20)
"""The links, as users and SNR, on which trainings are compared."""
_TITLE = "The paper's results, made again"
_SUMMARY = starting("a summary of `pixloop paper`", ".json", r'\{\s*"format_version.*"joint_draws"')
_TABLES = {
    "claims": "claim,paper_percent,",
    "sum_rate": "users,[^\n]*,sum_rate_ci95\n",
    "time": "users,[^\n]*,mean_us_ci95\n",
    "patterns": "panel,index,coder,",
}
"""How each table starts."""
_FIGURES = "sum_rate_paper", "sum_rate_default", "time", "patterns_flat", "patterns_tree"


def check_results_folder(folder: Path, antenna: str, overwrite: bool) -> None:
    """Refuse a folder in which `write_results` would replace what it did not write."""
    check_output_folder(folder)
    summary = folder / "summary.json"
    ours = summary.exists() and _SUMMARY.may_replace(summary)
    figure = FileKind("a figure of `pixloop paper`", (".png",), lambda _: ours)
    kinds = {
        summary: _SUMMARY,
        folder / "report.html": page.page_kind("a report of `pixloop paper`", _TITLE),
        **{folder / f"{name}.png": figure for name in _FIGURES},
        **dict.fromkeys(folder.glob("codebooks/n[0-9]*-*-*.json"), CODEBOOK_FILE),
    }
    for name, start in _TABLES.items():
        kinds[folder / f"{name}.csv"] = starting("a table of `pixloop paper`", ".csv", start)
    for path, kind in kinds.items():
        check_output(path, kind, antenna, overwrite=overwrite)


def write_results(folder: Path, results: Results, claims: Sequence[Claim]) -> dict[str, Any]:
    """Write everything, and return what `summary.json` holds."""
    tables = {
        "claims": [
            {"claim": c.text, "paper_percent": c.paper}
            | _columns("paper_training_percent", c.paper_training)
            | _columns("default_training_percent", c.default_training)
            for c in claims
        ],
        "sum_rate": [
            {**curve._asdict(), "snr_db": snr, "draws": len(rates)}
            | _columns("sum_rate", Estimate.of(rates))
            for (curve, snr), rates in sorted(results.rates.items(), key=lambda item: item[0])
        ],
        "time": [
            {**curve._asdict(), "snr_db": TIMED_SNR_DB, "draws": len(seconds)}
            | _columns("mean_us", Estimate.of(seconds * 1e6))
            for curve, seconds in results.seconds.items()
        ],
    }
    for name, rows in {**tables, "patterns": list(_pattern_rows(results))}.items():
        text = io.StringIO()
        writer = csv.DictWriter(text, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        write_atomic(folder / f"{name}.csv", text.getvalue())
    for curve, codebook in results.codebooks.items():
        if curve.training not in HALFWAY:
            shape = "tree" if codebook.layers > 1 else f"d{len(codebook).bit_length() - 1}"
            name = f"n{curve.users}-{shape}-{curve.training}.json"
            save_codebook(codebook, folder / "codebooks" / name, overwrite=True)
    settings = {"antenna": results.antenna.name, "seed": results.seed, **results.effort._asdict()}
    summary = {"format_version": VERSION, **settings, **tables}
    write_atomic(folder / "summary.json", json.dumps(summary, indent=1) + "\n")
    _write_page(folder, results, claims)
    return summary


def _columns(name: str, estimate: Estimate) -> dict[str, Any]:
    return {name: round(estimate.value, 4), f"{name}_ci95": round(estimate.error, 4)}


def _pattern_rows(results: Results) -> Iterable[dict[str, Any]]:
    for title, codewords in (figures.flat_panels() | figures.tree_panels()).items():
        for curve, m in codewords:
            coder = results.codebooks[curve].coders[m]
            names = {"panel": title, "index": m, "coder": "b" + format_coder(coder)}
            for row, field in enumerate(results.antenna.pattern(coder)):
                yield names | {"eoc_row": row, "power": f"{abs(field) ** 2:.6g}"}


def _training_table(results: Results, users: int, snr: int) -> page.Html:
    rows = []
    for training in RANDOM, PAPER, *HALFWAY, DEFAULT:
        rates = (results.rates.get((Curve(users, name, training), snr)) for name in SEARCHES)
        rows.append([training, *("" if each is None else Estimate.of(each) for each in rates)])
    return page.table(rows, [f"N = U = {users}, {snr} dB", *SEARCHES])


def _write_page(folder: Path, results: Results, claims: Sequence[Claim]) -> None:
    flat, meaning = figures.patterns(results, figures.flat_panels())
    levels = f"Power in dB below each peak; the angle is {meaning}."
    drawings = {
        "sum_rate_paper": (
            figures.sum_rates(results, PAPER),
            "Sum rate, with codebooks that are trained as in the paper.",
        ),
        "sum_rate_default": (
            figures.sum_rates(results, DEFAULT),
            "Sum rate, with pixloop's default training.",
        ),
        "time": (figures.times(results), f"Computing time on this machine, at {TIMED_SNR_DB} dB."),
        "patterns_flat": (flat, f"Flat codebooks, trained as in the paper. {levels}"),
        "patterns_tree": (
            figures.patterns(results, figures.tree_panels())[0],
            f"The first two layers of the tree: a parent in black, and its children. {levels}",
        ),
    }
    for name, (drawing, _) in drawings.items():
        write_atomic(folder / f"{name}.png", page.png(drawing))
    header, *rows = claim_rows(claims)
    effort = results.effort
    parts = [
        page.paragraph(
            "The experiments of H. Li and S. Shen, arXiv:2512.10246, on the antenna "
            f"{results.antenna.name!r}, because theirs is not published. Patterns have unit norm, "
            "and channels are i.i.d. Rayleigh, known perfectly, and unseen in training. A point is "
            f"the mean of {effort.draws} draws, or of {effort.joint_draws} for FP Alt and ZF Alt. "
            "Every interval has 95 % confidence and covers the draws, not the training's seed."
        ),
        page.section("Claims", page.table(rows, header)),
        page.section(
            "Trainings, in bit/s/Hz", *(_training_table(results, *link) for link in _COMPARED)
        ),
        page.section("Figures", *(page.figure(*each) for each in drawings.values())),
    ]
    page.write_page(folder / "report.html", _TITLE, parts)
