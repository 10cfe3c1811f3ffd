"""The receiver on a fixed matrix with plain noise, where closed forms hold."""

import numpy as np
import pytest
from air_support import layout
from scipy.stats import norm
from support import complex_normal

from controller.errors import DeviceError
from controller.messages import Command
from controller.radios import testbed
from controller.radios.receiver.preamble import preambles_of
from controller.radios.receiver.reception import ReceiverSettings

LEVEL = 0.1


class Cable:
    """A `SampleStream` through `matrix`, with a carrier offset and a walk of phase."""

    def __init__(self, form, matrix, noise, offset=0.0, walk=0.0):
        self.matrix, self.offset, self.walk = matrix, offset, walk
        self.spread = LEVEL * (noise * form.samples_per_symbol) ** 0.5
        self.rng, self.phase = np.random.default_rng(0), 0.0
        self.waiting = [np.zeros(0, np.complex64)] * len(matrix)
        self.send(np.zeros((1234, matrix.shape[1])))

    def send(self, samples):
        steps = 2 * np.pi * self.offset + self.walk * self.rng.standard_normal(len(samples))
        phases = self.phase + steps.cumsum()
        self.phase = phases[-1]
        heard = self.matrix @ samples.T * np.exp(1j * phases)
        heard += self.spread * complex_normal(self.rng, *heard.shape)
        pairs = zip(self.waiting, heard, strict=True)
        self.waiting = [np.r_[old, new].astype(np.complex64) for old, new in pairs]

    def receive(self, user, count):
        assert count <= len(self.waiting[user]), "a stream in lock step would hang here"
        samples, self.waiting[user] = np.split(self.waiting[user], [count])
        return samples


def hear(form, cable, precoder, slots, noise=0.01, meddle=lambda slot: None):
    settings = ReceiverSettings(3, (abs(cable.offset) + 0.002) * form.sample_rate, 0.98, noise)
    switching = testbed.Switching({}, 0.0, 0, 5)
    link = testbed.Testbed(form, cable, switching, settings, LEVEL, np.random.default_rng(0))
    link.start()
    states, heard = np.tile([0, 1, 2, 3, 3], (form.users, 1)), []
    for slot in range(slots + 2):
        if slot < slots:
            meddle(slot)
            link.send(Command(slot, states, precoder, precoder.T, np.ones(form.users)))
        if slot >= 2:
            heard.append(link.receive()[1])
    return heard, link.receiver.summary()


def gray_qam_ber(order, snr):
    """Exact, from the chance of each decision on one axis."""
    ranks = np.arange(round(order**0.5))
    edges = np.r_[-np.inf, ranks[1:] - 0.5, np.inf]
    chances = np.diff(norm.cdf(edges - ranks[:, None], scale=((order - 1) / 12 / snr) ** 0.5))
    gray = ranks ^ (ranks >> 1)
    return (chances * np.bitwise_count(gray[:, None] ^ gray)).mean(axis=0).sum() / np.log2(
        len(ranks)
    )


@pytest.mark.parametrize(
    ("qam", "snr_db"), [(4, 6), (4, 9), (16, 13), (16, 16), (64, 20), (256, 27)]
)
def test_bit_error_rate_evm_and_sinr_in_plain_noise_match_theory(qam, snr_db):
    form, snr = layout(1, 1, qam), 10 ** (snr_db / 10)
    cable = Cable(form, np.array([[1j]]), 1 / snr, offset=0.005)
    heard, summary = hear(form, cable, np.ones((1, 1), complex), 200)
    sinr, evm, errors, bits = np.array([each.quality[0] for each in heard]).T
    rate, chance = errors.sum() / bits.sum(), 3 / errors.sum() ** 0.5
    print(f"{qam}-QAM, {snr_db} dB: {rate:.3g} against {gray_qam_ber(qam, snr):.3g}")
    # Estimating the gain and the timing may cost 0.1 dB.
    assert (
        gray_qam_ber(qam, snr) * (1 - chance) < rate < gray_qam_ber(qam, snr / 1.023) * (1 + chance)
    )
    assert 10 * np.log10(sinr.mean()) == pytest.approx(snr_db, abs=0.1)
    assert evm.mean() == pytest.approx(snr**-0.5, rel=0.03)
    assert summary["noise_dbfs"][0] == pytest.approx(-20 - snr_db, abs=0.3)


