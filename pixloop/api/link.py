"""The slot loop, stepped from Python."""

from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from antenna_coding.support.array_types import Complex, Ints, Real
from antenna_coding.support.errors import InputError
from controller.messages import Sounding
from controller.parts import Steering
from pixloop.api.objects import as_files, with_objects
from pixloop.api.running import reported
from pixloop.stopping import deferred_ending
from sim.cautions import caution
from sim.plugins.guards import checked_indices, checked_precoder
from sim.runner import Run
from sim.scenario import load_scenario
from sim.wideband.setup import BandSetup, setup_of


@dataclass(frozen=True)
class Known:
    """All that a controller may know when it chooses for `next_slot`."""

    next_slot: int | None
    """The slot that the next step's choices are for, or None if every slot has its command."""
    pilot_states: Ints
    """(U, K), the states of the latest pilots. -1 marks one that was not heard."""
    pilots: Complex
    """(U, K, N), what the users reported of them."""
    channels: Complex | None
    """(U, R, N), predicted for `next_slot`. In codeword m, u gets patterns[u][m] @ channels[u]."""
    errors: Complex | None
    """(U, R, R), the covariance of a column's error, if the estimator gives it."""
    noise: Real | None
    """(U,), as learnt, over the total transmit power."""
    overdue: tuple[Ints, Complex] | None
    """The states and pilots of the slot before, for users whose report has only now arrived."""


@dataclass(frozen=True)
class Slot:
    """A finished slot. All but `known` is its score, which no controller may use."""

    slot: int
    sum_rate: float
    """In bit/s/Hz, net of pilots and settling. NaN in a radio's slot for its baseline."""
    goodput: float
    sinr: Real
    """(U,)."""
    codewords: Ints
    """(U,), the data states that were latched."""
    precoder: Complex
    late: bool
    columns: dict[str, float]
    """Its row of `slots.csv`, which has the baselines' rates too."""
    known: Known


def _heard(report: Sounding) -> tuple[Ints, Complex]:
    """Its states, and its rows with zeros for those that were not heard."""
    rows = report.rows.copy()
    rows[report.states < 0] = 0
    return report.states.copy(), rows


