import itertools

import numpy as np
import pytest
from plain_models import loaded_currents
from scipy.io import savemat
from solver_exports import DIPOLES, HERTZ, Z, grid, save_v73
from support import FIXTURES, complex_normal

from antenna_coding.antennas.antenna_file import DATA, load_antenna
from antenna_coding.antennas.beamspace import N_EFF_ERROR, Beamspace
from antenna_coding.antennas.multiport import (
    FREE_SPACE_OHM,
    Antenna,
    FarField,
    format_coder,
    parse_coder,
)
from antenna_coding.antennas.sphere import solid_angles
from antenna_coding.antennas.summary import summarize, summarize_coder
from antenna_coding.antennas.switches import PRESETS
from antenna_coding.file_io.units import parse_drive, parse_frequency
from antenna_coding.support.errors import InputError

CODERS = np.array(list(itertools.product((0, 1), repeat=3)), np.uint8)
SPHERE = grid(np.arange(0, 181, 2), np.arange(0, 360, 10))
FAR_FIELD = FarField(SPHERE, DIPOLES.open_circuit(SPHERE), solid_angles(SPHERE))
EOC = DIPOLES.open_circuit(grid([90], np.arange(0, 360, 10))).reshape(-1, 4)


def test_currents_impedance_and_pattern_equal_a_solve_with_loads():
    antenna = load_antenna()
    coders = np.r_[antenna.probe_coders(10), [[0] * 39, [1] * 39]].reshape(3, 4, 39)
    found = antenna.currents(coders), antenna.input_impedance(coders), antenna.pattern(coders)
    for place in np.ndindex(3, 4):
        currents = loaded_currents(antenna.z, coders[place])
        field = antenna.eoc @ currents / currents[0]
        expected = currents / currents[0], 20 / currents[0] - 50, field / np.linalg.norm(field)
        for ours, theirs in zip(found, expected, strict=True):
            np.testing.assert_allclose(ours[place], theirs, rtol=1e-5, atol=1e-6)


def test_a_short_dipole_has_a_gain_of_one_and_a_half_less_its_mismatch():
    figures = summarize_coder(Antenna(Z, EOC, far_field=FAR_FIELD), CODERS[-1])
    accepted = 1 - abs((Z[0, 0] - 50) / (Z[0, 0] + 50)) ** 2
    assert figures["accepted_share"] == pytest.approx(accepted)
    assert figures["s11_db"] == pytest.approx(10 * np.log10(1 - accepted))
    assert figures["total_efficiency"] == pytest.approx(accepted, rel=1e-3)
    assert 10 ** (figures["peak_realized_gain_dbi"] / 10) == pytest.approx(1.5 * accepted, rel=1e-4)


def test_a_real_switch_needs_a_frequency():
    with pytest.raises(InputError, match="no frequency"):
        Beamspace.of(Antenna(Z, EOC), switch=PRESETS["smp1340"])


def test_the_beamspace_keeps_the_channel_and_n_eff_is_the_fewest_that_do():
    antenna, rng = load_antenna(), np.random.default_rng(0)
    coders, channel = rng.integers(2, size=(400, 39)), complex_normal(rng, 144, 4)
    exact, patterns = Beamspace.of(antenna), antenna.pattern(coders)
    found = exact.patterns(coders) @ exact.project(channel)
    np.testing.assert_allclose(found, patterns @ channel, atol=3e-3)
    energies = np.linalg.svd(patterns, compute_uv=False) ** 2 / len(coders)
    n_eff = summarize(antenna)["n_eff"]
    assert energies[n_eff:].sum() < N_EFF_ERROR < energies[n_eff - 1 :].sum()


def test_radiation_resistance_is_that_of_the_closed_form():
    np.testing.assert_allclose(FAR_FIELD.radiation_resistance(), Z.real, atol=0.01)
    centres = grid(np.arange(2.5, 180, 5), np.arange(5, 360, 10))
    power = (abs(DIPOLES.open_circuit(centres)[..., 0]) ** 2).sum(axis=0) @ solid_angles(centres)
    assert power / FREE_SPACE_OHM == pytest.approx(Z[0, 0].real, rel=1e-3)


