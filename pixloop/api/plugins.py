"""Registering a researcher's own parts, and checking one."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from antenna_coding.support.errors import InputError
from sim.scenario import load_scenario
from sim.scenario.registry import KEYS, F, add

_SIZES = (4, 4), (2, 3), (1, 1)
_SLOTS = 40


def register(kind: str, name: str) -> Callable[[F], F]:
    """A decorator, after which scenarios may use `name` for that kind of part.

    The kinds are `estimator`, `selector`, `precoder`, `scheduler` and `channel`. A precoder is a
    function, and the others are classes. docs/plugins.md has each one's contract.
    """
    return add(kind, name)


def check_plugin(kind: str, name: str, options: Mapping[str, Any] | None = None) -> None:
    """Try a registered part in short runs of several sizes, with `options` as its keywords.

    Raises an `InputError` that says which shape, power or value is wrong, or that holds the
    traceback of an error inside the part.
    """
    from sim.runner import run_scenario

    if kind not in KEYS:
        raise InputError(f"{kind!r} is no kind of part. Use one of {', '.join(KEYS)}.")
    part = {KEYS[kind]: name, KEYS[kind].partition(".")[0] + ".options": dict(options or {})}
    for users, antennas in (*_SIZES, *[(5, 2)] * (kind == "scheduler")):
        keys = {"link.users": users, "link.tx_antennas": antennas, "link.slots": _SLOTS, **part}
        keys |= {"channel.speed_kmh": 30, "precoder.tracking": users == 2, "feedback.loss": 0.1}
        scenario = load_scenario(None, keys)
        try:
            run_scenario(scenario)
            if scenario.plugins and kind == "precoder":
                _check_batches(scenario.part(kind), users, antennas)
            if scenario.plugins and kind == "channel":
                _check_repeats(scenario)
        except InputError as error:
            raise InputError(f"with U = {users} and N = {antennas}, {error}") from error.__cause__


def _check_batches(part: tuple[str, dict[str, Any]], users: int, antennas: int) -> None:
    """Each precoder of a batch must be what its own rows alone would give."""
    from sim.channels.interface import rayleigh
    from sim.plugins.guards import GUARDS

    precoder, rng = GUARDS["precoder"](*part), np.random.default_rng(0)
    rows = rayleigh(rng, 3, users, antennas).astype(complex)
    noise = rng.uniform(0.01, 0.1, (3, users))
    whole, again, alone = (
        precoder(rows, noise),
        precoder(rows, noise),
        precoder(rows[:1], noise[:1]),
    )
    if np.allclose(whole, again) and not np.allclose(whole[0], alone[0], atol=0.02):
        raise InputError(
            f"the precoder {part[0]!r} gives other beams for the same rows when they come in a "
            "batch. Take norms and transposes over the last two axes only."
        )


def _check_repeats(scenario: Any) -> None:
    """Every scheme asks for its own instants, and all must meet one channel."""
    from sim.setup import Setup

    channel, times_s = Setup(scenario).channel, np.array([2e-4, 5e-4])
    if not np.allclose(channel.at(0.0, times_s)[1], channel.at(0.0, times_s[1:])[0], atol=1e-4):
        raise InputError(
            f"the channel {scenario.channel.model!r} gives two answers for one instant. Draw its "
            "random numbers when it is made, or keep what was drawn for the last four slots."
        )
