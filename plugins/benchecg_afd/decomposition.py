"""The adaptive Fourier decomposition by maximal selection. Equation numbers are those of Tan et al.

The analytic signal of n samples is a polynomial G of degree n/2, and ⟨G, e_a⟩ = √(1−|a|²) G(a). Choosing a
turns G into (G(z)(1 − āz) − (1−|a|²) G(a)) / (z − a), again such a polynomial. So G is evaluated on the
dictionary once, by FFT, and from then on its values are updated in place.
"""

import numpy as np

from benchecg import Array, kernel

CHUNK = 8  # beats per FFT call: their dictionary values stay in the processor's cache


def analytic(beats: Array) -> Array:
    """The Taylor coefficients of s⁺ (eq. 2), for which s = 2 Re s⁺ − c₀."""
    spectrum = np.fft.rfft(np.asarray(beats, dtype=np.float64), norm="forward")
    if beats.shape[-1] % 2 == 0:
        spectrum[..., -1] /= 2
    return spectrum


def decompose(beats: Array, levels: int, radii: Array) -> tuple[Array, Array]:
    """The poles aₙ and coefficients cₙ of each row, with a₁ = 0.

    The dictionary has one point per sample on a circle of each of the `radii`.
    """
    from scipy.fft import ifft

    if levels < 1 or not len(radii) or not all(0 <= radius < 1 for radius in radii):
        raise ValueError("levels must be 1 or more, and radii lie from 0 to below 1")
    length = beats.shape[1]
    taylor = analytic(beats)
    points = np.outer(radii, np.exp(2j * np.pi * np.arange(length) / length)).ravel()
    dictionary = np.stack([points.real, points.imag, np.repeat(1 - np.square(radii), length)])
    powers = np.power.outer(radii, np.arange(taylor.shape[1] - 1))
    poles = np.zeros((len(beats), levels), dtype=complex)
    coefficients = np.zeros_like(poles)
    coefficients[:, 0] = taylor[:, 0]
    remainders = np.ascontiguousarray(taylor[:, 1:])  # what choosing a₁ = 0 leaves
    for start in range(0, len(beats), CHUNK):
        chunk = slice(start, start + CHUNK)
        values = ifft(remainders[chunk, None] * powers, length, norm="forward").reshape(-1, len(points))
        _select(remainders[chunk], values, dictionary, poles[chunk], coefficients[chunk])
    return poles, coefficients


def basis(poles: Array, angles: Array) -> Array:
    """Bₙ(e^{it}) of eq. 1, as (..., level, angle)."""
    a = poles[..., None]
    z = np.exp(1j * angles)
    blaschke = np.cumprod((z - a) / (1 - a.conj() * z), axis=-2)
    earlier = np.concatenate([np.ones_like(blaschke[..., :1, :]), blaschke[..., :-1, :]], axis=-2)
    functions: Array = np.sqrt(1 - np.abs(a) ** 2) / (1 - a.conj() * z) * earlier
    return functions


def instantaneous_frequency(poles: Array, angle: float) -> Array:
    """θₙ'(t) of eq. 8, in cycles per beat window.

    The printed equation lacks a factor 2 in the sum's denominator: each term is the Poisson kernel.
    """
    square = np.abs(poles) ** 2  # r²
    along = (poles * np.exp(-1j * angle)).real  # r cos(t − φ)
    distance = 1 - 2 * along + square  # |e^{it} − a|²
    poisson = (1 - square) / distance
    frequency: Array = (along - square) / distance + np.cumsum(poisson, axis=-1) - poisson
    return frequency


@kernel
def _select(remainders: Array, values: Array, dictionary: Array, poles: Array, coefficients: Array) -> None:
    """Fill in each beat's poles and coefficients from the second on.

    `remainders` holds the coefficients of G, and `values` G at the dictionary's points x + iy.
    A point's `weight` is 1 − |a|².
    """
    x, y, weight = dictionary[0], dictionary[1], dictionary[2]
    energy = np.empty(len(x))
    for n in range(len(values)):
        taylor = remainders[n]
        re, im = values[n].real.copy(), values[n].imag.copy()
        for level in range(1, poles.shape[1]):
            for i in range(len(x)):
                energy[i] = weight[i] * (re[i] * re[i] + im[i] * im[i])
            while True:  # updating divides by z − a, so a value near an earlier pole is checked before it wins
                best = _largest(energy.view(np.int64))
                a = complex(x[best], y[best])
                value = 0j
                for k in range(len(taylor) - 1, -1, -1):  # Horner's rule
                    value = value * a + taylor[k]
                exact = weight[best] * (value.real**2 + value.imag**2)
                if energy[best] <= exact * (1 + 1e-9):
                    break
                re[best], im[best] = value.real, value.imag
                energy[best] = exact
            poles[n, level] = a
            coefficients[n, level] = np.sqrt(weight[best]) * value
            if level + 1 < poles.shape[1]:
                _deflate(taylor, a, weight[best] * value, x, y, re, im)


@kernel
def _largest(bits: Array) -> int:
    """The first argmax. Non-negative floats order as their bits do, and integer maxima vectorise."""
    top = 0
    for i in range(len(bits)):
        top = max(top, bits[i])
    first = len(bits)
    for i in range(len(bits)):
        first = min(first, i if bits[i] == top else len(bits))
    return first


@kernel
def _deflate(taylor: Array, a: complex, removed: complex, x: Array, y: Array, re: Array, im: Array) -> None:
    """Turn G into (G(z)(1 − āz) − removed) / (z − a): its coefficients, and its values at the points x + iy."""
    carry = -a.conjugate() * taylor[-1]
    at_a = 0j  # the new G(a), where the quotient is 0 / 0
    for k in range(len(taylor) - 1, -1, -1):  # synthetic division
        following = taylor[k] - (a.conjugate() * taylor[k - 1] if k else 0) + a * carry
        taylor[k] = carry
        at_a = at_a * a + carry
        carry = following
    for i in range(len(x)):  # in real arithmetic, which vectorises
        u = 1 - a.real * x[i] - a.imag * y[i]  # u + iv = 1 − āz
        v = a.imag * x[i] - a.real * y[i]
        p = re[i] * u - im[i] * v - removed.real  # p + iq is the numerator
        q = re[i] * v + im[i] * u - removed.imag
        dx, dy = x[i] - a.real, y[i] - a.imag  # z − a
        square = dx * dx + dy * dy
        scale = 1 / square
        re[i] = (p * dx + q * dy) * scale if square > 0 else at_a.real
        im[i] = (q * dx - p * dy) * scale if square > 0 else at_a.imag
