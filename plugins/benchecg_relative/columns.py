"""The named columns of `patient-relative`."""

from benchecg import Array, Record, signal
from benchecg_relative import rhythm, shape


def columns(record: Record, peaks: Array, *, second_lead: bool = True) -> dict[str, Array]:
    """A record with one lead uses it for both."""
    fs = record.fs
    leads = [signal.clean(x, fs) for x in record.first_leads(min(1 + second_lead, len(record.leads)))]
    pre, post = signal.rr_intervals(peaks, fs)
    beats = shape.Beats.cut([leads[0], leads[-1]], peaks, fs)
    reference = shape.reference_beats(beats, pre, post)
    found = shape.describe(beats, reference)
    usual = found["qrs correlation 0"] < shape.ALIKE
    found |= rhythm.describe(pre, post, usual) | shape.p_wave_origin(beats, usual, pre)
    return found | shape.context(beats, found)
