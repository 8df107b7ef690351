"""What the user says of files that leave it unsaid, or have it wrong."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadOptions:
    fs: float | None = None
    gain: float | None = None  # ADC units per millivolt
    baseline: float | None = None  # the ADC value of zero volts
    units: str | None = None
    lead: str | None = None  # a channel to count among the leads, whatever it seems to be
    leads: tuple[str, ...] = ()  # all the channels that are leads
    symbols: Mapping[str, str] = field(default_factory=dict)  # the WFDB symbol for each of the file's own labels
    times: str | None = None  # the unit of a table's annotation times: samples, s or ms
