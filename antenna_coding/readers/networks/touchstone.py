"""Touchstone 1 and 2.

The text is parsed here and not by scikit-rf, which misreads version 1 Y-parameters and cannot say
where a file is damaged. The tests compare the two on real exports.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from antenna_coding.antennas.multiport import MAX_SWITCHES
from antenna_coding.file_io.files import MEGABYTE
from antenna_coding.file_io.foreign import naming_foreign
from antenna_coding.file_io.text import plain_numbers, plain_signs, read_text
from antenna_coding.file_io.units import HERTZ
from antenna_coding.readers.networks import comments
from antenna_coding.readers.networks.network import STATED, UNKNOWN, USUAL, Network
from antenna_coding.readers.numbers import Span
from antenna_coding.support.array_types import Real
from antenna_coding.support.errors import InputError

LIMIT = 512 * MEGABYTE


@dataclass
class _Options:
    """The option line, whose words may come in any order."""

    hertz: float = 1e9
    kind: str = "s"
    form: str = "ma"
    ohms: tuple[float, ...] = ()

    @classmethod
    def of(cls, line: Span) -> "_Options":
        options, words = cls(), plain_numbers(line.text).lower().split()
        while words:
            word = words.pop(0)
            if word in HERTZ:
                options.hertz = HERTZ[word]
            elif word in ("s", "y", "z"):
                options.kind = word
            elif word in ("ma", "db", "ri"):
                options.form = word
            elif word == "r":
                ohms = []
                while words and re.fullmatch(r"\+?\d{1,9}\.?\d*(e[+-]?\d{1,3})?", words[0]):
                    ohms.append(float(words.pop(0)))
                options.ohms = tuple(ohms)
            else:
                raise line.error(
                    f"the option line has {word[:20]!r}. Export S, Y or Z parameters, with an "
                    "option line such as `# GHz S RI R 50`."
                )
        return options


def read_touchstone(path: Path) -> Network:
    """A Touchstone file. References in HFSS's or Sonnet's comments replace the option line's."""
    with naming_foreign(path):
        return _read(Span(path, plain_signs(read_text(path, LIMIT))))


def _read(whole: Span) -> Network:
    path, (commented, terminations) = whole.path, comments.take_terminations(whole)
    file = Span(path, re.sub(r"!.*", "", commented))
    option_lines, keywords, data = _structure(file)
    options = _Options.of(option_lines[0])
    comments.refuse_mixed_mode(path, commented[: comments.HEAD], "mixed-mode order" in keywords)
    ports = _port_count(path, keywords, data)
    shape = (
        keywords["matrix format"].text.strip().lower() if "matrix format" in keywords else "full"
    )
    if shape not in ("full", "lower", "upper"):
        raise keywords["matrix format"].error("[Matrix Format] must be Full, Lower or Upper.")
    table = _table(
        path, keywords, data, ports, ports**2 if shape == "full" else sum(range(ports + 1))
    )

    first, second = table[:, 1::2], table[:, 2::2]
    if options.form == "ri":
        values = first + 1j * second
    else:
        sizes = first if options.form == "ma" else 10 ** (first.clip(max=300) / 20)
        values = sizes * np.exp(1j * np.radians(second))
    if shape == "full":
        matrices = values.reshape(-1, ports, ports)
        order = keywords.get("two-port data order")
        if ports == 2 and (order is None or "21_12" in order.text):
            matrices = matrices.mT
    else:
        rows, columns = (np.tril_indices if shape == "lower" else np.triu_indices)(ports)
        matrices = np.empty((len(table), ports, ports), complex)
        matrices[:, rows, columns] = matrices[:, columns, rows] = values

    ohms = (
        keywords["reference"].numbers()
        if "reference" in keywords
        else np.array(options.ohms or [50])
    )
    if len(ohms) not in (1, ports) or not ((ohms > 1e-9) & (ohms < 1e9)).all():
        raise InputError(f"{path}: give one positive reference impedance, or one for each port.")
    ohms = np.broadcast_to(ohms, ports)
    if "version" not in keywords and options.kind != "s":  # version 1 normalises Z and Y
        scale = np.sqrt(np.outer(ohms, ohms))
        matrices = matrices * scale if options.kind == "z" else matrices / scale
    frequencies, head = table[:, 0] * options.hertz, commented[: comments.HEAD]
    waves = comments.stated_waves(head)
    stated = comments.hfss_references(Span(path, commented), len(table), ports)
    if terminations is not None:
        stated = comments.sonnet_references(path, terminations, frequencies, ports)
        waves = waves or "power"
    if stated is None and not options.ohms and re.search(r"(?i)not renormali", head):
        raise InputError(
            f"{path}: the data is not renormalised and the ports' impedances are not stated. "
            "Export it renormalised to 50 ohm, or with the Gamma and impedance comments."
        )
    references = np.broadcast_to(ohms + 0j, (len(table), ports)) if stated is None else stated
    return Network(
        path,
        options.kind,
        matrices,
        frequencies,
        references,
        waves or ("power" if stated is None else "traveling"),
        comments.labels(head, r"port ?\[(\d{1,4})\] *= *(.*\S)", ports),
        tuple(map(int, comments.labels(head, r"touchstone port (\d{1,4}) = \D*(\d{1,6})", ports))),
        STATED if waves else USUAL if comments.is_from_hfss(head) else UNKNOWN,
        comments.check_comments(head, references, stated is not None),
    )


