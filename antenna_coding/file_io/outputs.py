"""The one rule for what a writer may replace, and for the names that it may write under."""

import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from antenna_coding.file_io.files import read_head, write_atomic
from antenna_coding.support.errors import InputError

_HEAD_BYTES = 4096
_RESULT_SUFFIXES = ".mat", ".csv", ".html", ".pdf", ".svg", ".png"
_KNOWN_SUFFIX = re.compile(
    r"\.(npz|npy|mat|h5|hdf5?|pkl|pickle|parquet|json|jsonl|toml|ya?ml|xml|ini|csv|tsv|xlsx?|ods"
    r"|html?|pdf|svg|e?ps|png|jpe?g|gif|tiff?|webp|fig|docx?|md|tex|zip|gz|tar|py|ipynb|m|[ch]"
    r"|[ch]pp|ino|hex|uf2|elf|grc|s\d+p|ts|ff[sde]|sigmf.*)"
)


@dataclass(frozen=True)
class FileKind:
    """What a writer writes: "a codebook", with its suffixes and a test for a file of its own."""

    name: str
    suffixes: tuple[str, ...]
    recognises: Callable[[Path], bool]

    def may_replace(self, path: Path) -> bool:
        """Whether nothing is at `path` but an empty file or one of this kind."""
        try:
            return not path.exists() or path.stat().st_size == 0 or self.recognises(path)
        except (InputError, OSError):
            return False


def starting(name: str, suffix: str, start: str) -> FileKind:
    """A kind of file that begins with the regular expression `start`, one character to a byte."""

    def recognises(path: Path) -> bool:
        return bool(re.match(start, read_head(path, _HEAD_BYTES).decode("latin-1"), re.DOTALL))

    return FileKind(name, (suffix,), recognises)


def copy_of(name: str, suffix: str, content: bytes) -> FileKind:
    """A file that is copied out for the user to edit, and so is ours only while it is unchanged."""

    def recognises(path: Path) -> bool:
        return read_head(path, len(content) + 1) == content

    return FileKind(f"an unchanged copy of {name}", (suffix.lower(),), recognises)


def check_output(
    path: Path, kind: FileKind, *inputs: str | Path | None, overwrite: bool = False
) -> None:
    """Refuse to write a `kind` of file at `path`, if it would mislead, fail or lose something.

    Call this before the work. An empty file or one of that kind may be replaced. Any other, and
    any of the `inputs`, needs `overwrite`. The suffix of another format is always refused.
    """
    suffix = path.suffix.lower()
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; name a file.")
    if suffix not in kind.suffixes and _KNOWN_SUFFIX.fullmatch(suffix):
        raise InputError(
            f"{path}: {kind.name} cannot be written as {suffix}. "
            f"The name must end in {' or '.join(kind.suffixes)}."
        )
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is a device or a pipe; name a file.")
    if path.exists() and not overwrite:
        remedy = "Name another place, or pass --overwrite."
        if any(each and Path(each).exists() and path.samefile(each) for each in inputs):
            raise InputError(f"{path}: this would replace an input. {remedy}")
        if not kind.may_replace(path):
            raise InputError(f"{path}: a file is there that is not {kind.name}. {remedy}")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{path}: cannot write in {folder} ({error.strerror}). Choose another place."
        ) from error


def check_output_folder(folder: Path) -> None:
    """Refuse a file, or a new folder with the name of a file that the user will have meant."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; name a folder.")
    if folder.suffix.lower() in _RESULT_SUFFIXES and not folder.exists():
        raise InputError(
            f"{folder}: a folder is written here, so leave out {folder.suffix}. `pixloop report "
            "FOLDER` makes a MAT file with --out, and figures with --figures and --format."
        )


def write_copies(copies: dict[Path, bytes], overwrite: bool = False) -> None:
    """Write files that the user may edit. If any that is there differs, none is written."""
    for path, content in copies.items():
        check_output(path, copy_of(path.name, path.suffix, content), overwrite=overwrite)
    for path, content in copies.items():
        write_atomic(path, content)
