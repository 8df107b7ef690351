"""Option values, to and from selector text. `a/b` is a list and `a=1/b=2` a mapping; `%2F` escapes."""

import math
import re
import types
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal, Union, get_args, get_origin
from urllib.parse import unquote

_WORDS = {"none": None, "true": True, "false": False}
_NAMES = {int: "a whole number", float: "a number", bool: "true or false", str: "text", types.NoneType: "none"}


def write(value: object) -> str:
    """`value` as selector text."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):
        return "/".join(f"{write(key)}={write(value[key])}" for key in sorted(value, key=str))
    if isinstance(value, list | tuple):
        return "/".join(map(write, value)) + "/" * (len(value) < 2)
    if isinstance(value, float):
        return repr(float(value))
    return re.sub(r"[%,+:=/~]|^\s|\s$", lambda m: "".join(f"%{b:02X}" for b in m[0].encode()), str(value))


def canonical(value: object, hint: Any) -> str:
    """The shortest text that `read` turns back into `value`."""
    text = write(value)
    for shorter in (text.removesuffix("/"), text.removesuffix(".0")):
        with suppress(ValueError):
            if shorter != text and repr(read(shorter, hint)) == repr(value):
                return shorter
    return text


def read(text: str, hint: Any = Any) -> Any:
    """`text` as a value of the annotated type. Raises ValueError if it is none."""
    origin, arguments = get_origin(hint) or hint, get_args(hint)
    if origin in (Union, types.UnionType):
        for member in sorted(arguments, key=lambda member: member is str):
            with suppress(ValueError):
                return read(text, member)
        raise ValueError(text)
    if origin is Literal:
        return arguments[[write(argument) for argument in arguments].index(text)]
    if origin in (tuple, list, Sequence):
        items = [read(item, arguments[0] if arguments else Any) for item in text.split("/") if item]
        return items if origin is list else tuple(items)
    if origin in (dict, Mapping):
        pairs = [item.split("=") for item in text.split("/") if item]
        keys, values = arguments or (Any, Any)
        return dict(sorted(((read(k, keys), read(v, values)) for k, v in pairs), key=lambda p: str(p[0])))
    if origin in (bool, types.NoneType):
        if not isinstance(word := _WORDS.get(text.lower(), text), origin):
            raise ValueError(text)
        return word
    if origin in (int, float):
        if math.isnan(float(text)):
            raise ValueError(text)
        return origin(text)
    if origin is str:
        return unquote(text)
    if "/" in text or "=" in text:
        return read(text, dict if "=" in text else tuple)
    return read(text, None | bool | int | float | str)


def expected(hint: Any) -> str:
    """What `read` accepts, in words."""
    origin, arguments = get_origin(hint) or hint, get_args(hint)
    if origin in (Union, types.UnionType):
        return " or ".join(map(expected, arguments))
    if origin is Literal:
        return " or ".join(map(write, arguments))
    if origin in (tuple, list, Sequence):
        return "a list such as a/b"
    return _NAMES.get(origin, "a mapping such as a=1/b=2")
