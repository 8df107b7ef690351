"""The one way in which a column of labels is read: as class names in any case, or as WFDB symbols."""

from collections.abc import Collection
from dataclasses import dataclass

from benchecg.protocol.labels import Scheme
from benchecg.records.beats import BEAT_SYMBOLS, OTHER_SYMBOLS

NO_CLASS = -1  # a beat of a type that the protocol has no class for
NOT_A_BEAT = -2  # a rhythm mark, a comment or an empty cell
EMPTY_CELLS = ("", "NA")  # the second is R's


@dataclass(frozen=True)
class Reading:
    """`codes` gives the class number of each text that this reading knows. `note` names a choice that was made."""

    codes: dict[str, int]
    note: str | None = None


def reading_of(texts: Collection[str], scheme: Scheme) -> Reading:
    """The reading that knows all of `texts` or, failing that, the most of them."""
    distinct = set(texts)
    as_symbols = _as_symbols(distinct, scheme)
    as_names = _as_class_names(distinct, scheme)
    if len(as_symbols) != len(as_names):
        return Reading(max(as_symbols, as_names, key=len))
    differing = sorted(text for text in as_symbols.keys() & as_names if as_symbols[text] != as_names[text])
    if not differing:
        return Reading(as_symbols)
    listed = ", ".join(map(repr, differing))
    if all(text == text.lower() for text in distinct):
        return Reading(as_names, f"the labels are read as class names in lower case, so {listed} is no WFDB symbol")
    classes = ", ".join(scheme.labels)
    return Reading(as_symbols, f"{listed} is read as a WFDB symbol; if a class is meant, write it as one of {classes}")


def _as_symbols(texts: Collection[str], scheme: Scheme) -> dict[str, int]:
    """Class names count too, if they are spelt exactly."""
    codes = dict.fromkeys((*EMPTY_CELLS, *OTHER_SYMBOLS), NOT_A_BEAT) | dict.fromkeys(BEAT_SYMBOLS, NO_CLASS)
    for number, symbols in enumerate(scheme.classes.values()):
        codes |= dict.fromkeys(symbols, number)
    codes |= {label: number for number, label in enumerate(scheme.labels)}
    return {text: codes[text] for text in texts if text in codes}


def _as_class_names(texts: Collection[str], scheme: Scheme) -> dict[str, int]:
    """AAMI's class Q, which most protocols leave out, counts too, as do the marks that are no letters."""
    codes = {mark: NOT_A_BEAT for mark in ("", *OTHER_SYMBOLS) if not mark.isalpha()}
    codes["q"] = _as_symbols(["Q"], scheme)["Q"]
    codes |= {label.lower(): number for number, label in enumerate(scheme.labels)}
    exact = {label: number for number, label in enumerate(scheme.labels)}
    return {text: exact.get(text, codes[text.lower()]) for text in texts if text.lower() in codes}
