"""The sentences and tables that the terminal and the page share."""

from collections.abc import Sequence

from benchecg.inference.annotated import AnnotatedRecording
from benchecg.model_files.description import Description, Measurement

NOT_A_MEDICAL_DEVICE = (
    "benchecg is research software, not a medical device. These labels come from a model: "
    "do not use them for diagnosis or treatment."
)
MOST_STRETCHES_NAMED = 5


def clock(seconds: float) -> str:
    """`1:02:03`, or `2:03` within the first hour."""
    minutes, second = divmod(int(seconds + 1e-6), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02d}:{second:02d}" if hours else f"{minute}:{second:02d}"


def percent(share: float | None) -> str:
    if share is None:
        return "–"
    return "<0.1%" if 0 < share < 0.0005 else f"{100 * share:.1f}%"


def recording_lines(found: AnnotatedRecording) -> list[str]:
    """What was read, the beats and their rate, and what was unreadable."""
    leads = ("lead " if len(found.leads) == 1 else "leads ") + ", ".join(found.leads)
    beats = f"{len(found.samples):,} beats"
    rate = found.heart_rate
    if rate["mean"] is not None:
        beats += f", mean heart rate {rate['mean']:.0f} a minute"
    if rate["slowest_minute"] is not None:
        beats += f" (slowest minute {rate['slowest_minute']:.0f}, fastest {rate['fastest_minute']:.0f})"
    return [f"{clock(found.seconds)} at {found.fs:g} Hz, {leads}.", f"{beats}.", unreadable_line(found)]


def unreadable_line(found: AnnotatedRecording) -> str:
    if not found.unreadable:
        return "No stretch was found unreadable."
    named = [
        f"{clock(start / found.fs)}–{clock(stop / found.fs)} ({reason})"
        for start, stop, reason in found.unreadable[:MOST_STRETCHES_NAMED]
    ]
    if len(found.unreadable) > len(named):
        named.append(f"and {len(found.unreadable) - len(named)} more")
    share = percent(found.unreadable_seconds / found.seconds)
    return f"Unreadable, and so not labelled: {found.unreadable_seconds:,.1f} s ({share}), at {', '.join(named)}."


def class_rows(found: AnnotatedRecording) -> list[list[str]]:
    """Class, beats and burden."""
    classes = found.summary()["classes"]
    return [[label, f"{each['beats']:,}", percent(each["burden"])] for label, each in classes.items()]


def overview(recordings: Sequence[AnnotatedRecording]) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each recording."""
    labels = list(dict.fromkeys(label for found in recordings for label in found.model.labels))
    rows = []
    for found in recordings:
        beats, rate = len(found.samples), found.heart_rate["mean"]
        counts = [found.counts.get(label, 0) for label in labels[1:]]
        burdens = [f"{count:,} ({percent(count / beats)})" if count else "0" for count in counts]
        unreadable = percent(found.unreadable_seconds / found.seconds) if found.unreadable else "0"
        rows.append(
            [found.name, clock(found.seconds), f"{beats:,}", f"{rate:.0f}" if rate else "–", *burdens, unreadable]
        )
    return ["Record", "Length", "Beats", "Rate", *labels[1:], "Unreadable"], rows


def model_lines(model: Description, detector: str | None = None) -> list[str]:
    """What the model is, and how far its measurements can be trusted. `detector` is the one in use."""
    recipe = model.recipe
    data = f"{model.training_data} (SYNTHETIC)" if model.synthetic else model.training_data
    beats = sum(model.training_beats.values())
    lines = [f"{recipe.features} × {recipe.clf}, trained on {beats:,} beats of {data}."]
    if not model.measurements:
        return [*lines, "This model's Se and +P have not been measured; `benchecg train --test DATA` measures them."]
    measured_with = model.measurements[0].detector
    lines.append(f"Its own Se and +P, on the beats that {measured_with} finds, are below.")
    if any(measurement.patients_seen for measurement in model.measurements):
        lines.append("Patients marked as seen were in its training data.")
    if detector not in (None, measured_with):
        lines.append(f"They do not hold for detector {detector}, which was used here.")
    for label in model.ranked:
        worst = min(model.measurements, key=lambda measurement: _precision(measurement, label))
        if _precision(worst, label) < 0.5:
            lines.append(f"On {worst.data} most {label} calls were false (+P {100 * _precision(worst, label):.0f}%).")
    return lines


def _precision(measurement: Measurement, label: str) -> float:
    """1 where nothing was called."""
    measured = measurement.per_class.get(label)
    return 1.0 if measured is None or measured.precision is None else measured.precision


def measurement_table(model: Description) -> tuple[list[str], list[list[str]]]:
    """A header, and a row of Se / +P in percent for each measurement."""
    rows = []
    for measurement in model.measurements:
        seen = f" ({measurement.patients_seen} seen)" if measurement.patients_seen else ""
        row = [measurement.data + " (SYNTHETIC)" * measurement.synthetic, f"{measurement.patients}{seen}"]
        for label in model.labels:
            measured = measurement.per_class.get(label)
            shares = (measured.sensitivity, measured.precision) if measured else (None, None)
            row.append("/".join("–" if share is None else f"{100 * share:.1f}" for share in shares))
        rows.append(row)
    return ["Measured on", "Patients", *(f"{label} Se/+P" for label in model.labels)], rows
