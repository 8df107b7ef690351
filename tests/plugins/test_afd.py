import numpy as np
import pytest

import benchecg
from benchecg_afd import afd
from benchecg_afd.decomposition import analytic, basis, decompose, instantaneous_frequency

RADII = np.linspace(0, 0.95, 20)
FINE = 2 * np.pi * np.arange(4096) / 4096


@pytest.fixture(scope="module")
def sample():
    record, beats = benchecg.load_record("syn01", "synthetic:minutes=1")
    rows = benchecg.signal.windows(record.lead(), beats.samples[:12], 360, before=100 / 360, after=200 / 360)
    return rows, *decompose(rows, 10, RADII)


def on_circle(beat):
    return np.polyval(analytic(beat)[::-1], np.exp(1j * FINE))


def test_the_analytic_signal_gives_the_beat_back(sample):
    taylor = analytic(sample[0][0])
    np.testing.assert_allclose(
        2 * np.fft.ifft(taylor, 300, norm="forward").real - taylor[0].real, sample[0][0], atol=1e-12
    )


def test_the_basis_is_orthonormal(sample):
    functions = basis(sample[1][0], FINE)
    np.testing.assert_allclose(functions @ functions.conj().T / len(FINE), np.eye(10), atol=1e-9)


def test_residual_energy_falls_by_each_coefficient(sample):
    for beat, poles, coefficients in zip(*sample, strict=True):
        residuals = on_circle(beat) - np.cumsum(coefficients[:, None] * basis(poles, FINE), axis=0)
        energy = np.mean(np.abs(residuals) ** 2, axis=1)
        np.testing.assert_allclose(-np.diff(energy), np.abs(coefficients[1:]) ** 2, atol=1e-12)
        assert (np.diff(energy) < 0).all() and energy[-1] < 0.15 * energy[0]


def test_each_pole_is_the_maximal_selection(sample):
    z, dictionary = np.exp(1j * FINE[::4]), np.outer(RADII, np.exp(2j * np.pi * np.arange(300) / 300)).reshape(-1, 1)
    evaluators = np.sqrt(1 - np.abs(dictionary) ** 2) / (1 - dictionary.conj() * z)
    remainder = on_circle(sample[0][0])[::4]
    for level, pole in enumerate(sample[1][0]):
        products = evaluators.conj() @ remainder / len(z)
        best = np.abs(products).argmax() if level else 0
        assert dictionary[best, 0] == pytest.approx(pole)
        remainder = (remainder - products[best] * evaluators[best]) * (1 - pole.conj() * z) / (z - pole)


def test_planted_poles_are_recovered():
    planted = np.array([0, 0.8 * np.exp(2j * np.pi / 3), 0.6 * np.exp(2j * np.pi * 0.8)])
    weights = np.array([0, 1, 0.005j])
    beat = 2 * (weights @ basis(planted, 2 * np.pi * np.arange(300) / 300)).real
    poles, coefficients = decompose(beat[None], 3, RADII)
    np.testing.assert_allclose(poles[0], planted, atol=1e-12)
    np.testing.assert_allclose(coefficients[0], weights, atol=1e-9)


@pytest.mark.parametrize("angle", [0.3, 2 * np.pi / 3, 5.0])
def test_the_frequency_is_the_derivative_of_the_phase(sample, angle):
    values = basis(sample[1], np.array([angle - 1e-6, angle + 1e-6]))
    np.testing.assert_allclose(
        instantaneous_frequency(sample[1], angle), np.angle(values[..., 1] / values[..., 0]) / 2e-6, atol=1e-5
    )


def test_the_nineteen_features_of_each_lead():
    record, beats = benchecg.load_record("syn01", "synthetic:minutes=1")
    one, two = (afd(record, beats.samples, leads=leads).values for leads in (1, 2))
    assert (one.shape[1], two.shape[1]) == (19, 38) and np.array_equal(one, two[:, :19])
    peak, gaps = beats.samples[20], np.diff(beats.samples)
    assert one[20, 15:] == pytest.approx([record.lead()[peak], gaps[19], gaps[20], gaps[10:20].mean()])
