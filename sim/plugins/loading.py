"""Plug-ins from a file that the user names, and on their way to a sweep's workers."""

import hashlib
import importlib.util
import inspect
import pickle
import sys
import sysconfig
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType

from antenna_coding.file_io.files import MEGABYTE, check_file
from antenna_coding.support.errors import InputError, failure
from sim.scenario import Scenario
from sim.scenario.registry import REGISTERED


def load_file(path: Path) -> None:
    """Run a Python file as a module. It may import the files beside it."""
    check_file(path, 100 * MEGABYTE)
    if path.suffix.lower() != ".py":
        raise InputError(f"--plugin {path}: name a Python file, ending in .py.")
    path, before = path.resolve(), dict(REGISTERED)
    name = f"pixloop_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    loader = SourceFileLoader(name, str(path))
    spec = importlib.util.spec_from_file_location(name, path, loader=loader)
    assert spec
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.parent))
    try:
        exec(loader.source_to_code(path.read_bytes(), path), vars(module))  # never stale bytecode
    except Exception as error:
        raise failure(f"--plugin {path.name}", error) from error
    if before == REGISTERED:
        raise InputError(
            f"--plugin {path}: it registers nothing. Put `@pixloop.register(kind, name)` above "
            "your function or class."
        )


def origins(scenario: Scenario) -> list[str]:
    """The plug-ins that a scenario uses, each with its file and a hash of that."""
    used = scenario.plugins.items()
    return [f"{kind} {name} ({REGISTERED[kind, name].origin})" for kind, name in used]


def pack(used: tuple[tuple[str, str], ...]) -> bytes:
    """These plug-ins, by kind and name, with the code of any that is not an installed package."""
    if not used:
        return b""
    import cloudpickle

    plugins = {key: REGISTERED[key] for key in used}
    folders = {_own_folder(inspect.getmodule(plugin.make)) for plugin in plugins.values()} - {None}
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name == getattr(module, "__name__", None) and _own_folder(module) in folders
    ]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(plugins))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"the plug-in {', '.join(name for _, name in used)} cannot be sent to workers "
            f"({error}). Open its files and devices when it is called, not when it is loaded."
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def unpack(packed: bytes) -> None:
    """Register what `pack` gave, in the worker that the user's own sweep sent it to."""
    if packed:
        REGISTERED.update(pickle.loads(packed))


def _own_folder(module: ModuleType | None) -> Path | None:
    """The folder of a module of the user's, and None for an installed one."""
    file = getattr(module, "__dict__", {}).get("__file__")
    if not isinstance(file, str) or file.startswith(_INSTALLED) or "site-packages" in file:
        return None
    return Path(file).parent


_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
