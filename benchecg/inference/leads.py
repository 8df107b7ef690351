"""Which of a recording's leads a model gets, and what is unreadable in them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from benchecg.contract.types import Record
from benchecg.inference import quality
from benchecg.inference.quality import Stretch
from benchecg.inference.threads import in_threads
from benchecg.model_files.description import Description
from benchecg.records.loader import choose_lead, find_lead

SLICE_SECONDS = 1800
MOSTLY = 0.5  # a lead with a larger unreadable share gives way to a better one
USABLE_SECOND_LEAD = 0.25  # the largest unreadable share of a lead that is still worth having beside the first
_SAME_LEAD = {"MLII": "II", "II": "MLII"}


@dataclass
class LeadQuality:
    """Each lead is judged once, when it is asked for. Without `is_checked`, only gaps are unreadable."""

    record: Record
    is_checked: bool = True
    _found: dict[str, list[Stretch]] = field(default_factory=dict)

    def unreadable(self, lead: str) -> list[Stretch]:
        if lead not in self._found:
            self._found[lead] = self._judge(lead)
        return self._found[lead]

    def share(self, lead: str) -> float:
        return sum(stop - start for start, stop, _ in self.unreadable(lead)) / len(self.record)

    def _judge(self, lead: str) -> list[Stretch]:
        x, fs = self.record.lead(lead), self.record.fs
        judge = quality.unreadable if self.is_checked else quality.gaps
        edges = np.linspace(0, len(x), max(round(len(x) / fs / SLICE_SECONDS), 1) + 1).astype(int).tolist()
        slices = [slice(first, last) for first, last in pairwise(edges)]
        found = []
        for part, stretches in zip(slices, in_threads(lambda part: judge(x[part], fs), slices), strict=True):
            found += [Stretch(part.start + start, part.start + stop, why) for start, stop, why in stretches]
        return quality.merged(found, fs, len(x))


def order_leads(judged: LeadQuality, model: Description, wanted: str | None) -> tuple[list[str], list[str]]:
    """All leads, the one to find beats in first, and warnings. Leads named as the model's come before the others."""
    record = judged.record
    if wanted is not None:
        first = choose_lead([wanted], record.leads, f"record {record.name}")
    else:
        trained_on = model.leads[0]
        preferred = [*model.lead_choice, trained_on, _SAME_LEAD.get(trained_on, trained_on), "first"]
        first = choose_lead(preferred, record.leads, f"record {record.name}")
    named_alike = [find_lead(name, record.leads) for name in model.leads[1:]]
    order = list(dict.fromkeys(lead for lead in (first, *named_alike, *record.leads) if lead))
    if wanted is not None or judged.share(first) <= MOSTLY:
        return order, []
    better = next((lead for lead in order if judged.share(lead) <= MOSTLY), None)
    if better is None:
        return order, []
    order = [better, *(lead for lead in order if lead not in (better, first)), first]
    return order, [f"lead {first} is {judged.share(first):.0%} unreadable, so lead {better} is used"]


def usable_count(judged: LeadQuality, order: Sequence[str]) -> int:
    """How many leads the input is worth, for the choice of a model."""
    is_second_usable = len(order) > 1 and judged.share(order[1]) <= max(USABLE_SECOND_LEAD, judged.share(order[0]))
    return len(order) if is_second_usable and judged.share(order[1]) < 1 else 1
