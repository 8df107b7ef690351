"""`benchecg.Model` and `benchecg.load_model`: a trained model in Python."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from benchecg.files import StrPath
from benchecg.inference import wording
from benchecg.inference.annotator import Annotator
from benchecg.inference.arrays import as_record
from benchecg.messages.progress import warn_all
from benchecg.model_files.archive import require_replaceable
from benchecg.model_files.trained_model import TrainedModel
from benchecg.planning import model_loading
from benchecg.planning.registry import Registry
from benchecg.workers.settings import Settings

if TYPE_CHECKING:
    import pandas as pd


class Model:
    """A trained method, which labels the beats of new recordings. `train` and `load_model` return one.

    It is research software, and no medical device.

    Attributes:
        classes: The labels that it gives.
        leads: The names of the leads that it was trained on.
        fs: The rate in Hz to which it resamples, or None if it takes any.
        recipe: The arguments of `train` that made it.
        measurements: Its own Se (`sensitivity`) and +P (`precision`) on each test set; empty if it was not measured.

    Example:
        >>> benchecg.load_model().classes
        ('N', 'S', 'V', 'F')
    """

    def __init__(
        self, trained: TrainedModel, registry: Registry, *, allow_code: bool, offered_as: str | None = None
    ) -> None:
        description = trained.description
        self.classes = tuple(description.labels)
        self.leads = tuple(description.leads)
        self.fs = description.fs
        self.recipe = asdict(description.recipe)
        self.measurements = [asdict(measurement) for measurement in description.measurements]
        self._trained = trained
        self._registry = registry
        self._allow_code = allow_code
        self._offered_as = offered_as
        self._by_name = {trained.name: trained}

    def __repr__(self) -> str:
        return f"<benchecg.Model {self._trained.name}: {wording.model_lines(self._trained.description)[0]}>"

    def annotate(
        self,
        signal: Any,
        fs: float | None = None,
        *,
        units: str = "mV",
        leads: Sequence[str] | None = None,
        lead: str | None = None,
        name: str | None = None,
        detector: Any = None,
        invert: bool = False,
        check_quality: bool = True,
    ) -> "pd.DataFrame":
        """Find and label the beats of a recording.

        Args:
            signal: One lead, an array of several (either way round), a mapping or DataFrame of leads by name, or a
                `Record`. NaN marks a gap.
            fs: The sampling rate in Hz; a `Record` has its own.
            units: `"mV"`, `"uV"` or `"V"`.
            leads: The names of an array's leads.
            lead: The lead to find beats in: a name, `"first"` or `"second"`. By default the model's, or the first.
            name: What the `record` column says.
            detector: A detector in place of the model's own.
            invert: Turn the signal upside down first.
            check_quality: If false, beats are labelled in flat, clipped and noisy stretches too.

        Returns:
            A row for each beat: `record`, `sample` (at `fs`), `seconds`, `label`, and `p_N`, `p_S`... for each class.
            Its `attrs` hold what `annotate --json` prints, such as `heart_rate` and the `unreadable` stretches.

        Example:
            >>> record, _ = benchecg.load_record("syn01", "synthetic:minutes=1:patients=4")
            >>> beats = benchecg.load_model().annotate(record.lead(), record.fs)
            >>> list(beats.columns)
            ['record', 'sample', 'seconds', 'label', 'p_N', 'p_S', 'p_V', 'p_F']
        """
        record = as_record(signal, fs, leads=leads, units=units, name=name)
        annotator = annotator_for(self, lead=lead, detector=detector, invert=invert, check_quality=check_quality)
        found = annotator.annotate(record)
        unreadable = [wording.unreadable_line(found)] if found.unreadable else []
        warn_all(f"record {found.name}: {warning}" for warning in (*unreadable, *found.warnings))
        return found.frame()

    def save(self, path: StrPath) -> None:
        """Write the model as one file.

        Args:
            path: The file. One that exists is replaced only if it is a model.

        Example:
            >>> benchecg.load_model().save("copy.model")
        """
        require_replaceable(Path(path))
        self._trained.archive.write(Path(path))

    def _for_leads(self, count: int) -> TrainedModel:
        """A plugin may offer a different fit for each number of leads."""
        if self._offered_as is None:
            return self._trained
        name, _ = model_loading.locate(self._offered_as, self._registry, leads=count)
        if name not in self._by_name:
            opened = model_loading.open_model(
                self._offered_as, self._registry, allow_code=self._allow_code, leads=count
            )
            self._by_name[name] = opened
        return self._by_name[name]


def annotator_for(model: Model, *, lead: str | None, detector: Any, invert: bool, check_quality: bool) -> Annotator:
    detector_for = partial(
        model_loading.detector_of, registry=model._registry, wanted=detector, allow_code=model._allow_code
    )
    detector_for(model._trained)  # a misspelling shows before anything is read
    return Annotator(
        model_for=model._for_leads, detector_for=detector_for, lead=lead, invert=invert, check_quality=check_quality
    )


def load_model(model: StrPath | None = None, *, allow_code: bool = False, plugins: Sequence[StrPath] = ()) -> Model:
    """Open a trained model, and check that it still gives the scores that it gave when it was trained.

    Args:
        model: A file that `train` wrote, or the name of a model that a plugin offers. By default the reference model,
            which ships with benchecg and has a fit for one lead and a fit for two.
        allow_code: Let the file run the Python code that it holds. No built-in method needs this.
        plugins: Python files of plugins that the model's recipe names.

    Returns:
        The model.

    Example:
        >>> benchecg.load_model().fs
        360.0
    """
    registry = Registry(Settings(plugins=plugins).plugins)
    wanted = model_loading.DEFAULT_MODEL if model is None else model
    trained = model_loading.open_model(wanted, registry, allow_code=allow_code)
    offered_as = str(wanted) if model_loading.is_offered(wanted, registry) else None
    return Model(trained, registry, allow_code=allow_code, offered_as=offered_as)
