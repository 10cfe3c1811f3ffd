"""Comments that change what a Touchstone file's numbers mean."""

import re
from pathlib import Path

import numpy as np

from antenna_coding.antennas.multiport import Check
from antenna_coding.antennas.physics_checks import FAILED, WARNING
from antenna_coding.file_io.text import plain_numbers
from antenna_coding.readers.numbers import Span
from antenna_coding.support.array_types import Complex, Real
from antenna_coding.support.errors import InputError

HEAD = 200_000
"""The characters in which a file describes itself."""
_HFSS_IMPEDANCES = re.compile(
    r"(?i)![ \t]*port impedance([-+.,\de \t!]*(?:\n\s*![ \t]*[-+.\d][-+.,\de \t]*)*)(?=\n|\Z)"
)
_SONNET = re.compile(
    r"(?im)^[ \t]*(?:!|#[^!\n]*?[ \t])[ \t]*(?P<all>(?P<word>f?term)(?=[ \t&]+[-+.\d\n])"
    r"(?P<values>(?:[^&\n]*&\s*)*.*))"
)
_REFERENCE = re.compile(
    r"(?i)(?:(?:ref(?:erence|\.)?|port|terminat\w+|normali[sz]\w+)[ _]*\[?\d*\]?[ _]*"
    r"(?:impedance|resistance)s?|\bz_?(?:0|o|ref)\b|renormali[sz]ed to)"
    r"[ \t:=(\[]*(?:ohms?[)\]: =]*)?(\d[-+.,;\dej \t]*)"
)
_MIXED_TERM = re.compile(r"(?i)(?<![a-z/\\])[syz]_?(?:d[dcs]|c[dcs]|s[dc])[_(\[]?\d[,_]? ?\d")
_SINGLE_ENDED = "Export single-ended parameters, with a port for the feed and for each switch."


def take_terminations(file: Span) -> tuple[str, Real | None]:
    """The text without Sonnet's TERM or FTERM, and R, X, L and C (ports, 4) from it.

    The list goes on after a `&` in a line that has no `!`, where it would be taken for data.
    """
    found = [
        match
        for match in _SONNET.finditer(file.whole[:HEAD])
        if not re.search(r"(?i)[a-z]{2}", match["values"]) or match["values"].count(".") > 1
    ]
    if not found:
        return file.whole, None
    match, (start, end) = found[0], found[0].span("all")
    width = 4 if match["word"].lower() == "fterm" else 2
    lines_above = "\n" * file.whole.count("\n", 0, start)
    values = Span(file.path, f"{lines_above}{re.sub('[&!]', ' ', match['values'])}\n").numbers()
    if len(found) > 1 or len(values) % width or not len(values):
        each = "R, X, L and C" if width == 4 else "R and X"
        raise file.part(start).error(
            f"expected one {match['word']} with {each} for each port. Export it again for 50 ohm."
        )
    rest = file.whole[:start] + "\n" * match["all"].count("\n") + file.whole[end:]
    return rest, np.pad(values.reshape(-1, width), ((0, 0), (0, 4 - width)))


def sonnet_references(path: Path, terminations: Real, hertz: Real, ports: int) -> Complex:
    """Impedances (F, N) of R + jX and L henries in series, with C farads across them."""
    r, x, henries, farads = terminations.T
    if len(r) != ports or (r < 1e-9).any():
        raise InputError(
            f"{path}: its TERM or FTERM line must give each of the {ports} ports a positive "
            "resistance. Export it again, renormalised to 50 ohm."
        )
    if (abs(henries) > 1e-4).any() or (abs(farads) > 1e-6).any():
        raise InputError(
            f"{path}: L and C in its FTERM line are too large for henries and farads. "
            "Export it again, renormalised to 50 ohm."
        )
    omega = 2 * np.pi * hertz[:, None]
    return np.asarray(1 / (1 / (r + 1j * (x + omega * henries)) + 1j * omega * farads))


