"""pixloop's public API. Names load on first use, so that the command line starts quickly."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from antenna_coding.version import __version__ as __version__

if TYPE_CHECKING:
    from antenna_coding.antenna import Antenna as Antenna
    from antenna_coding.antenna_file import load_antenna as load_antenna
    from antenna_coding.codebook import Codebook as Codebook
    from antenna_coding.codebook import load_codebook as load_codebook
    from antenna_coding.codebook import save_codebook as save_codebook
    from antenna_coding.errors import InputError as InputError
    from antenna_coding.training import TrainingSettings as TrainingSettings
    from antenna_coding.training import train_codebook as train_codebook
    from controller.errors import DeviceError as DeviceError
    from pixloop.running import run as run
    from pixloop.sweeping import sweep as sweep

_HOMES = {
    "Antenna": "antenna_coding.antenna",
    "Codebook": "antenna_coding.codebook",
    "DeviceError": "controller.errors",
    "InputError": "antenna_coding.errors",
    "TrainingSettings": "antenna_coding.training",
    "load_antenna": "antenna_coding.antenna_file",
    "load_codebook": "antenna_coding.codebook",
    "run": "pixloop.running",
    "save_codebook": "antenna_coding.codebook",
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
