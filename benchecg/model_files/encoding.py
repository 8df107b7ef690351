"""A fitted object as JSON and arrays. `decoding` reads it back.

Numbers, text, None and lists stand for themselves. Everything else is a JSON object whose `type` says what it is.
"""

import copyreg
import math
import sys
from collections import OrderedDict, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchecg.contract.types import Array
from benchecg.model_files.allowed import AllowedClasses, may_be_called

# The functions by which pickle and Cython say "make an empty object of this class".
_EMPTY_OBJECT_MAKERS = ("__newobj__", "newObj", "__pyx_unpickle_")


class NotPlainDataError(Exception):
    """The fitted state holds something that only a pickle can store. The message names it."""


@dataclass
class Encoder:
    """Collects the `arrays` of the values that it encodes. An object that occurs twice is stored once."""

    allowed: AllowedClasses
    arrays: list[Array] = field(default_factory=list)
    _numbers: dict[int, int] = field(default_factory=dict)
    _array_numbers: dict[int, int] = field(default_factory=dict)
    _alive: list[object] = field(default_factory=list)  # so that no id is used again

    def encode(self, value: Any) -> Any:
        """`value` as something that JSON can hold."""
        kind = type(value)
        if kind is float and not math.isfinite(value):
            return {"type": "float", "value": str(value)}
        if value is None or kind in (bool, int, float, str):
            return value
        if kind is list:
            return [self.encode(item) for item in value]
        if kind in (tuple, set, frozenset):
            items = value if kind is tuple else sorted(value, key=repr)
            return {"type": kind.__name__, "items": self.encode(list(items))}
        if kind in (dict, OrderedDict, defaultdict):
            pairs = [[self.encode(key), self.encode(item)] for key, item in value.items()]
            return {"type": "OrderedDict" if kind is OrderedDict else "dict", "items": pairs}
        if kind in (bytes, bytearray):
            return {"type": kind.__name__, "array": self._store(np.frombuffer(value, dtype=np.uint8))}
        if kind is slice:
            return {"type": "slice", "items": self.encode([value.start, value.stop, value.step])}
        return self._from_numpy(value) or self._from_torch(value) or self._from_object(value)

    def _store(self, array: Array) -> int:
        if id(array) not in self._array_numbers:
            self._array_numbers[id(array)] = len(self.arrays)
            self.arrays.append(array)
        return self._array_numbers[id(array)]

    def _from_numpy(self, value: Any) -> dict[str, Any] | None:
        if type(value) in (np.ndarray, np.memmap):
            if value.dtype == object:
                return {"type": "objects", "shape": list(value.shape), "items": self.encode(list(value.flat))}
            return {"type": "array", "array": self._store(value)}
        if isinstance(value, np.generic):
            return {"type": "scalar", "array": self._store(np.asarray(value))}
        if isinstance(value, np.dtype) and not value.names:
            return {"type": "dtype", "value": value.str}
        if isinstance(value, type) and issubclass(value, np.number):
            return {"type": "scalar type", "value": np.dtype(value).str}
        if isinstance(value, np.random.RandomState):
            return {"type": "RandomState", "state": self.encode(value.get_state())}
        if isinstance(value, np.random.Generator) and isinstance(value.bit_generator, np.random.PCG64):
            return {"type": "Generator", "state": self.encode(value.bit_generator.state)}
        return None

    def _from_torch(self, value: Any) -> dict[str, Any] | None:
        """Tensors are stored for the CPU, so that a model trained on a GPU opens anywhere."""
        torch = sys.modules.get("torch")
        if torch is None:
            return None
        if isinstance(value, torch.device):
            return {"type": "device"}
        if type(value) not in (torch.Tensor, torch.nn.Parameter):
            return None
        if id(value) in self._numbers:
            return {"type": "again", "number": self._numbers[id(value)]}
        tensor = value.detach().cpu()
        is_channels_last = tensor.ndim == 4 and tensor.stride() != tensor.contiguous().stride()
        return {
            "type": "tensor",
            "number": self._number(value),
            "array": self._store((tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy()),
            "bfloat16": tensor.dtype == torch.bfloat16,
            "parameter": isinstance(value, torch.nn.Parameter),
            "channels_last": is_channels_last,
        }

    def _number(self, value: object) -> int:
        self._numbers[id(value)] = len(self._alive)
        self._alive.append(value)
        return self._numbers[id(value)]

    def _from_object(self, value: Any) -> dict[str, Any]:
        if id(value) in self._numbers:
            return {"type": "again", "number": self._numbers[id(value)]}
        kind = type(value)
        path = f"{kind.__module__}.{kind.__qualname__}"
        if not self.allowed.allows(kind):
            is_named = hasattr(value, "__qualname__")  # a function or a class
            raise NotPlainDataError(f"{value.__module__}.{value.__qualname__}" if is_named else path)
        reduced: list[Any] = list(value.__reduce_ex__(2))  # how pickle would rebuild it
        maker, arguments = reduced[:2]
        state = reduced[2] if len(reduced) > 2 else None
        contents = reduced[3:]
        node = {"type": "object", "module": kind.__module__, "class": kind.__qualname__, "number": self._number(value)}
        is_made_empty = getattr(maker, "__name__", "").startswith(_EMPTY_OBJECT_MAKERS)
        has_arguments = maker is copyreg.__newobj__ and len(arguments) > 1  # type: ignore[attr-defined]
        if maker is kind and may_be_called(kind):
            node["arguments"] = self.encode(list(arguments))
        elif not is_made_empty or has_arguments or any(part is not None for part in contents):
            raise NotPlainDataError(path)
        elif maker.__name__.startswith("__pyx") and state is None:  # Cython passes a small state as an argument
            state = arguments[2]
        return node | {"state": self.encode(state)}