def hfss_references(file: Span, count: int, ports: int) -> Complex | None:
    """HFSS follows each frequency with the ports' impedances, or with a matrix of them."""
    blocks = _HFSS_IMPEDANCES.findall(file.whole)
    rows = [Span(file.path, block.replace("!", " ") + "\n").numbers() for block in blocks]
    rows = [row for row in rows if len(row)]
    if not rows and not re.search(
        r"(?i)\d\s*![ \t]*port impedance *[-+.\d]+[ \t]+[-+.\d]", file.whole
    ):
        return None
    if len(rows) != count or {len(row) for row in rows} not in ({2 * ports}, {2 * ports**2}):
        raise InputError(
            f"{file.path}: the Port Impedance comments do not give {ports} impedances for each of "
            f"{count} frequencies. Export it again, renormalised to 50 ohm."
        )
    values = np.array(rows).view(complex)
    if values.shape[1] == ports:
        return values
    matrices = values.reshape(count, ports, ports)
    if abs(matrices * (1 - np.eye(ports))).max() > 1e-3 * abs(matrices).max():
        raise InputError(
            f"{file.path}: the Port Impedance comments couple the terminals. "
            "Export it again, renormalised to 50 ohm."
        )
    return matrices.diagonal(axis1=1, axis2=2)


def stated_waves(head: str) -> str | None:
    """The definition of S that a comment names."""
    words = r"(power|pseudo|travell?ing)(?:[- ]?waves?\b| definition)"
    found = re.findall(rf"(?im)!.*?\b(?:{words}|s_def\W+(power|pseudo|travell?ing))", head)
    kinds = {"".join(pair).lower().replace("ll", "l") for pair in found}
    unsure = re.search(rf"(?i)!.*\b(?:not?|antenna|project|design|file:)\b.*{words}", head)
    unsure = unsure or re.search(r"(?i)travell?ing[- ]?wave[ _-](?:antenna|array|feed)", head)
    return kinds.pop() if len(kinds) == 1 and not unsure else None


def is_from_hfss(head: str) -> bool:
    """Whether the comments are HFSS's own, and not only borrowed for their port impedances."""
    return bool(re.search(r"(?i)!.*\b(hfss|ansys|ansoft|aedt)\b|![ \t]*gamma\b", head))


def labels(head: str, comment: str, ports: int) -> tuple[str, ...]:
    """What comments of one form say of each port, if they tell all the ports apart."""
    found = {int(n): label for n, label in re.findall(rf"(?i)! *{comment}", head)}
    whole = found.keys() == set(range(1, ports + 1)) and len(set(found.values())) == ports
    return tuple(found[port] for port in sorted(found)) if whole else ()


def refuse_mixed_mode(path: Path, head: str, keyword: bool) -> None:
    """Differential and common modes are no ports that a switch could be put across."""
    terms = _MIXED_TERM.findall(_comments(head))
    kinds = sorted({re.sub(r"[^A-Za-z]", "", term).capitalize() for term in terms})
    if keyword or len(terms) > 1:
        why = "" if keyword else f": its comments name {', '.join(kinds)} terms"
        raise InputError(f"{path}: the network is mixed-mode{why}. {_SINGLE_ENDED}")


def check_comments(head: str, references: Complex, from_comments: bool) -> tuple[Check, ...]:
    """Comments that are not followed, and that cast doubt on how the file is read."""
    lines = [line.strip() for line in _comments(head).split("\n")]
    modes = r"(?i)balanced topology|mixed[- ]mode|= *comm(?:on)?[ _]?\d*$|differential (port|pair)"
    for line in lines:
        if re.search(modes, line) and not re.search(r"(?i)single|\bnot?\b|[\\/]\w+[\\/]", line):
            detail = f"`{line[:80]}` suggests a mixed-mode network. {_SINGLE_ENDED[:-1]}"
            return (Check("comments", FAILED, detail),)
    if from_comments:
        return ()
    for line in lines:
        stated = [value for text in _REFERENCE.findall(line) for value in _resistances(text)]
        other = any(abs(references[0].real - value).min() > 0.01 * value for value in stated)
        if other or re.search(r"(?i)not renormali", line):
            detail = (
                f"`{line[:80]}` is not followed, and the references are those of the option "
                "line; if they are wrong, export the network renormalised to 50 ohm"
            )
            return (Check("comments", WARNING, detail),)
    return ()


def _comments(head: str) -> str:
    return "\n".join(re.findall(r"!(.*)", head))


def _resistances(text: str) -> list[float]:
    """The positive numbers in a list of impedances, less any that are marked as imaginary."""
    words = plain_numbers(re.sub(r"[-+] *(j[\d.]+|[\d.]+j)", " ", text)).split()
    return [float(w) for w in words if re.fullmatch(r"\d{1,6}(\.\d*)?", w) and float(w) > 0]
