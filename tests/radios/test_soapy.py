"""Runs through the real SoapySDR library, on the one device that `loopback.cpp` offers."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from air_support import CONFIGS, columns, run, scenario
from support import need

from antenna_coding.support.errors import InputError
from controller.errors import DeviceError
from controller.radios.streams import soapy_library
from pixloop.api.replaying import replay
from sim.air.check import check_radio

DEVICE = "driver=pixloop_loopback"
KEYS = {"radio.kind": "soapy", "radio.device": DEVICE, "radio.tx_gain_db": 30, "boards.urls": []}
KEYS |= {"link.slot_ms": 40, "link.symbols": 300, "radio.samples_per_symbol": 4, "link.slots": 40}
KEYS |= {"radio.latency_ms": 340, "radio.lead_ms": 100, "radio.baseline_every": 0}
# A break in the stream can pass for motion for a hundred slots, and that is not under test here.
STILL = {"precoder.kind": "rzf", "estimator.knows_speed": True, "channel.speed_kmh": 0}


@pytest.fixture(scope="module")
def loopback(tmp_path_factory):
    """The only module that the library will find."""
    need("g++")
    if not Path("/usr/include/SoapySDR").is_dir():
        pytest.skip("not installed: libsoapysdr-dev")
    folder, source = tmp_path_factory.mktemp("soapy"), Path(__file__).with_name("loopback.cpp")
    build = ["g++", "-shared", "-fPIC", source, "-lSoapySDR", "-o", folder / "libloopback.so"]
    subprocess.run(build, check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOAPY_SDR_ROOT", str(folder))
        patch.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder))
        yield


def soapy(keys, folder=None, **options):
    return run(KEYS | keys, folder, "usrp.toml", **options)


def late_sinr_db(folder):
    return np.nanmedian(columns(folder)["sinr_db_1"][-20:])


# Half the amplitude of -15 dBFS, over noise of 5e-5 in a quarter of the band.
ALONE_DB = 10 * np.log10(0.25 * 10**-1.5 / (5e-5 / 4))


@pytest.mark.slow
def test_a_timed_radio_is_set_up_as_the_scenario_says_and_its_run_replays(loopback, tmp_path):
    keys = {"radio.device": f"{DEVICE},log={tmp_path}/log", "radio.rx_gain_db": 27.0}
    keys |= {"radio.frequency_hz": 2.45e9, "radio.rx_offset_hz": 500.0, "radio.lo_offset_hz": 2e6}
    keys |= {"radio.rx_antenna": "B", "radio.rx_stream_args": "bufflen=4096"}
    summary = soapy(keys, tmp_path / "run", record=True)
    assert summary["radio_timed"] and summary["radio_overflows"] == summary["lost_samples"] == [
        0,
        0,
    ]
    assert summary["frequency_offset_hz"] == pytest.approx([-500, -500], abs=5)
    assert summary["tx_skew_samples"] == [0, pytest.approx(0, abs=0.05)]
    assert late_sinr_db(tmp_path / "run") == pytest.approx(ALONE_DB - 6, abs=1)
    assert set((tmp_path / "log").read_text().splitlines()) >= {
        *("tx1 frequency 2450000000.000000", "rx1 frequency 2450000500.000000"),
        *("tx0 offset 2000000.0", "tx1 gain 30.000000", "rx0 gain 27.000000", "rx1 agc 0"),
        *("rx1 antenna B", "rx0 bufflen 4096", "tx0 closed 1", "rx0 closed 1"),
    }
    again = replay(tmp_path / "run")
    assert (again["decisions_changed"], again["sum_rate"]) == (0, summary["sum_rate"])


@pytest.mark.slow
@pytest.mark.parametrize("quiet", [0, 1])
def test_late_writes_cost_only_slots(loopback, quiet, tmp_path):
    device = f"{DEVICE},quiet={quiet},stall_at=2.2"
    summary = soapy({"radio.device": device, "link.slots": 100, **STILL}, tmp_path)
    assert summary["radio_late_writes"] + summary["stream_gaps"][0] >= 1
    assert (summary["dropped_samples"] > 0) == (quiet and summary["radio_late_writes"] > 0)
    assert summary["lost_slots"] < 45 and summary["round_trip_ms"] > 0
    assert late_sinr_db(tmp_path) == pytest.approx(ALONE_DB - 3, abs=2)


@pytest.mark.slow
def test_an_overflow_is_counted_in_samples_and_costs_only_slots(loopback, tmp_path):
    summary = soapy(
        {"radio.device": f"{DEVICE},overflow_at=2.2", "link.slots": 70, **STILL}, tmp_path
    )
    assert (summary["radio_overflows"], summary["lost_samples"]) == ([1, 1], [123, 123])
    assert summary["lost_slots"] < 25
    assert late_sinr_db(tmp_path) == pytest.approx(ALONE_DB - 3, abs=2)


@pytest.mark.slow
def test_the_smallest_testbed_runs_on_two_radios_with_no_clock(loopback, tmp_path):
    keys = {"radio.device": f"{DEVICE},timed=0,tx=1,rx=0", "radio.rx_gain_db": 30}
    keys |= {"radio.rx_devices": [f"{DEVICE},timed=0,tx=0,rx=1,mtu=2048"], "boards.urls": []}
    keys |= {"radio.tx_gain_db": 30, "link.slots": 30, "radio.latency_ms": 400}
    keys |= {
        "link.slot_ms": 40,
        "link.symbols": 250,
        "radio.max_offset_hz": 500,
        "radio.guard_symbols": 2,
    }
    summary = run(keys | {"radio.shift_hz": 1e4}, tmp_path, "small.toml")
    assert not summary["radio_timed"]
    assert late_sinr_db(tmp_path) == pytest.approx(ALONE_DB + 3, abs=1)
    assert summary["round_trip_ms_p99"] > 25  # the receiver's buffer is 41 ms


@pytest.mark.slow
def test_a_radio_that_fails_ends_the_run_and_keeps_its_slots(loopback, tmp_path):
    with pytest.raises(DeviceError, match="receiving failed"):
        soapy({"radio.device": f"{DEVICE},fail_at=3", "link.slots": 5000}, tmp_path)
    assert len(columns(tmp_path)["slot"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"radio.device": f"{DEVICE},tx=1"}, "has 1 transmit channels"),
        ({"radio.rx_channels": [0, 2]}, "needs channel 2"),
        ({"radio.rx_channels": [1, 1]}, "a channel twice"),
        ({"radio.tx_channels": [1]}, "1 channels for 2 transmit antennas"),
        ({"radio.rx_devices": [DEVICE] * 3}, "3 devices for 2 users"),
        ({"radio.device": f"{DEVICE},duplex=0"}, "cannot send and receive at once"),
        ({"link.symbols": 40_000}, "cannot sample at 4000000 S/s, and stays at 2000000"),
        ({"radio.frequency_hz": 7e9}, "cannot tune to 7000 MHz"),
        ({"radio.rx_gain_db": [10, 70]}, "takes 0 to 60"),
        ({"radio.tx_antenna": "C"}, "refused radio.tx_antenna: no such port"),
        ({"radio.device": f"{DEVICE},absent=1"}, r"did not open \(it is not plugged in\)"),
    ],
)
def test_what_a_radio_cannot_do_is_named(loopback, keys, message):
    with pytest.raises((InputError, DeviceError), match=message):
        soapy(keys)


@pytest.mark.parametrize(
    "keys",
    [{"radio.device": name} for name in (None, "", "serial=1", "driver=", "rtlsdr")]
    + [{"radio.rx_devices": ["serial=2"]}],
)
def test_the_library_is_not_reached_until_every_radio_is_named(keys, monkeypatch):
    monkeypatch.setattr(soapy_library, "_library", lambda: pytest.fail("it was loaded"))
    with pytest.raises(InputError, match="does not search for radios"):
        soapy(keys)


def test_no_shipped_scenario_names_a_device():
    lines = [line for path in CONFIGS.glob("*.toml") for line in path.read_text().splitlines()]
    assert not [line for line in lines if "driver=" in line.partition("#")[0]]


@pytest.mark.parametrize("gain", ["normalized", "realized"])
def test_unit_norm_patterns_on_a_real_radio_get_a_warning(gain, caplog):
    with pytest.raises(InputError, match="does not search for radios"):
        soapy({"antenna.gain": gain, "radio.device": None})
    assert ('Use "realized"' in caplog.text) == (gain == "normalized")


@pytest.mark.slow
def test_the_check_measures_the_loopback_and_advises_in_its_own_keys(loopback):
    keys = KEYS | {"radio.device": f"{DEVICE},crosstalk=0", "radio.rx_offset_hz": [2e3, 2e3]}
    summary = check_radio(scenario(keys | {"radio.latency_ms": 1000}, "usrp.toml")).summary()
    assert summary["faults"] == ["carrier_offset"]
    assert summary["keys"]["radio.rx_offset_hz"] == pytest.approx([0, 0], abs=1)
    assert summary["snr_db"] == pytest.approx([ALONE_DB - 3] * 2, abs=0.3)
    assert summary["round_trip_ms_p50"] > 100  # the lead