@pytest.mark.parametrize(("step", "offset"), [(4, -0.093), (2, 0.02), (8, 0.0)])
def test_rows_and_sinr_with_interference_are_those_of_the_matrix(step, offset):
    form, rng = layout(2, 3, samples_per_symbol=step), np.random.default_rng(1)
    matrix, precoder = complex_normal(rng, 2, 3), complex_normal(rng, 3, 2)
    precoder = np.linalg.pinv(matrix) + 0.1 * precoder
    precoder /= np.linalg.norm(precoder)
    heard, summary = hear(form, Cable(form, matrix, 0.01, offset / step), precoder, 100)
    gains = abs(matrix @ precoder) ** 2
    sinr = gains.diagonal() / (0.01 + gains.sum(axis=1) - gains.diagonal())
    measured = np.mean([[quality.sinr for quality in each.quality] for each in heard], axis=0)
    np.testing.assert_allclose(measured, sinr, rtol=0.03)
    assert summary["frequency_offset_hz"] == pytest.approx([offset / form.symbol_s] * 2, abs=0.2)

    pilots = np.array([each.rows[:, 1:] for each in heard])
    mean = pilots.mean(axis=(0, 2))
    turn = np.exp(1j * np.angle((mean * matrix.conj()).sum(axis=1, keepdims=True)))
    np.testing.assert_allclose(mean, matrix * turn, rtol=0.05, atol=0.02)
    assert np.var(pilots - mean[:, None]) == pytest.approx(0.01, rel=0.25)


def test_the_phase_is_continuous_through_phase_noise_and_lost_samples():
    form, matrix = layout(), complex_normal(np.random.default_rng(2), 2, 2)
    cable = Cable(form, matrix, 1e-3, 0.005, walk=0.2 / 4000**0.5)

    def lose(slot):
        if slot == 50:
            cable.waiting = [np.delete(each, range(6000, 6333)) for each in cable.waiting]

    heard, summary = hear(form, cable, np.eye(2, dtype=complex) / 2**0.5, 100, meddle=lose)
    rows = np.array([each.rows[:, 0] for each in heard if each.usable.all()])
    assert len(rows) >= 98
    assert summary["lost_samples"] == [333, 333]
    # Left alone, the phase would wander by 2 rad.
    assert abs(np.angle((rows * rows[0].conj()).sum(axis=2))).max() < 0.2


def test_a_whole_lost_frame_is_told_by_its_number():
    form = layout()
    cable = Cable(form, np.eye(2), 0.01)

    def lose(slot):
        if slot == 10:
            cable.waiting = [each[:-4000] for each in cable.waiting]

    heard, summary = hear(form, cable, np.eye(2, dtype=complex) / 2**0.5, 20, meddle=lose)
    assert summary["lost_samples"] == [4000, 4000]
    assert [slot for slot, each in enumerate(heard) if not each.found.any()] == [9]
    assert min(each.quality[0].sinr for each in heard[10:]) > 30


@pytest.mark.parametrize("snr_db", [10, 25])
def test_short_frames_of_two_streams_never_unsettle_the_frequency(snr_db):
    form, noise = layout(symbols=170), 10 ** (-snr_db / 10) / 2
    cable = Cable(form, np.array([[1, 0.1], [0.1, 1]]), noise, 0.001)
    heard, _ = hear(form, cable, np.eye(2, dtype=complex) / 2**0.5, 600)
    rows = np.array([each.rows[[0, 1], :, [0, 1]] for each in heard[40:]])
    assert all(each.usable.all() for each in heard[40:])
    # A cycle too many in a frame would turn the last pilot against the first.
    assert abs(np.angle(rows[..., -1] / rows[..., 0])).max() < 0.15 + 4 * (noise / 2) ** 0.5


class RunningCable(Cable):
    """As a real receiver, it goes on while nothing is sent."""

    def receive(self, user, count):
        if (short := count - len(self.waiting[user])) > 0:
            self.send(np.zeros((short, self.matrix.shape[1])))
        return super().receive(user, count)


@pytest.mark.parametrize(("lasts", "most_lost"), [(False, 2), (True, 30)])
def test_after_a_blackout_the_frequency_follows_a_step_but_no_single_frame(lasts, most_lost):
    form = layout(1, 1)
    cable, step = RunningCable(form, np.eye(1), 0.03, 0.005), preambles_of(form).spacing

    def meddle(slot):
        cable.matrix = np.eye(1) * (not 20 <= slot < 28)
        cable.offset = 0.005 + step * (slot >= 28 if lasts else slot == 28)
        if slot == 28:
            cable.waiting = [each[:-333] for each in cable.waiting]

    heard, summary = hear(form, cable, np.ones((1, 1), complex), 80, meddle=meddle)
    assert sum(not each.quality[0].sinr > 20 for each in heard[28:]) <= most_lost
    found = summary["frequency_offset_hz"][0] / form.sample_rate
    assert found == pytest.approx(cable.offset, abs=0.01 * step)


def test_samples_that_are_not_numbers_cost_one_slot():
    form = layout(1, 1)
    cable = Cable(form, np.eye(1), 0.01)

    def spoil(slot):
        if slot == 5:
            cable.waiting[0][-2000:-1000] = np.nan

    heard, _ = hear(form, cable, np.ones((1, 1), complex), 12, meddle=spoil)
    assert [slot for slot, each in enumerate(heard) if each.quality[0].sinr < 60] == [4]


def test_noise_alone_is_never_taken_for_a_frame():
    form = layout(1, 1, symbols=240, samples_per_symbol=2)
    with pytest.raises(DeviceError, match="user 1 heard no preamble in 400 frames"):
        hear(form, Cable(form, np.zeros((1, 1)), 0.01), np.ones((1, 1), complex), 1)