def _structure(file: Span) -> tuple[list[Span], dict[str, Span], list[Span]]:
    """The option lines, what follows each keyword, and the stretches of network data."""
    option_lines, keywords, data = [], {}, []
    for mark, after in file.sections(r"#(.*)|\[([^\]\n]*)\]"):
        if mark[1] is not None:
            option_lines.append(file.part(*mark.span(1)))
            data.append(after)
        else:
            keywords[" ".join(mark[2].lower().split())] = after
    if not option_lines:
        raise InputError(
            f"{file.path}: not a Touchstone file (it has no option line such as `# GHz S RI R 50`),"
            " nor a .mat or .npz file. Name the network first and the patterns after it."
        )
    if "version" in keywords:
        if "network data" not in keywords:
            raise InputError(f"{file.path}: [Network Data] is missing. Export the file again.")
        data = [keywords["network data"]]
    elif keywords.keys() - {"end"}:
        raise InputError(f"{file.path}: it has version 2 keywords. Start it with [Version] 2.0.")
    return option_lines, keywords, data


def _port_count(path: Path, keywords: dict[str, Span], data: list[Span]) -> int:
    if "number of ports" in keywords:
        ports = keywords["number of ports"].numbers(1, "the number of ports")[0]
    elif suffix := re.search(r"(?i)\.[syz](\d+)p(\.\w+)?$", path.name):
        ports = int(suffix[1])
    else:  # only a line that starts with a frequency has an odd number of words
        counts = np.array([len(line.split()) for line in data[0].text.split("\n")])
        starts = [*np.flatnonzero(counts % 2), len(counts), len(counts)]
        ports = np.sqrt(counts[starts[0] : starts[1]].sum() // 2)
    if ports != int(ports) or not 1 <= ports <= MAX_SWITCHES + 1:
        raise InputError(
            f"{path}: the number of ports is unclear or over the limit of {MAX_SWITCHES + 1}. "
            "A version 1 file states it in its suffix, as .s4p does for four."
        )
    return int(ports)


def _table(
    path: Path, keywords: dict[str, Span], data: list[Span], ports: int, entries: int
) -> Real:
    """A row for each frequency: that frequency, and two numbers for each entry."""
    numbers, width = np.concatenate([span.numbers() for span in data]), 1 + 2 * entries
    if ports == 2 and "version" not in keywords:
        falls = np.flatnonzero(np.diff(numbers[::width]) <= 0)
        noise = re.search(r"(?m)^[ \t]*(\S+[ \t]+){4}\S+\s*\Z", data[-1].text[-500:])
        if noise and len(falls):  # noise parameters follow, five to a line
            numbers = numbers[: (falls[0] + 1) * width]
    frequencies = numbers[::width]
    stated = keywords.get("number of frequencies")
    count = stated.numbers(1, "the number of frequencies")[0] if stated else len(frequencies)
    if len(numbers) != count * width or not count:
        raise InputError(
            f"{path}: {len(numbers)} numbers do not fill {max(count, 1):g} frequencies of a "
            f"{ports}-port, at {width} each. The file is cut short, or its suffix names the "
            "wrong number of ports; export it again."
        )
    if frequencies[0] < 0 or (np.diff(frequencies) < 0).any():
        raise InputError(
            f"{path}: read as a {ports}-port, its frequencies do not rise. Check the number of "
            "ports in the suffix, or export it again."
        )
    return numbers.reshape(-1, width)
