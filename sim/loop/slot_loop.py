"""The slot loop: in SimPy, the pilots, their reports, the decision and the data of every slot.

The same loop serves simulation, hardware in the loop and over-the-air runs. SimPy's clock counts
whole nanoseconds, so that deadlines are exact in a run of any length.
"""

from array import array
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import simpy

from antenna_coding.support.array_types import Ints
from controller.boards.interface import SwitchArray
from controller.decision import Decider
from controller.messages import Command, Delivery, Sounding
from controller.radios.interface import Radio
from controller.timing import SlotTiming
from sim.loop.feedback import FeedbackPath
from sim.loop.switching import switches_on

Process = Generator[simpy.Event, Any, None]


def nanoseconds(seconds: float) -> int:
    """A duration on the loop's clock."""
    return round(seconds * 1e9)


class SlotRecord(NamedTuple):
    """One finished slot. `states` (U,) are the data states that were latched."""

    command: Command
    states: Ints
    late: bool
    delivery: Delivery


@dataclass(frozen=True)
class Delays:
    """The modelled path from the users to the switches."""

    feedback: FeedbackPath
    control_s: float
    jitter_s: float
    rng: np.random.Generator


class SlotLoop:
    """One link in `env`, from time zero. Finished slots gather in `records`.

    With no `boards` the switches are ideal. With `real_time`, the modelled delays are not waited
    out: the host's own take their place, and it is the boards that judge whether a command is late.
    """

    def __init__(
        self,
        env: simpy.Environment,
        timing: SlotTiming,
        controller: Decider,
        boards: Sequence[SwitchArray],
        radio: Radio,
        delays: Delays,
        slots: int,
        real_time: bool = False,
        after_slot: Callable[[int], None] | None = None,
    ) -> None:
        self._env, self._timing, self._slots = env, timing, slots
        self.controller, self._radio, self._after_slot = controller, radio, after_slot
        self._switches, self._delays = switches_on(boards, timing), delays
        self._real_time, self._slot_ns = real_time, nanoseconds(timing.slot_s)
        self._feedback_ns = 0 if real_time else nanoseconds(delays.feedback.delay_s)
        self._control_ns = nanoseconds(delays.control_s)
        counts = range(controller.most_pilots + 1)
        self._report_ns = [nanoseconds(timing.report_time(pilots)) for pilots in counts]
        self._ready: dict[int, Command] = {}
        self._overdue: Sounding | None = None
        self._observing_s, self._ideal = 0.0, not boards
        self.quiet_ns = self._report_ns[-1] + 2
        """A time into each slot by which its record is made."""
        self.records: list[SlotRecord] = []
        self.decision_s = array("f")
        """The wall time of each decision: estimate, predict, select and precode."""
        self.timeline: list[tuple[str, float, float]] = []
        """The events of one slot: what, and from when to when in microseconds."""
        self.stepped = False
        """Whether each decision waits for a call of `decide`, with the clock stopped."""
        self.due: int | None = None
        """The slot that is to be decided now."""
        self.reports: list[Sounding] = []
        """The latest to reach the base station: any that are a slot late, and then the prompt."""
        self._traced = min(max(slots - 1 - timing.delay_slots, 0) * 2 // 3, 200)
        env.process(self._run())

    def _run(self) -> Process:
        """A slot's start is the deadline for its command. One that misses it is not used."""
        timeout, radio, ready = self._env.timeout, self._radio, self._ready
        for slot in range(min(self._timing.delay_slots, self._slots)):
            self._dispatch(self.controller.decide(slot))
        command, rest_ns = ready[0], 0
        for slot in range(self._slots):
            if slot not in ready:
                yield timeout(rest_ns)
                rest_ns = 0
            if slot in ready:
                command = ready.pop(slot)
            else:
                command = command._replace(slot=slot)
                radio.transmit(command)
            # Nothing can change between the pilot states, so they take one wait together.
            report_ns = self._report_ns[command.states.shape[1] - 1]
            yield timeout(rest_ns + report_ns)
            states, late = self._switches.latched(command)
            if slot == self._traced:
                self._trace_slot(slot, command.pilots)
            rows = radio.hear_pilots(command, states)
            self._report(Sounding(slot, states[:, :-1].copy(), rows))
            delivery = radio.hear_data(command, states)
            self.records.append(SlotRecord(command, states[:, -1], late, delivery))
            if self._after_slot:
                self._after_slot(slot)
            rest_ns = self._slot_ns - report_ns
        yield timeout(rest_ns)

    def _report(self, sounding: Sounding) -> None:
        """Carry reports to the base station. Several slots' reports may be under way."""
        prompt, late = self._delays.feedback.carry(sounding)
        reports = [prompt] if self._overdue is None else [self._overdue, prompt]
        self._overdue = late
        if self._feedback_ns:
            arrival = self._env.timeout(self._feedback_ns, reports)
            arrival.callbacks.append(lambda event: self._receive(event.value))
        else:
            self._receive(reports)

    def _receive(self, reports: Any) -> None:
        self.reports, slot = reports, reports[-1].slot + self._timing.delay_slots
        if slot >= self._slots:
            return
        started = perf_counter()
        for report in reports:
            self.controller.observe(report)
        self._observing_s, self.due = perf_counter() - started, slot
        if not self.stepped:
            self.decide()

    def decide(self) -> None:
        """Make the decision that is `due`, and send it to the switches."""
        assert self.due is not None
        slot, delays, started = self.due, self._delays, perf_counter()
        command, self.due = self.controller.decide(slot), None
        took_s = perf_counter() - started + self._observing_s
        self.decision_s.append(took_s)
        took_ns = nanoseconds(took_s) if self._real_time else self._control_ns
        if delays.jitter_s and not self._real_time:
            took_ns += nanoseconds(delays.rng.exponential(delays.jitter_s))
        if slot - self._timing.delay_slots == self._traced:
            now_us = (self._env.now - self._traced * self._slot_ns) / 1e3
            self.timeline.append(("decision", now_us, now_us + took_ns / 1e3))
        in_time = self._env.now + took_ns < slot * self._slot_ns
        if self._real_time or (in_time and self._ideal):  # ideal switches do not care when
            self._dispatch(command)
        elif in_time:
            self._env.timeout(took_ns, command).callbacks.append(lambda e: self._dispatch(e.value))

    def _dispatch(self, command: Any) -> None:
        self._ready[command.slot] = command
        self._switches.queue(command)
        self._radio.transmit(command)

    def _trace_slot(self, slot: int, pilots: int) -> None:
        timing, now_us = self._timing, 0.0
        if not pilots and slot + 1 + timing.delay_slots < self._slots:
            self._traced += 1  # an OFDM link sounds only some slots
            return
        settling = ("settling", timing.settle_s)
        events = [("preamble", timing.lead_s)] if timing.lead_s > 0 else []
        if timing.late:
            events += [settling, ("data", timing.pilots_start(pilots) - timing.data_start(pilots))]
        events += [settling, ("pilot", timing.pilot_s)] * pilots + [settling]
        for what, seconds in [*events, ("data", timing.slot_s - timing.report_time(pilots))]:
            start_us, now_us = now_us, round(now_us + seconds * 1e6, 3)
            self.timeline.append((what, start_us, now_us))
        self.timeline.append(("feedback", start_us, start_us + self._feedback_ns / 1e3))
