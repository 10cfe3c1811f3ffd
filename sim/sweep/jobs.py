"""One run of a sweep, in a form that a worker on another machine can do."""

import hashlib
import json
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from antenna_coding.file_io.array_files import LIMIT
from antenna_coding.file_io.files import read_bytes
from antenna_coding.support.errors import InputError
from antenna_coding.version import __version__
from controller.errors import DeviceError
from sim.plugins.loading import origins, pack, unpack
from sim.scenario import Scenario
from sim.scenario.files import file_keys, flatten, input_files, with_keys

Outcome = dict[str, Any]
"""A run's summary, or `{"error": why}`."""


@dataclass(frozen=True)
class Job:
    """A scenario, with the name that each of its files has in `Inputs.contents`."""

    scenario: Scenario
    files: Mapping[str, str]
    release: str
    plugins: bytes = b""
    """Those that the scenario uses, packed."""

    @property
    def digest(self) -> str:
        """The same for the same settings and file contents, wherever the files lie."""
        keys = flatten(self.scenario) | file_keys(self.scenario, self.files)
        text = json.dumps(
            [self.release, keys, *origins(self.scenario)], sort_keys=True, default=str
        )
        return hashlib.sha256(text.encode()).hexdigest()[:32]


@dataclass
class Inputs:
    """The files that jobs need, each read once, so that a later edit cannot reach the sweep."""

    contents: dict[str, bytes] = field(default_factory=dict)
    _names: dict[Path, str] = field(default_factory=dict)
    _pack: Callable[[Any], bytes] = field(default_factory=lambda: cache(pack))

    def job(self, scenario: Scenario) -> Job:
        """A job for the scenario, whose files are read now."""
        paths = input_files(scenario)
        for path in paths.values():
            if path not in self._names:
                data = read_bytes(path, LIMIT)
                self._names[path] = hashlib.sha256(data).hexdigest()[:16] + path.suffix.lower()
                self.contents[self._names[path]] = data
        files = {key: self._names[path] for key, path in paths.items()}
        return Job(scenario, files, __version__, self._pack(tuple(scenario.plugins.items())))


def do_job(
    job: Job, contents: Mapping[str, bytes], stop: Callable[[], bool] = lambda: False
) -> Outcome:
    """Run a job from the `contents` of its files. A failure is an outcome, not an exception."""
    from sim.runner import run_scenario

    if job.release != __version__:
        return {"error": f"a worker has pixloop {__version__}. Install {job.release} on all."}
    originals = input_files(job.scenario)
    with tempfile.TemporaryDirectory(prefix="pixloop-") as folder:
        paths = {key: Path(folder, name).resolve() for key, name in job.files.items()}
        try:
            unpack(job.plugins)
            for path in paths.values():
                path.write_bytes(contents[path.name])
            return run_scenario(with_keys(job.scenario, file_keys(job.scenario, paths)), stop=stop)
        except Exception as error:
            known = isinstance(error, InputError | DeviceError)
            message = str(error) if known else f"{type(error).__name__}: {error}"
            for key, path in paths.items():
                message = message.replace(str(path), str(originals[key]))
            return {"error": message}
