import numpy as np
import pytest
import scipy.signal

from benchecg import signal

NOISE = np.random.default_rng(0).normal(size=2000)


def test_windows_put_the_peak_in_place_and_repeat_the_edges():
    assert signal.windows(np.arange(10), np.array([0, 5, 9]), 10, before=0.2, after=0.2).tolist() == [
        [0, 0, 0, 1],
        [3, 4, 5, 6],
        [7, 8, 9, 9],
    ]


def test_lowpass_is_scipys_fir_with_no_delay():
    expected = scipy.signal.lfilter(scipy.signal.firwin(13, 35, fs=360), 1, NOISE)
    np.testing.assert_allclose(signal.lowpass(NOISE, 360, 35)[6:-6], expected[12:], atol=1e-12)


def test_the_baseline_is_two_medians():
    baseline = scipy.signal.medfilt(scipy.signal.medfilt(NOISE, 73), 217)
    np.testing.assert_allclose(signal.remove_baseline(NOISE, 360)[150:-150], (NOISE - baseline)[150:-150])


@pytest.mark.parametrize("length", [1, 2, 30, 2000])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int16])
@pytest.mark.parametrize("decimals", [0, 9])
def test_the_moving_median_is_exact_with_ties_and_at_the_edges(length, dtype, decimals):
    x = (3 * NOISE[:length]).round(decimals).astype(dtype)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(x, 20, mode="edge"), 41)
    found = signal.remove_baseline(x, 100, widths=(0.4,))
    assert found.dtype == dtype
    np.testing.assert_array_equal(found, x - np.median(windows, axis=1))


@pytest.mark.parametrize(("hertz", "gain"), [(0.1, 0), (10, 1), (50, 0.5), (170, 0)])
def test_bandpass_gain(hertz, gain):
    tone = np.sin(2 * np.pi * hertz * np.arange(36_000) / 360)
    assert signal.bandpass(tone, 360, 1, 50)[3600:-3600].std() / tone.std() == pytest.approx(gain, abs=0.01)


def test_resampling_keeps_a_tone_in_phase():
    tone = np.sin(2 * np.pi * 5 * np.arange(1280) / 128)
    expected = np.sin(2 * np.pi * 5 * np.arange(3600) / 360)
    np.testing.assert_allclose(signal.resample(tone, 128, 360)[100:-100], expected[100:-100], atol=0.005)


def test_rr_intervals():
    peaks = np.array([0, 10, 30, 60])
    assert [side.tolist() for side in signal.rr_intervals(peaks, 10)] == [[1, 1, 2, 3], [1, 2, 3, 3]]
    assert signal.local_rr(peaks, 10, before=2).tolist() == [1, 1, 1.5, 2.5]


def test_a_flat_row_has_a_z_score_of_zero():
    assert signal.zscore(np.array([[0.1, 0.1], [1, 3]])).tolist() == [[0, 0], [-1, 1]]


def test_qrs_bounds_of_a_triangle_are_its_feet():
    onset, offset = signal.qrs_bounds(np.interp(np.arange(720), [342, 360, 378], [0, 1, 0]), np.array([360]), 360)
    assert (onset[0], offset[0]) == pytest.approx((-0.05, 0.05), abs=0.012)


def test_adaptive_peaks_search_back_for_a_small_beat_and_skip_t_waves():
    envelope, beats = np.zeros(3000), np.arange(50, 2950, 100)
    envelope[beats], envelope[beats + 28] = 1, 0.45
    envelope[beats[15]], envelope[beats[15] + 28] = 0.4, 0
    assert signal.adaptive_peaks(envelope, 100).tolist() == beats.tolist()
