"""Writes scenario.md from the scenario's tables: python docs/scenario_page.py"""

import json
from itertools import groupby
from pathlib import Path
from typing import Literal, get_args, get_origin

from sim.scenario.files import all_keys

INTRODUCTION = """\
# Scenario keys

A scenario is a TOML file of at most 1 MB. Every key has a default, and the defaults are the
reference scenario. `--set table.key=value` replaces a key. Units are in the names. Paths in a
file start from its folder, and paths on the command line from the working folder. A value "for
each user" is one number for all, or a list. An unknown key is refused.

`python docs/scenario_page.py` writes this page from the code.
"""


def allowed(field):
    if get_origin(field.annotation) is Literal:
        return ", ".join(f"`{choice}`" for choice in get_args(field.annotation))
    bounds = {k: getattr(m, k) for m in field.metadata for k in ("ge", "gt", "le") if hasattr(m, k)}
    words = {"ge": "from", "gt": "above", "le": "to"}
    return " ".join(f"{words[kind]} {bound:g}" for kind, bound in bounds.items())


def page():
    lines = [INTRODUCTION]
    for table, keys in groupby(all_keys().items(), lambda item: item[0].rpartition(".")[0]):
        lines += [f"## `[{table}]`\n" if table else "## Top level\n"]
        lines += ["| Key | Default | Values | Meaning |", "|---|---|---|---|"]
        for key, field in keys:
            default = "" if field.default is None else f"`{json.dumps(field.default)}`"
            name = key.rpartition(".")[2]
            lines.append(f"| `{name}` | {default} | {allowed(field)} | {field.description} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    Path(__file__).with_name("scenario.md").write_text(page(), encoding="utf-8")
