"""Times written as a clock shows them."""

import re

import numpy as np

from benchecg.contract.types import Array

DAY_SECONDS = 86_400
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_CLOCK = re.compile(
    rf"\[?(?:(?P<days>\d{{1,5}}) days?,? |{_DATE}[T ]+)?"
    r"(?:(?P<hours>\d{1,5}):)?(?P<minutes>\d{1,7}):(?P<seconds>\d\d?(?:[.,]\d+)?)"
    rf"(?: ?(?P<half>[AP]M))?(?: ?(?:Z|UTC|[-+]\d\d:?\d\d)| {_DATE}| \d+)?\]?",
    re.IGNORECASE,
)


def clock_seconds(text: str) -> float | None:
    """The seconds of `1:02.5`, `0 days 00:01:02.5` or `2016-05-14T00:01:02.5`. A date is passed over."""
    clock = _CLOCK.fullmatch(text) if ":" in text else None
    if clock is None:
        return None
    hours = int(clock["hours"] or 0)
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"].upper() == "PM")
    minutes = (int(clock["days"] or 0) * 24 + hours) * 60 + int(clock["minutes"])
    return minutes * 60 + float(clock["seconds"].replace(",", "."))


def past_midnight(seconds: Array) -> Array:
    """Times of day, counted on where they start again."""
    new_days = np.diff(seconds, prepend=seconds[:1]) < -DAY_SECONDS / 2
    unwrapped: Array = seconds + DAY_SECONDS * np.cumsum(new_days)
    return unwrapped
