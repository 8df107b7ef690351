"""The network of Table 1 in Huang, Li and Yu (2023)."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from benchecg import Part

KERNELS = (32, 16, 3, 3)  # samples, in each block
KEYS = 16  # dimensions of attention's queries, keys and values
DENSE = 64  # units


class Dropout(nn.Module):
    """Dropout of one half, with a gain per channel when it is off.

    The noise of earlier dropout layers, once rectified and max-pooled, raises the mean of what arrives here. With
    dropout simply off, the LSTM would get much weaker input than it was trained on.
    """

    gain: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("gain", torch.ones(channels, 1, 1))

    def forward(self, maps: Tensor) -> Tensor:
        return nn.functional.dropout(maps, 0.5) if self.training else maps * self.gain.to(maps.dtype)


class CnnLstm(nn.Module):
    """`width` is the first block's filter count, 32 in the paper; each later block doubles it."""

    def __init__(
        self, leads: int, length: int, scalars: int, classes: int, *, width: int = 32, attention: bool = True
    ) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        channels = leads
        for block, size in enumerate(KERNELS):
            filters = width * 2**block
            for _ in range(2):  # two-dimensional, because only those layers have fast channels-last kernels
                padding = nn.ZeroPad2d(((size - 1) // 2, size // 2, 0, 0))
                layers += [padding, nn.Conv2d(channels, filters, (1, size)), nn.ReLU()]
                channels = filters
            layers += [nn.MaxPool2d((1, 2), ceil_mode=True), Dropout(channels)]
            length = (length + 1) // 2
        self.convolutions = nn.Sequential(*layers)
        self.lstm = nn.LSTM(channels, channels, batch_first=True)
        self.attention = nn.Linear(channels, 3 * KEYS) if attention else None
        summary = length * KEYS if attention else channels
        self.dense = nn.Sequential(nn.Linear(summary + scalars, DENSE), nn.ReLU(), nn.Linear(DENSE, classes))
        for name, parameter in self.named_parameters():  # as TensorFlow, which the paper used, initialises
            if parameter.dim() == 1:
                nn.init.zeros_(parameter)
            elif "weight_hh" in name:
                nn.init.orthogonal_(parameter)
            else:
                nn.init.xavier_uniform_(parameter)
        with torch.no_grad():
            self.get_parameter("lstm.bias_ih_l0")[channels : 2 * channels] = 1  # the forget gate starts open

    @torch.no_grad()
    def calibrate(self, waveform: Tensor) -> None:
        """Set the dropout gains so that, on these training beats, every channel keeps its mean."""
        noisy = quiet = waveform[:, :, None]
        for layer in self.convolutions:
            if isinstance(layer, Dropout):
                wanted, found = (maps.float().mean(dim=(0, 2, 3)) + 1e-3 for maps in (noisy, quiet))
                layer.gain[:, 0, 0] = wanted / found
            noisy, quiet = layer.train()(noisy), layer.eval()(quiet)

    def forward(self, waveform: Tensor, scalars: Tensor) -> Tensor:
        maps = self.convolutions(waveform[:, :, None].contiguous(memory_format=torch.channels_last))
        states = self.lstm(maps[:, :, 0].transpose(1, 2))[0]
        if self.attention is None:
            summary = states[:, -1]
        else:
            query, key, value = self.attention(states).chunk(3, dim=-1)
            weights = torch.softmax(query @ key.transpose(1, 2) / KEYS**0.5, dim=-1)  # eq. 8
            summary = (weights @ value).flatten(1)
        logits: Tensor = self.dense(torch.cat([summary, scalars.to(summary.dtype)], dim=1))
        return logits


class BeatClassifier(nn.Module):
    """The network on any extractors: the first waveform, or else the first part, is convolved. The rest are scalars."""

    def __init__(self, layout: Sequence[Part], n_classes: int, *, width: int, attention: bool) -> None:
        super().__init__()
        self.waveform_index = next((index for index, part in enumerate(layout) if part.leads), 0)
        waveform = layout[self.waveform_index]
        columns = waveform.stop - waveform.start
        self.leads = max(waveform.leads, 1)
        self.network = CnnLstm(
            leads=self.leads,
            length=columns // self.leads,
            scalars=layout[-1].stop - columns,
            classes=n_classes,
            width=width,
            attention=attention,
        )
        self.network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, *parts: Tensor) -> Tensor:
        others = [part.flatten(1) for index, part in enumerate(parts) if index != self.waveform_index]
        scalars = torch.cat(others, dim=1) if others else parts[0].new_zeros(len(parts[0]), 0)
        logits: Tensor = self.network(self._waveform(parts), scalars)
        return logits

    def after_epoch(self, *parts: Tensor) -> None:
        self.network.calibrate(self._waveform(parts))

    def _waveform(self, parts: Sequence[Tensor]) -> Tensor:
        waveform = parts[self.waveform_index]
        return waveform.reshape(len(waveform), self.leads, -1)
