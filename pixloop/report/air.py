"""The report's sections for a run on samples from a radio."""

from collections.abc import Iterator
from typing import Any

from pixloop.report.digest import Digest
from pixloop.report.page import Html


def sections(summary: dict[str, Any], details: dict[str, Any], digest: Digest) -> Iterator[Html]:
    """Nothing for other kinds of run."""
    yield from ()
