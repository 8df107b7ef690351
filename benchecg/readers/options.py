"""What the user says of files that leave it unsaid, or have it wrong."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from benchecg.messages.errors import InputError
from benchecg.readers.units import millivolts_per
from benchecg.records.beats import BEAT_SYMBOLS, OTHER_SYMBOLS


@dataclass(frozen=True)
class ReadOptions:
    fs: float | None = None
    gain: float | None = None  # ADC units per millivolt
    baseline: float | None = None  # the ADC value of zero volts
    units: str | None = None
    lead: str | None = None  # a channel to count among the leads, whatever it seems to be
    leads: tuple[str, ...] = ()  # all the channels that are leads
    symbols: Mapping[str, str] = field(default_factory=dict)  # the WFDB symbol for each of the file's own labels
    times: str | None = None  # the unit of the times in an annotation table: samples, s or ms
    flags: bool = False  # whether the user gives these as `--fs 360`, and not as `:fs=360`

    def __post_init__(self) -> None:
        if any(value is not None and not 0 < value < math.inf for value in (self.fs, self.gain)):
            raise InputError("fs and gain must be above 0")
        if self.units is not None and millivolts_per(self.units) is None:
            raise InputError(f"units must be mV, uV or V, not {self.units!r}")
        for label, symbol in self.symbols.items():
            if symbol not in BEAT_SYMBOLS + OTHER_SYMBOLS:
                raise InputError(
                    f"symbols: {label} must stand for a WFDB symbol such as N, S, V, F or Q, not {symbol!r}"
                )

    def spell(self, option: str, value: object) -> str:
        """An option as this user would type it, for a message."""
        if self.flags:
            return f"--{option.replace('leads', 'lead')} {value}"
        return f":{option}={value}"