class Link:
    """A scenario's link for a `with` block, in simulation, on boards or over the air.

    The arguments are those of `run`. Leaving the block makes the boards safe and, with `out`,
    completes the run's folder; SIGTERM does so at the next step.

    On an OFDM link, patterns (M, S, R), channels (U, S, R, N) and
    precoders (S, N, U) have an axis over the sub-bands, and pilots are (U, K, J, N).
    """

    def __init__(
        self,
        scenario: str | Path | None = None,
        overrides: Mapping[str, Any] | None = None,
        *,
        out: str | Path | None = None,
        overwrite: bool = False,
        antenna: Any = None,
        codebook: Any = None,
        channel: Any = None,
    ) -> None:
        self._steering, folder = Steering(), None if out is None else Path(out)
        with ExitStack() as stack, threadpool_limits(1):
            files = stack.enter_context(as_files())
            keys = files.replace(with_objects(overrides, antenna, codebook, channel))
            loaded = load_scenario(scenario, keys)
            caution(loaded)
            self._ending: Callable[[], bool] = lambda: False
            if folder or loaded.uses_devices:
                self._ending = stack.enter_context(deferred_ending())
            if folder:
                stack.enter_context(reported(folder, loaded, overwrite))
            self._setup = setup = setup_of(loaded, self._steering)
            self._run = run = Run(setup, stack, folder)
            stack.callback(self._finish)
            self._stack = stack.pop_all()
        self._loop, self._summary = run.trial.loop, dict[str, Any]()
        self._loop.stepped, self._open = True, True
        self._finished: deque[tuple[Any, dict[str, float]]] = deque()
        self.users, self.tx_antennas = loaded.link.users, loaded.link.tx_antennas
        self.slots, self.delay_slots, self.steps = loaded.link.slots, setup.timing.delay_slots, 0
        self.codebooks, self.most_pilots = setup.codebooks, self._loop.controller.most_pilots
        self.patterns: list[Complex] | None = None
        """Each user's (M, R), as the controller knows them. A probing controller knows none."""
        self._subbands: tuple[int, ...] = ()
        if isinstance(setup, BandSetup):
            grid, bands = setup.grid, setup.repertoire.each(setup.band.nodes)
            self.patterns = [grid.spread(each, grid.centres) for each in bands]
            self._subbands = (len(grid.centres),)
        elif not setup.probes:
            self.patterns = [e.copy() for e in setup.repertoire.each(setup.repertoire.patterns)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def done(self) -> bool:
        """Whether all of `link.slots` have been stepped."""
        return self.steps == self.slots

    def step(self, codewords: ArrayLike | None = None, precoder: ArrayLike | None = None) -> Slot:
        """Run one slot and return it.

        `codewords` (U,) and `precoder` (N, U), of power at most one, replace the controller's
        choice in the next command. That is this slot's if `delay_slots` is 1. With more delay it
        is for a later slot, and the first step chooses for all the slots before that.
        """
        if self._ending():
            self.close()
        if self.done or not self._open:
            raise InputError(
                f"this link has {'run all its link.slots' if self._open else 'been closed'}. "
                "Open a new one, with more slots if you need them."
            )
        self._steer(codewords, precoder)
        loop, run = self._loop, self._run
        if not self.steps:
            run.start()
        elif loop.due is not None:
            loop.decide()
        while not loop.reports or loop.reports[-1].slot < self.steps:
            run.rig.env.step()
        if records := list(loop.records):
            columns = run.collect()
            rows = zip(*(values.tolist() for values in columns.values()), strict=True)
            named = [dict(zip(columns, row, strict=True)) for row in rows]
            self._finished.extend(zip(records, named, strict=True))
        (command, states, late, delivery), row = self._finished.popleft()
        self.steps += 1
        beams = command.precoder
        if self._subbands:  # those of the slot's middle part
            parts = command.track.precoders.reshape(-1, *self._subbands, *beams.shape)
            beams = parts[len(parts) // 2]
        score = row["sum_rate"], row["goodput"], delivery.sinr, states.copy()
        return Slot(command.slot, *score, beams.copy(), late, row, self._known())

    def _steer(self, codewords: ArrayLike | None, precoder: ArrayLike | None) -> None:
        steering = self._steering
        steering.codewords = steering.precoder = None
        if codewords is not None:
            counts = np.array([len(each) for each in self.codebooks])
            given = np.atleast_1d(codewords) if np.isscalar(codewords) else codewords
            steering.codewords = checked_indices("step: codewords has", given, counts, self.users)
        if precoder is not None:
            shape = *self._subbands * (np.ndim(precoder) == 3), self.tx_antennas, self.users
            steering.precoder = checked_precoder("step: the precoder has", precoder, shape)

    def _known(self) -> Known:
        (*overdue, report), due = self._loop.reports, self._loop.due
        controller = getattr(self._loop.controller, "pixel", self._loop.controller)
        forecast = getattr(controller, "forecast", None)
        channels, errors = forecast(due) if forecast and due is not None else (None, None)
        noise = controller.learner.noise if hasattr(controller, "learner") else None
        copies = [None if each is None else each.copy() for each in (channels, errors, noise)]
        late = _heard(overdue[0]) if overdue else None
        return Known(due, *_heard(report), copies[0], copies[1], copies[2], late)

    def summary(self) -> dict[str, Any]:
        """That of `run`, over the slots so far."""
        if not self._run.done:
            raise InputError("this link has no summary before its first step.")
        return self._run.save() if self._open else self._summary

    def close(self) -> None:
        """What leaving the `with` block does."""
        self._stack.close()

    def _finish(self) -> None:
        self._open = False
        if self._run.done:
            self._summary = self._run.save()
