"""The network of Table 1 in Huang, Li and Yu (2023)."""

import torch
from torch import Tensor, nn

KERNELS = (32, 16, 3, 3)
KEYS = 16
DENSE = 64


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
            layers += [nn.MaxPool2d((1, 2), ceil_mode=True), nn.Dropout(0.5)]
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