def test_coders_and_quantities_as_typed():
    assert format_coder(parse_coder(" 0110\n", 4)) == "0110"
    assert [parse_frequency(t) for t in ("2.4GHz", "2,4 ghz", "2400MHz", "2.4e9")] == [2.4e9] * 4
    assert [parse_drive(t) for t in ("30dBm", "500 mW", "2v")] == [(1, "W"), (0.5, "W"), (2, "V")]
    for text in ("011", "0120", ""):
        with pytest.raises(InputError, match="exactly 4"):
            parse_coder(text, 4)
    for text in ("2.4", "-1GHz", "2.4 G", "2,400MHz", "fast", "1e999Hz"):
        with pytest.raises(InputError, match="--frequency"):
            parse_frequency(text)


@pytest.mark.parametrize("save", [savemat, save_v73, lambda path, arrays: np.savez(path, **arrays)])
@pytest.mark.parametrize(("switches", "rows"), [(1, 1), (3, 4), (5, 7), (150, 20)])
def test_any_number_of_switches_and_angles(tmp_path, save, switches, rows):
    rng, path = np.random.default_rng(0), tmp_path / "mine.npz"
    z = complex_normal(rng, switches + 1, switches + 1) + 40 * np.eye(switches + 1)
    eoc = complex_normal(rng, rows, switches + 1)
    save(
        path,
        {"z": z, "EOC": eoc if rows == 4 else eoc.T, "frequency_hz": 5e9, "format_version": 1.0},
    )
    antenna = load_antenna(path)
    assert (antenna.name, antenna.switches, antenna.frequency_hz) == ("mine", switches, 5e9)
    np.testing.assert_array_equal(antenna.z, z)
    np.testing.assert_array_equal(antenna.eoc, eoc)
    assert 1 <= summarize(antenna)["n_eff"] <= min(rows, switches + 1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"Z": None}, r"no variable Z.*Eoc \(144 x 40\)"),
        ({"Z": np.ones((40, 39))}, "Z is 40 x 39"),
        ({"Z": np.ones((40, 40, 3))}, "several frequencies"),
        ({"Z": np.full((40, 40), np.nan)}, "finite"),
        ({"Z": np.full((40, 40), "a")}, "finite"),
        ({"Z": np.zeros((40, 40))}, "singular"),
        ({"Z": -50 * np.eye(40)}, "negative resistance"),
        ({"Eoc": np.ones((144, 39))}, "Eoc is 144 x 39"),
        ({"Eoc": np.zeros((144, 40))}, "Eoc are zero"),
        ({"format_version": 3}, "upgrade pixloop"),
        ({"format_version": [1, 1]}, "format version"),
        ({"frequency_hz": -1}, "frequency_hz"),
        ({"frequency_hz": "high"}, "frequency_hz"),
        ({"name": 3}, "name"),
        ({"directions": np.ones((71, 2))}, "directions"),
        ({"layout": np.ones(40)}, "layout"),
        ({"far_directions": None}, "go together"),
        ({"far_field": np.ones((2, 5, 40), complex)}, "far_field"),
        ({"far_solid_angles": -np.ones(2664)}, "far_solid_angles"),
        ({"import_checks": ["a", "b"]}, "import_checks"),
    ],
)
def test_a_damaged_antenna_file_names_the_field(tmp_path, change, cause):
    with np.load(DATA / "antenna.npz") as file:
        arrays = {name: value for name, value in {**file, **change}.items() if value is not None}
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=rf"a\.npz: .*{cause}"):
        load_antenna(tmp_path / "a.npz")


def test_a_stored_version_1_file_still_opens():
    antenna = load_antenna(FIXTURES / "antenna-v1.npz")
    figures = summarize_coder(antenna, parse_coder("111", 3))
    assert (antenna.name, antenna.frequency_hz, antenna.eoc.shape) == ("dipoles", HERTZ, (24, 4))
    assert figures["input_impedance"][0] == pytest.approx(40)
    assert figures["total_efficiency"] == pytest.approx(figures["accepted_share"], rel=0.01)
    assert antenna.import_checks[0][:2] == ("grid", "ok")
