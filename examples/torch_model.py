"""Score a torch module on unseen patients. Usage: python torch_model.py [DATASET]"""

import sys

import torch
from torch import Tensor, nn

import benchecg

DATASET = sys.argv[1] if len(sys.argv) > 1 else "mitdb"


class Net(nn.Module):
    def __init__(self, n_classes: int) -> None:
        super().__init__()
        self.shape = nn.Sequential(nn.Conv1d(1, 16, 15, stride=4), nn.ReLU(), nn.AdaptiveMaxPool1d(1), nn.Flatten())
        self.classify = nn.Sequential(nn.Linear(16 + 6, 32), nn.ReLU(), nn.Linear(32, n_classes))

    def forward(self, raw: Tensor, rr: Tensor) -> Tensor:  # (batch, 1, samples) and (batch, 6)
        logits: Tensor = self.classify(torch.cat([self.shape(raw), rr], dim=1))
        return logits


results = benchecg.run("raw+rr", Net, dataset=DATASET, name="My CNN")
print(results[["name", "score"]])
