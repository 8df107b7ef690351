"""The network of Table 1 in Huang, Li and Yu (2023)."""

import torch
from torch import Tensor, nn

KERNELS = (32, 16, 3, 3)
KEYS = 16
DENSE = 64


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
            for _ in range(2):  # two-dimensional, because only those layers have fast channels-last kernels
                padding = nn.ZeroPad2d(((size - 1) // 2, size // 2, 0, 0))
                layers += [padding, nn.Conv2d(channels, width << block, (1, size)), nn.ReLU()]
                channels = width << block
            layers += [nn.MaxPool2d((1, 2), ceil_mode=True), Dropout(channels)]
            length = (length + 1) // 2
        self.convolutions = nn.Sequential(*layers)
        self.lstm = nn.LSTM(channels, channels, batch_first=True)
        self.attention = nn.Linear(channels, 3 * KEYS) if attention else None
        summary = length * KEYS if attention else channels
        self.head = nn.Sequential(nn.Linear(summary + scalars, DENSE), nn.ReLU(), nn.Linear(DENSE, classes))
        for name, parameter in self.named_parameters():  # as TensorFlow, which the paper used, initialises
            if parameter.dim() == 1:
                nn.init.zeros_(parameter)
            else:
                (nn.init.orthogonal_ if "weight_hh" in name else nn.init.xavier_uniform_)(parameter)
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
            summary = (torch.softmax(query @ key.transpose(1, 2) / KEYS**0.5, dim=-1) @ value).flatten(1)  # eq. 8
        logits: Tensor = self.head(torch.cat([summary, scalars.to(summary.dtype)], dim=1))
        return logits
