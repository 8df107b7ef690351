"""A signal that is handed over in Python, as a record."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from benchecg.contract.types import Array, Record
from benchecg.messages.errors import InputError, unknown
from benchecg.readers.units import millivolts_per

RATES_HZ = (50, 100_000)
MOST_LEADS = 64
LARGEST_MILLIVOLTS = 100  # the usual range of a lead; beyond it, the samples are in other units
_TIME_COLUMNS = ("time", "t", "seconds", "sample", "timestamp")


def as_record(signal: Any, fs: float | None, *, leads: Sequence[str] | None, units: str, name: str | None) -> Record:
    """`signal` is a `Record`, a mapping or DataFrame of leads by name, or an array of one lead or several."""
    if isinstance(signal, Record):
        if fs not in (None, signal.fs):
            raise InputError(f"record {signal.name} is at {signal.fs:g} Hz, not {fs}; leave fs out")
        signal, fs, name = signal.signals, signal.fs, name or signal.name
    if fs is None or isinstance(fs, str) or not RATES_HZ[0] <= fs <= RATES_HZ[1]:
        raise InputError(f"fs must be the sampling rate in Hz, from {RATES_HZ[0]} to {RATES_HZ[1]:,}; not {fs!r}")
    factor = millivolts_per(units)
    if factor is None:
        raise unknown("unit", units, ["mV", "uV", "V"])
    signals = _by_lead(signal)
    if leads is not None:
        names = [leads] if isinstance(leads, str) else list(leads)
        if len(set(names)) != len(signals):
            raise InputError(f"{len(set(names))} different lead names for {len(signals)} leads")
        signals = dict(zip(names, signals.values(), strict=True))
    if len({x.shape for x in signals.values()}) != 1 or next(iter(signals.values())).ndim != 1:
        raise InputError("a signal needs one lead or more, all of one length")
    signals = {lead: x if factor == 1 else x * factor for lead, x in signals.items()}
    for lead, x in signals.items():
        _require_plausible_size(lead, x, units)
    return Record(name or "signal", float(fs), signals)


def _by_lead(signal: Any) -> dict[str, Array]:
    if isinstance(signal, Mapping) or hasattr(signal, "columns"):
        return {str(lead): _numbers(signal[lead]) for lead in signal if str(lead).lower() not in _TIME_COLUMNS}
    values = _numbers(signal)
    values = values[None] if values.ndim == 1 else values
    if values.ndim != 2 or min(values.shape) > MOST_LEADS:
        raise InputError(f"a signal has the shape (samples,) or (samples, leads), not {values.shape}")
    by_lead = values.T if 0 < values.shape[1] < values.shape[0] else values
    return {str(number): x for number, x in enumerate(by_lead, 1)}


def _numbers(values: Any) -> Array:
    try:
        array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)
        return (
            array
            if array.dtype.kind == "f"
            else array.astype(np.float64, casting="unsafe" if array.dtype == object else "safe")
        )
    except (TypeError, ValueError):
        raise InputError("a signal is made of real numbers, with NaN in its gaps") from None


def _require_plausible_size(lead: str, x: Array, units: str) -> None:
    some = x[:: max(len(x) // 100_000, 1)]
    some = some[np.isfinite(some)]
    size = float(np.ptp(np.quantile(some, [0.005, 0.995]))) if len(some) else 0.0
    if size > LARGEST_MILLIVOLTS:
        raise InputError(
            f"lead {lead} would span {size:,.0f} mV, so it is not in {units}; pass units='uV', "
            "or divide ADC values by their gain"
        )
