"""Writes docs/api.md from the docstrings of the public names. With --check, exits with 1 if the page is stale."""

import dataclasses
import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import benchecg

PAGE = Path(__file__).with_name("api.md")
OPENING = """\
# Python API

Every public name of `benchecg`. The examples assume `import benchecg` and `import numpy as np`, and the tests run them.

`benchecg.Array` is the type of any NumPy array. `benchecg.hookimpl` marks a function as one of the
[hooks](plugins.md), and returns it:

```python
@benchecg.hookimpl
def benchecg_extractors():
    return {"height": lambda record, peaks: record.lead()[peaks]}
```

<!-- Written by docs/write_api.py from the docstrings. -->
"""
SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Example):\n", re.MULTILINE)
ITEM = re.compile(r"^(\S[^:\n]*): ", re.MULTILINE)
TABLE_HEADS = {"Args": "Parameter", "Attributes": "Attribute", "Raises": "Raises"}


def public_objects() -> Iterator[tuple[str, Any]]:
    """The functions and classes of `benchecg` and `benchecg.signal`, each class followed by its methods."""
    for name in sorted(benchecg.__all__, key=str.lower):
        thing = getattr(benchecg, name)
        if inspect.isfunction(thing) or (inspect.isclass(thing) and name != "Array"):
            yield name, thing
            yield from _methods(name, thing)
    for name, function in inspect.getmembers(benchecg.signal, inspect.isfunction):
        if not name.startswith("_") and function.__module__.startswith("benchecg.signal"):
            yield f"signal.{name}", function


def _methods(owner: str, thing: Any) -> Iterator[tuple[str, Any]]:
    members = vars(thing).items() if inspect.isclass(thing) else ()
    for name, member in members:
        if not name.startswith("_") and inspect.isfunction(member):
            yield f"{owner}.{name}", member


def sections(thing: Any) -> dict[str, str]:
    """A docstring's sections by title. The text before the first has the title ""."""
    opening, *rest = SECTION.split((inspect.getdoc(thing) or "") + "\n")
    found = {"": opening.strip()}
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        found[title] = textwrap.dedent(body).strip()
    return found


def items(body: str) -> dict[str, str]:
    """The `name: text` items of a section."""
    parts = ITEM.split(body)[1:]
    return {name: " ".join(text.split()) for name, text in zip(parts[::2], parts[1::2], strict=True)}


def parameters(thing: Any) -> list[inspect.Parameter]:
    """Without `self`, and without annotations, whose text differs between versions of Python."""
    if not _is_called_by_users(thing):
        return []
    found = inspect.signature(thing).parameters.values()
    public = [each for each in found if each.name != "self" and not each.name.startswith("_")]
    return [each.replace(annotation=each.empty) for each in public]


def _is_called_by_users(thing: Any) -> bool:
    """The classes that are no dataclasses are only raised or returned."""
    return not inspect.isclass(thing) or dataclasses.is_dataclass(thing)


def _entry(name: str, thing: Any) -> str:
    call = f"{name}{inspect.Signature(parameters(thing))}"
    wrapped = textwrap.fill(call, width=110, subsequent_indent="    ", break_on_hyphens=False)
    parts = [f"## {name}"]
    if _is_called_by_users(thing):
        parts.append(f"```text\n{wrapped}\n```")
    for title, body in sections(thing).items():
        if title in TABLE_HEADS:
            rows = [f"| `{item}` | {_table_cell(text)} |" for item, text in items(body).items()]
            parts.append("\n".join([f"| {TABLE_HEADS[title]} | |", "|---|---|", *rows]))
        elif title == "Example":
            parts.append(f"```pycon\n{body}\n```")
        else:
            parts.append(f"**{title}:** {body}" if title else body)
    return "\n\n".join(parts) + "\n"


def _table_cell(text: str) -> str:
    return text.replace("|", "\\|")


def page() -> str:
    objects = dict(public_objects())
    links = [f"[`{name}`](#{name.lower().replace('.', '')})" for name in objects]
    index = textwrap.fill(", ".join(links), width=120, break_on_hyphens=False) + "\n"
    return "\n".join([OPENING, index, *(_entry(name, thing) for name, thing in objects.items())])


if __name__ == "__main__":
    if "--check" not in sys.argv:
        PAGE.write_text(page(), "utf-8")
    elif PAGE.read_text("utf-8") != page():
        sys.exit(f"{PAGE.name} is stale; run `python docs/write_api.py`")
