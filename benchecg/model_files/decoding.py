"""A fitted object from the JSON and arrays that `encoding` wrote."""

import re
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchecg.contract.types import Array
from benchecg.messages.errors import InputError
from benchecg.model_files.allowed import AllowedClasses, may_be_called

_COLLECTIONS = {"tuple": tuple, "set": set, "frozenset": frozenset, "dict": dict, "OrderedDict": OrderedDict}
_PLUGIN_FILE_PREFIX = re.compile(r"^benchecg_file\d+_")  # the number is the file's place among the --plugin flags


@dataclass
class Decoder:
    """`read_array` returns the stored array of a given number."""

    allowed: AllowedClasses
    read_array: Callable[[int], Array]
    _objects: dict[int, object] = field(default_factory=dict)

    def decode(self, node: Any) -> Any:
        """The value that `node` stands for."""
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        match node["type"]:
            case name if name in _COLLECTIONS:
                return _COLLECTIONS[name](self.decode(node["items"]))
            case "float":
                return float(node["value"])
            case "slice":
                return slice(*self.decode(node["items"]))
            case "bytes":
                return self.read_array(node["array"]).tobytes()
            case "bytearray":
                return bytearray(self.read_array(node["array"]).tobytes())
            case "again":
                return self._objects[node["number"]]
            case "object":
                return self._object(node)
            case "tensor" | "device":
                return self._from_torch(node)
            case _:
                return self._from_numpy(node)

    def _from_numpy(self, node: dict[str, Any]) -> Any:
        match node["type"]:
            case "array":
                return self.read_array(node["array"])
            case "scalar":
                return self.read_array(node["array"])[()]
            case "objects":
                return np.fromiter(self.decode(node["items"]), dtype=object).reshape(node["shape"])
            case "dtype":
                return np.dtype(str(node["value"]))
            case "scalar type":
                return np.dtype(str(node["value"])).type
            case "RandomState":
                legacy = np.random.RandomState()
                legacy.set_state(self.decode(node["state"]))
                return legacy
            case "Generator":
                bits = np.random.PCG64()
                bits.state = self.decode(node["state"])
                return np.random.Generator(bits)
        raise InputError(f"it holds a value of the unknown type {node['type']!r}")

    def _from_torch(self, node: dict[str, Any]) -> Any:
        import torch

        if node["type"] == "device":
            return torch.device("cpu")
        tensor = torch.from_numpy(self.read_array(node["array"]).copy())
        if node["bfloat16"]:
            tensor = tensor.bfloat16()
        if node["channels_last"]:  # the layout decides the order of a convolution's sums
            tensor = tensor.to(memory_format=torch.channels_last)
        if node["parameter"]:
            tensor = torch.nn.Parameter(tensor, requires_grad=False)
        self._objects[node["number"]] = tensor
        return tensor

    def _object(self, node: dict[str, Any]) -> Any:
        kind: Any = self.allowed.find(self._module_today(node["module"]), node["class"])
        if "arguments" not in node:
            made = kind.__new__(kind)
        elif may_be_called(kind):
            made = kind(*self.decode(node["arguments"]))
        else:
            raise InputError(f"it asks to call {node['module']}.{node['class']}")
        self._objects[node["number"]] = made
        _set_state(made, self.decode(node["state"]))
        return made

    def _module_today(self, module: str) -> str:
        """A plugin file's module, under the name that it was given in this process."""
        stem = _PLUGIN_FILE_PREFIX.sub("", module)
        if stem == module:
            return module
        return next((name for name in self.allowed.outside if _PLUGIN_FILE_PREFIX.sub("", name) == stem), module)


def _set_state(made: Any, state: Any) -> None:
    """As pickle does it."""
    if state is None:
        return
    if hasattr(type(made), "__setstate__"):
        made.__setstate__(state)
        return
    attributes, slots = state if isinstance(state, tuple) else (state, {})
    if attributes:
        vars(made).update(attributes)
    for name, value in slots.items():
        object.__setattr__(made, name, value)
