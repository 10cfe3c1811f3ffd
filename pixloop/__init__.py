"""pixloop's public API. Names load on first use, so that the command line starts quickly."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pixloop import shadowing

shadowing.pass_over_the_script()

if TYPE_CHECKING:
    from antenna_coding.antennas.antenna_file import load_antenna as load_antenna
    from antenna_coding.antennas.antenna_file import save_antenna as save_antenna
    from antenna_coding.antennas.multiport import Antenna as Antenna
    from antenna_coding.antennas.state_table import StateTable as StateTable
    from antenna_coding.codebooks.codebook import Codebook as Codebook
    from antenna_coding.codebooks.codebook import load_codebook as load_codebook
    from antenna_coding.codebooks.codebook import save_codebook as save_codebook
    from antenna_coding.codebooks.training.train import TrainingSettings as TrainingSettings
    from antenna_coding.codebooks.training.train import train_codebook as train_codebook
    from antenna_coding.readers.importer import import_antenna as import_antenna
    from antenna_coding.readers.state_import import import_states as import_states
    from antenna_coding.solving.schemes import Solution as Solution
    from antenna_coding.solving.solve import solve as solve
    from antenna_coding.support.errors import InputError as InputError
    from antenna_coding.version import __version__ as __version__
    from controller.boards.board import open_board as open_board
    from controller.boards.flashing import flash as flash
    from controller.boards.tables import load_wiring as load_wiring
    from controller.errors import DeviceError as DeviceError
    from pixloop.api.link import Link as Link
    from pixloop.api.plugins import check_plugin as check_plugin
    from pixloop.api.plugins import register as register
    from pixloop.api.replaying import replay as replay
    from pixloop.api.reporting import save_figures as save_figures
    from pixloop.api.results import Results as Results
    from pixloop.api.results import load_results as load_results
    from pixloop.api.running import run as run
    from pixloop.api.sweeping import sweep as sweep

_HOMES = {
    "Antenna": "antenna_coding.antennas.multiport",
    "Codebook": "antenna_coding.codebooks.codebook",
    "DeviceError": "controller.errors",
    "InputError": "antenna_coding.support.errors",
    "Link": "pixloop.api.link",
    "Results": "pixloop.api.results",
    "Solution": "antenna_coding.solving.schemes",
    "StateTable": "antenna_coding.antennas.state_table",
    "TrainingSettings": "antenna_coding.codebooks.training.train",
    "check_plugin": "pixloop.api.plugins",
    "flash": "controller.boards.flashing",
    "import_antenna": "antenna_coding.readers.importer",
    "import_states": "antenna_coding.readers.state_import",
    "load_antenna": "antenna_coding.antennas.antenna_file",
    "load_codebook": "antenna_coding.codebooks.codebook",
    "load_results": "pixloop.api.results",
    "load_wiring": "controller.boards.tables",
    "open_board": "controller.boards.board",
    "register": "pixloop.api.plugins",
    "replay": "pixloop.api.replaying",
    "run": "pixloop.api.running",
    "save_antenna": "antenna_coding.antennas.antenna_file",
    "save_codebook": "antenna_coding.codebooks.codebook",
    "save_figures": "pixloop.api.reporting",
    "solve": "antenna_coding.solving.solve",
    "sweep": "pixloop.api.sweeping",
    "train_codebook": "antenna_coding.codebooks.training.train",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    home = "antenna_coding.version" if name == "__version__" else _HOMES.get(name)
    if home is None:
        raise AttributeError(f"module 'pixloop' has no attribute {name!r}")
    order = [*shadowing.PACKAGES, "pixloop"]
    shadowing.check_names(shadowing.PACKAGES[: order.index(home.partition(".")[0]) + 1])
    return getattr(import_module(home), name)


def __dir__() -> list[str]:
    return sorted([*_HOMES, "__version__"])
