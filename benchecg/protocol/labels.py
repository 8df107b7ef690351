"""Label schemes: which WFDB beat symbols make up each class, and which classes the score ranks."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from benchecg.contract.types import Array


@dataclass(frozen=True)
class Scheme:
    classes: Mapping[str, str]
    ranked: tuple[str, ...]

    @property
    def labels(self) -> list[str]:
        return list(self.classes)

    def encode(self, symbols: Array) -> Array:
        """Each symbol's class number, or −1 if the scheme leaves it out."""
        codes = np.full(len(symbols), -1, dtype=np.int16)
        for code, class_symbols in enumerate(self.classes.values()):
            codes[np.isin(symbols, list(class_symbols))] = code
        return codes


SCHEMES = {
    "aami": Scheme({"N": "NLRejB", "S": "AaJSn", "V": "VEr", "F": "F"}, ("N", "S", "V")),
    "aami-ec57": Scheme({"N": "NLRB", "S": "AaJSejn", "V": "VEr", "F": "F"}, ("N", "S", "V")),
    "nsvfq": Scheme({"N": "NLRejB", "S": "AaJSn", "V": "VEr", "F": "F", "Q": "/fQ?"}, ("N", "S", "V", "F", "Q")),
    "nlrvp": Scheme({"N": "N", "L": "L", "R": "R", "V": "V", "P": "/"}, ("N", "L", "R", "V", "P")),
    "nlrav": Scheme({"N": "N", "L": "L", "R": "R", "A": "A", "V": "V"}, ("N", "L", "R", "A", "V")),
    "binary": Scheme({"Normal": "Nej", "Abnormal": "LRBAaJSnVErF/fQ?"}, ("Normal", "Abnormal")),
}
