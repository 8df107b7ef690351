"""The named columns of `patient-relative`."""

from benchecg import Array, Record, signal
from benchecg_relative import atrial, origin, rhythm, shape
from benchecg_relative.beats import Beats, align


def columns(record: Record, peaks: Array, *, second_lead: bool = True) -> dict[str, Array]:
    """A record with one lead uses it for both."""
    fs = record.fs
    cleaned = [signal.clean(x, fs) for x in record.first_leads(min(1 + second_lead, len(record.leads)))]
    leads = [cleaned[0], cleaned[-1]]
    reference = Beats.cut(leads, peaks, fs).reference(*signal.rr_intervals(peaks, fs))
    peaks = align(leads, peaks, fs, reference)
    pre, post = signal.rr_intervals(peaks, fs)
    beats = Beats.cut(leads, peaks, fs)
    found = shape.describe(beats, beats.reference(pre, post))
    usual = found["qrs correlation 0"] < shape.ALIKE
    found |= rhythm.describe(pre, post, usual) | atrial.describe(beats, usual, pre)
    found |= origin.describe(pre, found["qrs correlation 0"], found["p repeats"], found["p foreign"])
    return found | shape.context(beats, found)
