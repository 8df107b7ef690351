"""Feature rows with their place in the data, and how a classifier asks for that place."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from benchecg.contract.types import Array
from benchecg.model.matrix import LazyMatrix


@dataclass(frozen=True)
class Rows:
    """Feature rows in time order, with the record, patient and sample position of each. They carry no label.

    Positions are at the rate that the extractors saw.
    """

    values: Array | LazyMatrix
    records: Array
    patients: Array
    samples: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, wanted: Array | slice) -> "Rows":
        values = self.values.take(wanted) if isinstance(self.values, LazyMatrix) else self.values[wanted]
        samples = None if self.samples is None else self.samples[wanted]
        return Rows(values, self.records[wanted], self.patients[wanted], samples)

    def pass_to(self, method: Callable[..., Any], *labels: Array) -> Any:
        """Call an estimator's method on the values, with whichever facts about the rows its signature names."""
        offered = {"records": self.records, "patients": self.patients, "groups": self.patients, "samples": self.samples}
        arguments = (self.values, *labels)
        try:
            parameters = list(inspect.signature(method).parameters.values())
        except ValueError:  # compiled code
            parameters = []
        asked = {
            parameter.name: offered[parameter.name]
            for place, parameter in enumerate(parameters)
            if parameter.name in offered and (place >= len(arguments) or parameter.kind is parameter.KEYWORD_ONLY)
        }
        return method(*arguments, **asked)
