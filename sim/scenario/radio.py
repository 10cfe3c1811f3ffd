"""The `[radio]` table."""

from typing import Literal

from pydantic import Field

from sim.scenario.base import Table


class Radio(Table):
    """What carries the pilots and the data."""

    kind: Literal["model"] = Field("model", description="`model` works on symbols.")
