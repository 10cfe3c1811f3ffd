"""`pixloop examples`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from antenna_coding.file_io.outputs import check_output_folder, write_copies
from pixloop.cli.terminal import Json, Overwrite, say, say_json, say_table
from pixloop.shipped_files import HOME

_FOLDERS = "configs", "examples"
_SUFFIXES = ".toml", ".json", ".gz", ".npz", ".mat", ".csv", ".py", ".ipynb"
_FIRST_SENTENCE = re.compile(r'(?:# |""")(.*?)(?:[.:](?:\s|""")|\\n")', re.DOTALL)


def examples(
    folder: Annotated[
        Path | None, typer.Argument(help="Copy them into configs/ and examples/ there.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """List the example scenarios, scripts and notebook, or copy them out with their files."""
    files = _shipped()
    if folder:
        check_output_folder(folder)
        write_copies({folder / name: path.read_bytes() for name, path in files.items()}, overwrite)
    listed = {name: title for name, path in files.items() if (title := _title(path))}
    if as_json:
        say_json({"examples": listed, "files": list(files)})
        return
    say_table(listed.items())
    if folder:
        say(f"\nCopied {len(files)} files. Try: pixloop run {folder / 'configs/reference.toml'}")
    else:
        say("\nCopy them here, with the files that they name: pixloop examples .")


def _shipped() -> dict[str, Path]:
    paths = [path for name in _FOLDERS for path in sorted((HOME / name).rglob("*"))]
    return {p.relative_to(HOME).as_posix(): p for p in paths if p.suffix in _SUFFIXES}


def _title(path: Path) -> str:
    """The first sentence of a comment, a docstring or a heading."""
    if path.suffix not in (".toml", ".py", ".ipynb"):
        return ""
    found = _FIRST_SENTENCE.search(path.read_text(encoding="utf-8"))
    return re.sub(r"\s*\n#?\s*", " ", found[1]) if found else ""
