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


class CompactCnn(nn.Module):
    """Waveforms are convolved down to `summary` numbers each, which join all other columns in a perceptron."""

    def __init__(self, layout: Sequence[Part], n_classes: int, *, width: int, summary: int) -> None:
        super().__init__()
        self.leads = [part.leads for part in layout]
        self.branches = nn.ModuleList(_branch(leads, width, summary) for leads in self.leads if leads)
        scalars = sum(part.stop - part.start for part in layout if not part.leads)
        self.perceptron = nn.Sequential(
            nn.Linear(len(self.branches) * summary + scalars, HIDDEN),
            nn.ReLU(),
            nn.Linear(HIDDEN, HIDDEN),
            nn.ReLU(),
            nn.Linear(HIDDEN, n_classes),
        )

    def forward(self, *parts: Tensor) -> Tensor:
        branches = iter(self.branches)
        columns = []
        for part, leads in zip(parts, self.leads, strict=True):
            if leads:
                columns.append(next(branches)(self._waveform(part.reshape(len(part), leads, -1))))
            else:
                columns.append(self._scalars(part.flatten(1)))
        logits: Tensor = self.perceptron(torch.cat(columns, dim=1))
        return logits

    def _waveform(self, waveform: Tensor) -> Tensor:
        waveform = zscore(functional.adaptive_avg_pool1d(waveform, SAMPLES))
        return zscore(augment(waveform)) if self.training else waveform

    def _scalars(self, scalars: Tensor) -> Tensor:
        if self.training:
            scalars = scalars + SCALAR_NOISE * torch.randn_like(scalars)
        return torch.asinh(scalars)  # tames the pauses


class MeanAndMax(nn.Module):
    """Each channel's mean and maximum over time."""

    def forward(self, maps: Tensor) -> Tensor:
        return torch.cat([maps.mean(dim=2), maps.amax(dim=2)], dim=1)


def _branch(leads: int, width: int, summary: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    channels = leads
    for filters in (width, 2 * width, 2 * width):
        convolution = nn.Conv1d(channels, filters, KERNEL, stride=2, padding=KERNEL // 2, bias=False)
        layers += [convolution, nn.BatchNorm1d(filters), nn.ReLU()]
        channels = filters
    return nn.Sequential(*layers, MeanAndMax(), nn.Dropout(0.1), nn.Linear(2 * channels, summary))
