"""The named columns of `patient-relative`."""

from benchecg import Array, Record, signal
from benchecg_relative import atrial, clusters, origin, rhythm, shape
from benchecg_relative.reference import ALIGNMENT_RATE_HZ, alignment_steps, alignment_times, reference_beats
from benchecg_relative.waves import RATE_HZ, CleanLeads, centred, wave_times


def columns(record: Record, peaks: Array, *, second_lead: bool = True) -> dict[str, Array]:
    """A record with one lead uses it for both."""
    leads = CleanLeads.of_record(record, second_lead=second_lead)
    peaks = aligned_peaks(leads, peaks)
    pre, post = signal.rr_intervals(peaks, record.fs)

    waves = leads.waves(peaks)
    found = shape.describe(waves, reference_beats(waves["qrs"][0], pre, post))
    del leads, waves["t"]  # a day's recording needs the room
    usual = found["qrs correlation 0"] < shape.USUAL_LOG_MISMATCH
    found |= rhythm.describe(pre, post, usual)
    found |= atrial.describe(waves.pop("p"), usual, pre)
    found |= origin.describe(pre, found["qrs correlation 0"], found["p repeats"], found["p foreign"])
    return found | clusters.describe(waves["qrs"], found)


def aligned_peaks(leads: CleanLeads, peaks: Array) -> Array:
    """Each peak moved, by fractions of a sample, to where its QRS best fits that of the reference beats."""
    fs = leads.fs
    qrs, stretches = leads.sample(peaks, wave_times("qrs") * fs / RATE_HZ, alignment_times() * fs / ALIGNMENT_RATE_HZ)
    reference = reference_beats(centred(qrs[0]), *signal.rr_intervals(peaks, fs))
    del qrs
    moved: Array = peaks + alignment_steps(stretches, reference) * fs / ALIGNMENT_RATE_HZ
    return moved
