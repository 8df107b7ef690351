"""Names and messages as they are shown."""

import re
from collections.abc import Mapping
from typing import Any


def printable(text: str) -> str:
    """`text` without the control characters that could drive a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def dataset_name(found: Mapping[str, Any]) -> str:
    """The `dataset` of a result or summary, marked if it is `synthetic`."""
    return f"{found['dataset']} (SYNTHETIC)" if found["synthetic"] else str(found["dataset"])
