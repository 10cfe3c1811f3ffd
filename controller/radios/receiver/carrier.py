"""One user's carrier: its frequency offset, and a phase that is continuous from slot to slot.

The predictor reads the channel's motion from the pilots of successive slots, so the oscillators'
phase must go and the channel's own must stay. Fading changes the pilots' common amplitude as much
as their common phase. Whatever the phase changes by beyond that is the oscillators', and that
share of each step is removed.
"""

import cmath
import math
from statistics import median

import numpy as np

from antenna_coding.support.array_types import Complex, Ints
from antenna_coding.support.compiled import kernel
from antenna_coding.support.linalg import energy
from controller.radios.waveform.pulses import rotate

_BLOCKS = 16
_AMBIGUOUS_CYCLES = 0.3  # in a frame; steps of phase between frames cannot show half a cycle
_MEDIAN_SPREAD = 1.86 / math.sqrt(_BLOCKS - 1)  # a median's error over the median deviation
_COARSE_FRAMES, _MEMORY_FRAMES = 10, 50
_SLOWEST_GAIN = 0.002
_ABOVE_CHANCE = 2.5


@kernel
def _block_steps(heard: Complex, known: Complex, size: int) -> tuple[Complex, float]:
    """Each stream's gain in a block times the conjugate of that before, and their sum's spread."""
    steps, power = np.zeros((len(known), _BLOCKS - 1), np.complex128), 0.0
    for value in heard:
        power += energy(value) / len(heard)
    for index, stream in enumerate(known):
        before = 0j
        for block in range(_BLOCKS):
            gain = 0j
            for i in range(block * size, (block + 1) * size):
                gain += heard[i] * stream[i].conjugate()
            if block:
                steps[index, block - 1] = gain * before.conjugate()
            before = gain
    return steps, size * power * math.sqrt(len(known) * (_BLOCKS - 1)) + 1e-300


class Carrier:
    """An oscillator for frames of so many `symbols` and `samples`."""

    def __init__(self, symbols: int, samples: int) -> None:
        self._symbols, self._samples = symbols, samples
        self.offset = 0.0
        """In cycles a sample."""
        self.cycles = self._position = self._coarse = self._doubt = 0.0
        self._coarse_count = self._steps = 0
        self._phase_power = self._amplitude_power = 0.0
        self._heard: dict[int, int] = {}
        self._rows: Complex = np.zeros((0, 0), complex)
        self._unbroken = -1

    def remove(self, samples: Complex, first: int, offset: float, dc: complex) -> Complex:
        """Samples from index `first` on, with `dc` and the carrier at `offset` taken out."""
        return rotate(samples, -(self.cycles + (first - self._position) * offset), -offset, dc)

    def advance(self, position: float) -> None:
        """Move to a frame's start, about which any change of frequency then turns."""
        self.cycles = (self.cycles + (position - self._position) * self.offset) % 1
        self._position = position

    def interrupt(self, offset: float | None) -> None:
        """The stream broke, so the phase is unknown. An `offset` starts the frequency anew."""
        self._unbroken = -1
        if offset is not None:
            self.offset, self._coarse_count, self._steps = offset, 0, 0

    def watch_frame(self, heard: Complex, known: Complex) -> None:
        """Correct a gross error of frequency, from symbols and the streams (P, count) in them.

        Each stream's gain is compared from one short block to the next, which holds even when the
        error is whole cycles in a frame. The median passes over a change of state or a burst.
        """
        size = len(heard) // _BLOCKS
        steps, chance = _block_steps(heard, known, size)
        if abs(steps.sum()) < _ABOVE_CHANCE * chance:
            return
        # A stream that is hardly heard shows only its chance likeness to the others.
        turns = np.angle(abs(steps.sum(axis=1)) ** 2 @ steps).tolist()
        turn, cycles = median(turns), self._symbols / size / (2 * np.pi)
        spread = _MEDIAN_SPREAD * median(abs(each - turn) for each in turns) * cycles
        self._coarse_count += 1
        gain = 1 / min(self._coarse_count, _COARSE_FRAMES)
        self._coarse += gain * (turn * cycles - self._coarse)
        self._doubt = (1 - gain) ** 2 * self._doubt + (gain * spread) ** 2
        if abs(self._coarse) > max(_AMBIGUOUS_CYCLES, _ABOVE_CHANCE * self._doubt**0.5):
            self.interrupt(self.offset + self._coarse / self._samples)

    def continue_phase(self, number: int, states: Ints, rows: Complex) -> complex:
        """The factor that joins a frame's `rows` (K, N), heard in `states`, to those before."""
        heard = {state: k for k, state in reversed(list(enumerate(states.tolist()))) if state >= 0}
        common = [state for state in heard if state in self._heard]
        correction = 0.0
        if common:
            now = rows.take([heard[state] for state in common], axis=0)
            before = self._rows.take([self._heard[state] for state in common], axis=0)
            correction = step = cmath.phase(np.vdot(before, now))
            if number == self._unbroken:
                growth = (np.vdot(now, now).real + 1e-30) / (np.vdot(before, before).real + 1e-30)
                correction *= self._learn(step, math.log(growth) / 2)
        self.cycles += correction / (2 * np.pi)
        factor = cmath.exp(-1j * correction)
        if heard:
            self._heard, self._rows = heard, rows * factor
            self._unbroken = number + 1
        return factor

    def _learn(self, step: float, growth: float) -> float:
        """Steer the frequency, and return the oscillators' share of a step of phase."""
        self._steps += 1
        share = 1.0
        if self._steps > 1:  # the first step is the error that the frequency started with
            gain = 1 / min(self._steps - 1, _MEMORY_FRAMES)
            self._phase_power += gain * (step**2 - self._phase_power)
            self._amplitude_power += gain * (growth**2 - self._amplitude_power)
            share = max(1 - 2 * self._amplitude_power / (self._phase_power + 1e-30), 0.0)
        gain = max(1 / self._steps, _SLOWEST_GAIN + 0.05 * share)
        self.offset += gain * step / (2 * np.pi * self._samples)
        return share
