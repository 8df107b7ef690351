"""Use a pretrained network as an extractor. Usage: python pretrained_extractor.py [DATASET]

Any saved weights will do. These come from an autoencoder that sees the training patients' beats once.
"""

import sys

import torch
from torch import nn
from torch.utils.data import DataLoader

import benchecg
from benchecg import Array, Features, Record, signal

DATASET = sys.argv[1] if len(sys.argv) > 1 else "mitdb"
SAMPLES = 252  # 0.7 s at 360 Hz
CODE_SIZE = 16


def make_encoder() -> nn.Module:
    return nn.Sequential(nn.Linear(SAMPLES, 64), nn.ReLU(), nn.Linear(64, CODE_SIZE))


def beats(record: Record, peaks: Array) -> Array:
    clean = signal.clean(record.lead(), record.fs)
    return signal.zscore(signal.windows(clean, peaks, record.fs, before=0.3, after=0.4))


def embedding(record: Record, peaks: Array) -> Features:
    """The extractor. Its features are cached, and computed again when the weights' file changes."""
    encoder = make_encoder().eval()
    encoder.load_state_dict(torch.load("encoder.pt", weights_only=True))
    with torch.no_grad():
        codes = encoder(torch.tensor(beats(record, peaks), dtype=torch.float32))
    return Features(codes.numpy(), steps="standardise")


data = benchecg.load_arrays(beats, "interpatient", dataset=DATASET)
train, _ = data.splits[0]
torch.manual_seed(0)
autoencoder = nn.Sequential(make_encoder(), nn.Linear(CODE_SIZE, SAMPLES))
optimiser = torch.optim.Adam(autoencoder.parameters())
for batch, _label in DataLoader(data.torch_dataset(train), batch_size=128, shuffle=True):
    optimiser.zero_grad()
    nn.functional.mse_loss(autoencoder(batch), batch).backward()
    optimiser.step()
torch.save(autoencoder[0].state_dict(), "encoder.pt")

results = benchecg.run(embedding, "lda", "interpatient", dataset=DATASET, name="Autoencoder")
print(results[["name", "score"]])
