"""A small convolutional network over the beat, joined with a perceptron over its intervals."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from benchecg import Part

SAMPLES = 84  # that a waveform is averaged down to: 120 Hz for the 0.7 s of `raw`
KERNEL = 7  # samples
HIDDEN = 32  # units
SHIFT = 0.03  # the largest, as a share of the window: 21 ms
STRETCH = 0.1  # the largest change of the time scale
NOISE = 0.15  # the largest deviation of white noise, as a share of the beat's own
DRIFT = 0.3  # the deviation of a slow wave's knots, as a share of the beat's own
DRIFT_KNOTS = 7
SCALAR_NOISE = 0.05  # deviations of a standardised column


def augment(waveform: Tensor) -> Tensor:
    """The same beats as another lead, placement or detector might show them."""
    beats, leads, samples = waveform.shape

    def uniform(largest: float, *shape: int) -> Tensor:
        return waveform.new_empty(shape).uniform_(-largest, largest)

    times = torch.linspace(-1, 1, samples, device=waveform.device)
    times = times * (1 + uniform(STRETCH, beats, 1)) + 2 * uniform(SHIFT, beats, 1)
    grid = torch.stack([times, torch.zeros_like(times)], dim=-1)[:, None]
    moved = functional.grid_sample(waveform[:, :, None], grid, padding_mode="border", align_corners=True)[:, :, 0]

    knots = torch.randn(beats, leads, DRIFT_KNOTS, device=waveform.device)
    drift = DRIFT * functional.interpolate(knots, samples, mode="linear", align_corners=True)
    noise = uniform(NOISE, beats, leads, 1) * torch.randn_like(moved)
    polarity = uniform(1, beats, leads, 1).sign()
    return polarity * (moved + drift + noise)


def zscore(waveform: Tensor) -> Tensor:
    return functional.layer_norm(waveform, waveform.shape[-1:])
