"""Annotates a file or every recording of a folder, one at a time, and writes the outputs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from benchecg.files.writing import write_text
from benchecg.inference import outputs, page
from benchecg.inference.annotated import AnnotatedRecording
from benchecg.inference.annotator import Annotator
from benchecg.messages.errors import InputError, describe, unknown
from benchecg.messages.progress import track
from benchecg.readers.options import ReadOptions
from benchecg.readers.recordings import find_recordings, read_recording
from benchecg.results.paths import without_paths


@dataclass
class Batch:
    """`failures` says why each of the other recordings could not be annotated."""

    recordings: list[AnnotatedRecording] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    written: list[Path] = field(default_factory=list)
    sections: list[page.Section] = field(default_factory=list)


def list_recordings(places: Sequence[Path], only: Sequence[str] = ()) -> dict[str, Path]:
    """The recordings in these files and folders, by name. What `annotate` wrote earlier is no recording."""
    found: dict[str, Path] = {}
    for place in (place.expanduser() for place in places):
        if place.is_dir():
            named = {name: path for name, path in find_recordings(place).items() if not outputs.is_own_output(path)}
            if not named:
                raise InputError(
                    f"{place}: no recording in this folder; it may hold WFDB, EDF, text, .npy or .mat files"
                )
        elif place.exists():
            named = {place.stem: place}
        elif place.with_name(f"{place.name}.hea").exists():
            named = {place.name: place.with_name(f"{place.name}.hea")}
        else:
            raise InputError(f"{place}: no such file or folder")
        for name, path in named.items():
            first = found.setdefault(name, path)
            is_one_record = {first.suffix, path.suffix} == {".hea", ".dat"} and first.parent == path.parent
            if first.resolve() != path.resolve() and not is_one_record:
                raise InputError(f"{first} and {path} are both called {name}; annotate them one at a time")
    for name in only:
        if name not in found:
            raise unknown("record", name, found)
    return {name: path for name, path in found.items() if not only or name in only}


def annotate_all(
    recordings: dict[str, Path], annotator: Annotator, options: ReadOptions, planned: outputs.Outputs, *, debug: bool
) -> Batch:
    """A recording that cannot be read does not stop the others. If none can be, that is an error."""
    outputs.protect(planned, recordings)
    batch = Batch()

    def annotate_one(name: str, path: Path) -> None:
        record = replace(read_recording(path, options), name=name)
        found = annotator.annotate(record)
        found = replace(found, warnings=[*(without_paths(problem) for problem in record.problems), *found.warnings])
        if planned.pages:
            batch.sections.append(page.section(found, record, is_alone=len(recordings) == 1))
        for annotation_file in planned.annotations[name]:
            outputs.write_annotations(annotation_file, found)
            batch.written.append(annotation_file)
        batch.recordings.append(found)

    def each() -> Iterator[str]:
        for name, path in recordings.items():
            try:
                annotate_one(name, path)
            except Exception as error:  # a plugin's, too
                if debug:
                    raise
                batch.failures[name] = describe(error)
            yield name

    list(each() if len(recordings) == 1 else track(each(), "Annotating records", len(recordings)))
    if not batch.recordings:
        raise InputError("\n".join(list(dict.fromkeys(batch.failures.values()))[:10]))
    for table in planned.tables:
        batch.written += outputs.write_table(table, batch.recordings)
    for page_file in planned.pages:
        failures = {name: without_paths(why) for name, why in batch.failures.items()}
        write_text(page_file, page.render(batch.sections, failures))
        batch.written.append(page_file)
    return batch
