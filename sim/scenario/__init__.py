"""Scenarios: every setting of a run."""

from sim.scenario.files import load_scenario, with_keys
from sim.scenario.tables import Scenario

__all__ = ["Scenario", "load_scenario", "with_keys"]
