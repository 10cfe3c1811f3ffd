"""`solve`: coders and precoders for channels that the user brings."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from antenna_coding.antennas.multiport import Antenna
from antenna_coding.antennas.state_table import StateTable
from antenna_coding.codebooks.codebook import Codebook, load_codebook
from antenna_coding.file_io.array_files import (
    find_array,
    holding,
    list_arrays,
    read_arrays,
    write_arrays,
)
from antenna_coding.search.codebook_search import DEFAULT_BEAM
from antenna_coding.search.joint import BLOCK, FLIPS
from antenna_coding.search.options import Gain, check_link, check_snr, choose_switch
from antenna_coding.search.precoding import PrecoderKind
from antenna_coding.solving.schemes import Method, Scheme, Solution, Solver
from antenna_coding.support.errors import InputError
from antenna_coding.support.progress import Progress

VERSION = 1
SOLUTION_FILE = holding("a result of `solve`", "coders", "precoders", "sum_rate")


def solve(
    channels: ArrayLike,
    antenna: Antenna,
    method: Method,
    *,
    snr_db: float,
    codebook: Codebook | None = None,
    beam: int = DEFAULT_BEAM,
    block: int = BLOCK,
    flips: int = FLIPS,
    paper_search: bool = False,
    precoder: PrecoderKind | None = None,
    gain: Gain = "normalized",
    switch: str = "ideal",
    switch_on_ohm: float | None = None,
    switch_off_pf: float | None = None,
    switch_series_nh: float | None = None,
    frequency_hz: float | None = None,
    seed: int = 0,
    progress: Progress = lambda done, total: None,
) -> Solution:
    """Maximise the sum rate for each draw of `channels` (draws, U, rows of Eoc, N).

    User u's channel is the row e^T H_u, where e is its pattern. The noise is one, and the total
    transmit power is 10^(snr_db / 10). `method` is FP Alt (`fp`), ZF Alt (`zf`), a search of
    `codebook`, by default the built-in one (`flat`, `tree`), or fixed antennas with water-filling
    (`conventional`). The other arguments are the options of `pixloop solve`.
    """
    if codebook is None and method in ("flat", "tree"):
        codebook = Codebook.of_all(antenna) if isinstance(antenna, StateTable) else load_codebook()
        codebook.check_antenna(antenna, "the built-in codebook, which is the default")
    scheme = Scheme(method, codebook, beam, block, flips, paper_search, precoder)
    diode = choose_switch(switch, switch_on_ohm, switch_off_pf, switch_series_nh)
    values = np.asarray(channels)
    check_channels(values, antenna, "channels")
    solver = Solver(antenna, gain, diode, frequency_hz)
    projected = solver.whole.project(values)
    # The channels may hold the path loss, so the limit is on what is received.
    with np.errstate(over="ignore"):
        level_db = 10 * np.log10((abs(projected) ** 2).mean(axis=(2, 3)).max() + 1e-300)
    check_snr(snr_db + float(level_db), "--snr-db and the strongest channel give")
    return solver.run(scheme, projected, snr_db, seed, progress)


def check_channels(channels: NDArray[Any], antenna: Antenna, source: str | Path) -> None:
    """Refuse anything but finite numbers of the right shape."""
    rows = len(antenna.eoc)
    if channels.ndim != 4 or channels.shape[2] != rows or not channels.size:
        raise InputError(
            f"{source}: the shape is {channels.shape}, and it must be (draws, users, {rows}, "
            f"transmit antennas), because {antenna.name!r} has {rows} rows of Eoc. "
            "Reorder or add axes, or name the right --antenna."
        )
    if channels.dtype.kind not in "iufc":
        raise InputError(f"{source}: the entries are not numbers. Save a complex array.")
    if not (finite := np.isfinite(channels).all(axis=(1, 2, 3))).all():
        raise InputError(
            f"{source}: draw {finite.argmin()} (from 0) holds NaN or infinity. Remove or mend it."
        )
    try:
        check_link(channels.shape[1], channels.shape[3])
    except InputError as error:
        raise InputError(f"{source}: {error}") from error


def load_channels(path: Path, antenna: Antenna, variable: str | None = None) -> NDArray[Any]:
    """Channels from a `.npy`, or from the named or the only fitting array of a `.npz` or `.mat`."""
    arrays = read_arrays(path)
    fitting = [value for value in arrays.values() if value.ndim >= 3 or len(arrays) == 1]
    if variable is not None:
        fitting = [x for x in [find_array(arrays, path, variable)] if x is not None]
    if len(fitting) != 1:
        raise InputError(
            f"{path}: it holds {list_arrays(arrays)}. Name the channels with --variable."
        )
    channels = fitting[0]
    if channels.ndim == 3 and channels.shape[1:] == (1, len(antenna.eoc)):
        channels = channels[..., None]  # MATLAB drops a last axis of one antenna
    check_channels(channels, antenna, path)
    return channels


def save_solution(solution: Solution, path: Path) -> None:
    """Write a solution as `.npz` or `.mat`."""
    arrays = {name: value for name, value in vars(solution).items() if value is not None}
    write_arrays(path, {"format_version": VERSION, **arrays})
