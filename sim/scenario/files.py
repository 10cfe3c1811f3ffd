"""Reading and writing scenarios, with messages that name the key."""

import copy
import difflib
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from antenna_coding.antennas.antenna_file import BUILTIN
from antenna_coding.codebooks.codebook import ALL
from antenna_coding.file_io.files import check_version
from antenna_coding.file_io.text import read_toml
from antenna_coding.support.errors import InputError
from antenna_coding.support.plain import plain
from sim.scenario.base import Table, is_all
from sim.scenario.boards import resolve_url
from sim.scenario.tables import VERSION, Scenario


class ScenarioSource:
    """A scenario file, or the reference scenario, with keys such as `link.slots` replaced.

    It is checked only when loaded, since keys that are replaced then may be what makes it valid.
    Paths in the file start from its folder, and paths in overrides from the working folder.
    """

    def __init__(
        self, path: str | Path | None = None, overrides: Mapping[str, Any] | None = None
    ) -> None:
        self._content: dict[str, Any] = {}
        self.path = None if path is None else Path(path)
        self._name, self._folder = "scenario", Path()
        if path is not None:
            self._content = read_toml(Path(path))
            self._name, self._folder = str(path), Path(path).parent
            check_version(Path(path), self._content.get("format_version", VERSION), VERSION)
        _merge(self._content, overrides or {})

    def load(self, overrides: Mapping[str, Any]) -> Scenario:
        """The scenario, with these keys replaced too."""
        content = copy.deepcopy(self._content)
        _merge(content, overrides)
        return _validate(content, self._name, self._folder)


def load_scenario(
    path: str | Path | None = None, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """The scenario of a `ScenarioSource`."""
    return ScenarioSource(path).load(overrides or {})


def flatten(scenario: Scenario) -> dict[str, Any]:
    """The value of every dotted key."""
    flat: dict[str, Any] = {}
    for name, value in scenario.model_dump().items():
        is_table = isinstance(value, dict)
        flat |= {f"{name}.{k}": v for k, v in value.items()} if is_table else {name: value}
    return flat


def is_file_key(key: str) -> bool:
    """Whether the key's value is a path: `antenna.file` is, and `channel.profile` is not."""
    return key == "file" or key.endswith((".file", "_file"))


def input_files(scenario: Scenario) -> dict[str, Path]:
    """The files that the scenario reads, by key. Those of a list are `antenna.file.1` and so on."""
    named: dict[str, Any] = {}
    for key, value in flatten(scenario).items():
        if is_file_key(key) and isinstance(value, list):
            named |= {f"{key}.{place}": each for place, each in enumerate(value, 1)}
        elif is_file_key(key):
            named[key] = value
    return {key: Path(value) for key, value in named.items() if value not in (None, BUILTIN, ALL)}


def file_keys(scenario: Scenario, files: Mapping[str, str | Path]) -> dict[str, Any]:
    """The scenario's keys that change if `files` take the place of those of `input_files`."""
    flat = flatten(scenario)
    changed: dict[str, Any] = {}
    for key, path in files.items():
        if key in flat:
            changed[key] = path
        else:
            key, _, place = key.rpartition(".")
            changed.setdefault(key, flat[key])[int(place) - 1] = path
    return changed


def with_keys(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    """A copy with some keys replaced."""
    content = scenario.model_dump(exclude_none=True)
    _merge(content, overrides)
    return _validate(content, "scenario", Path())


def dump_scenario(content: Mapping[str, Any]) -> str:
    """TOML text for `Scenario.model_dump(exclude_none=True)`."""
    return tomli_w.dumps(content)


def parse_value(text: str) -> Any:
    """A value as typed on the command line: TOML if it is valid, and otherwise plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        text = text.strip()
        if text.startswith("[") and text.endswith("]"):  # the shell has eaten the quotes
            return [parse_value(item) for item in text[1:-1].split(",")]
        return {"true": True, "false": False}.get(text.lower(), text)


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """Overrides from texts such as `link.slots=500`."""
    overrides: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting!r}: write it as table.key=value.")
        overrides |= dotted({key: parse_value(text)})
    return overrides


def all_keys(table: type[Table] = Scenario, prefix: str = "") -> dict[str, Any]:
    """Every dotted key with its pydantic field."""
    keys: dict[str, Any] = {}
    for name, field in table.model_fields.items():
        if isinstance(field.default, Table):
            keys |= all_keys(type(field.default), f"{prefix}{name}.")
        else:
            keys[prefix + name] = field
    return keys


def dotted(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Overrides as plain values by lower-case `table.key`, however they were nested."""
    if not isinstance(overrides, Mapping) or not all(isinstance(k, str) for k in overrides):
        raise InputError('overrides must be a dictionary of keys, as in {"link.slots": 500}.')
    flat: dict[str, Any] = {}
    for key, value in overrides.items():
        key = key.strip().lower()
        if isinstance(value, Mapping) and "." not in key:
            flat |= dotted({f"{key}.{name}": each for name, each in value.items()})
        else:
            flat[key] = plain(value)
    return flat


def _merge(content: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    for key, value in dotted(overrides).items():
        *tables, name = key.split(".")
        place = content
        for table in tables:
            place = place.setdefault(table, {})
            if not isinstance(place, dict):
                raise InputError(f"{key}: {table} is not a table. Write the key as table.key.")
        if isinstance(value, dict) and value and isinstance(place.get(name), dict):
            value = place[name] | value  # a part's options; {} clears them
        place[name] = _from_here(name, value)


def _from_here(name: str, value: Any) -> Any:
    """A value whose paths start from the working folder."""
    if isinstance(value, list):
        return [_from_here(name, each) for each in value]
    if isinstance(value, str) and is_file_key(name) and value.lower() != BUILTIN:
        if is_all(value, Path()):
            return value
        return str(Path(value).expanduser().resolve())
    return resolve_url(value, Path()) if isinstance(value, str) and name == "urls" else value


def _validate(content: dict[str, Any], source: str, folder: Path) -> Scenario:
    try:
        return Scenario.model_validate(content, context=folder)
    except ValidationError as error:
        problems: dict[str, str] = {}
        for problem in error.errors():
            key, text = _explain(problem)
            problems.setdefault(key, text)  # a union reports each of its branches
        raise InputError(f"{source}: " + " ".join(problems.values())) from None


def _explain(problem: Mapping[str, Any]) -> tuple[str, str]:
    keys, value = all_keys(), problem["input"]
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        if isinstance(value, dict) and value:
            key += f".{next(iter(value))}"
        close = [k for k in keys if k.rpartition(".")[2] == key.rpartition(".")[2]]
        close = difflib.get_close_matches(key, close or keys, 1, 0 if close else 0.6)
        hint = f"Did you mean {close[0]}?" if close else "docs/scenario.md lists the keys."
        return key, f"unknown key {key}. {hint}"
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "value_error" and isinstance(value, dict):
        return key, message.rstrip(".") + "."
    known = ".".join(key.split(".")[:2])
    if known in keys and not isinstance(problem["loc"][-1], int) and key.count(".") == 2:
        key = known  # the last part names a branch of a union
    if problem["type"] == "model_type":
        message = "Input should be a table of keys"
    if isinstance(value, str) and isinstance(parse_value(value), int | float):
        message += ", without quotes" * problem["type"].endswith("_type")
    elif isinstance(value, str) and "," in value and problem["type"].endswith("_type"):
        message += ". Write decimals with a point, and a list in brackets"
    return known, f"{key} = {str(value)[:60]!r}: {message.replace('Input', 'it', 1)}."
