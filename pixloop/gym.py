"""A Gymnasium environment on `pixloop.Link`. It needs `pip install "pixloop[gym]"`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from antenna_coding.support.errors import InputError
from pixloop.api.link import Link, Slot

try:
    import gymnasium
except ImportError as error:
    raise ImportError('pixloop.gym needs Gymnasium: pip install "pixloop[gym]"') from error

_LARGEST = 1e4  # of a channel's entry, whose mean power is one before any path loss

Observation = NDArray[np.float32]


class LinkEnv(gymnasium.Env[Observation, NDArray[np.int64]]):
    """Choose each user's codeword, slot by slot. The arguments are those of `Link`.

    The observation is the controller's predicted channels (U, R, N, 2), real and imaginary parts.
    The reward is the slot's sum rate. An episode is the scenario's `link.slots`, less the first,
    which `reset` spends on hearing the channel. No baselines run unless `overrides` names them.
    """

    def __init__(
        self,
        scenario: str | Path | None = None,
        overrides: Mapping[str, Any] | None = None,
        **objects: Any,
    ) -> None:
        self._scenario, self._objects = scenario, objects
        self._overrides = {"baselines.include": [], **(overrides or {})}
        with Link(scenario, self._overrides, **objects) as link:
            if link.patterns is None or link.slots <= link.delay_slots:
                raise InputError(
                    'an environment needs a selection.method other than "probe", and more '
                    "link.slots than link.delay_slots."
                )
            first = link.step().known.channels
        assert first is not None
        self.link = link
        """The episode's link, for its `patterns` and its `summary()`."""
        self.action_space = gymnasium.spaces.MultiDiscrete([len(each) for each in link.codebooks])
        self.observation_space = gymnasium.spaces.Box(-_LARGEST, _LARGEST, (*first.shape, 2))
        self._seen: Observation = np.zeros((*first.shape, 2), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """A new channel. `seed` becomes the scenario's; without one it is drawn."""
        super().reset(seed=seed)
        self.link.close()
        seed = int(self.np_random.integers(2**48)) if seed is None else seed
        self.link = Link(self._scenario, {**self._overrides, "seed": seed}, **self._objects)
        return self._observe(self.link.step()), {}

    def step(
        self, action: NDArray[np.int64]
    ) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """The info has the slot's `sinr`, `codewords` and `goodput`."""
        slot = self.link.step(action)
        reward, goodput = np.nan_to_num([slot.sum_rate, slot.goodput]).tolist()
        info = {"sinr": slot.sinr, "codewords": slot.codewords, "goodput": goodput}
        return self._observe(slot), reward, False, self.link.done, info

    def _observe(self, slot: Slot) -> Observation:
        if (channels := slot.known.channels) is not None:
            parts = np.stack([channels.real, channels.imag], axis=-1)
            self._seen = parts.clip(-_LARGEST, _LARGEST).astype(np.float32)
        return self._seen.copy()

    def close(self) -> None:
        self.link.close()


gymnasium.register("pixloop/Link-v0", "pixloop.gym:LinkEnv")
