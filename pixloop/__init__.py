"""pixloop's public API. Names load on first use, so that the command line starts quickly."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from antenna_coding.version import __version__ as __version__

if TYPE_CHECKING:
    from antenna_coding.antenna import Antenna as Antenna
    from antenna_coding.antenna_file import load_antenna as load_antenna
    from antenna_coding.antenna_file import save_antenna as save_antenna
    from antenna_coding.codebook import Codebook as Codebook
    from antenna_coding.codebook import load_codebook as load_codebook
    from antenna_coding.codebook import save_codebook as save_codebook
    from antenna_coding.errors import InputError as InputError
    from antenna_coding.readers.importer import import_antenna as import_antenna
    from antenna_coding.schemes import Solution as Solution
    from antenna_coding.solving import solve as solve
    from antenna_coding.training import TrainingSettings as TrainingSettings
    from antenna_coding.training import train_codebook as train_codebook
    from controller.boards.board import open_board as open_board
    from controller.boards.flashing import flash as flash
    from controller.boards.tables import load_wiring as load_wiring
    from controller.errors import DeviceError as DeviceError
    from pixloop.replaying import replay as replay
    from pixloop.running import run as run
    from pixloop.sweeping import sweep as sweep

_HOMES = {
    "Antenna": "antenna_coding.antenna",
    "Codebook": "antenna_coding.codebook",
    "DeviceError": "controller.errors",
    "InputError": "antenna_coding.errors",
    "Solution": "antenna_coding.schemes",
    "TrainingSettings": "antenna_coding.training",
    "flash": "controller.boards.flashing",
    "import_antenna": "antenna_coding.readers.importer",
    "load_antenna": "antenna_coding.antenna_file",
    "load_codebook": "antenna_coding.codebook",
    "load_wiring": "controller.boards.tables",
    "open_board": "controller.boards.board",
    "replay": "pixloop.replaying",
    "run": "pixloop.running",
    "save_antenna": "antenna_coding.antenna_file",
    "save_codebook": "antenna_coding.codebook",
    "solve": "antenna_coding.solving",
    "sweep": "pixloop.sweeping",
    "train_codebook": "antenna_coding.training",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pixloop' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted([*_HOMES, "__version__"])
