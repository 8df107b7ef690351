"""Fits each block's steps on the training rows, and applies them to any rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchecg.contract.types import Array, Part
from benchecg.messages.errors import InputError
from benchecg.model import steps
from benchecg.model.matrix import LazyMatrix, lazy, side_by_side

_LARGE_BYTES = 500 * 10**6  # of float32 training rows


@dataclass(frozen=True)
class FittedBlock:
    """Takes the columns of `part` in `dtype`, through `transformers`, to `width` columns, and divides them."""

    part: Part
    transformers: tuple[Any, ...]
    dtype: str
    width: int
    divisor: float = 1.0

    def transform(self, chunk: Array) -> Array:
        values = chunk.astype(self.dtype, copy=False)
        for transformer in self.transformers:
            output = transformer.transform(values)
            values = np.asarray(output.toarray() if hasattr(output, "toarray") else output)
            if values.ndim != 2 or len(values) != len(chunk) or not np.isfinite(values).all():
                raise InputError(f"step {type(transformer).__name__} must return one finite row for each beat")
        return values if self.divisor == 1 else values / self.divisor

    def apply(self, source: LazyMatrix, dtype: str) -> LazyMatrix:
        """`source` holds just this block's columns."""
        if not self.transformers:
            return source
        return source.map(self.transform, width=self.width, dtype=dtype)


@dataclass(frozen=True)
class FittedSteps:
    """`layout` and `dtype` describe the matrix that `transform` gives."""

    blocks: tuple[FittedBlock, ...]
    layout: tuple[Part, ...]
    dtype: str

    def transform(self, values: Array | LazyMatrix) -> LazyMatrix:
        matrix = lazy(values)
        expected = self.blocks[-1].part.stop
        if matrix.shape[1] != expected:
            raise InputError(f"the features have {matrix.shape[1]} columns, and the model was fitted on {expected}")
        outputs = [block.apply(matrix.columns(block.part.columns), self.dtype) for block in self.blocks]
        return side_by_side(outputs, self.dtype)


def fit_steps(blocks: Sequence[steps.Block], values: Array | LazyMatrix, labels: Array, seed: int) -> FittedSteps:
    matrix = lazy(values)
    class_numbers = np.unique(labels, return_inverse=True)[1]
    fitted_blocks, dtypes = [], []
    layout: list[Part] = []
    stays_single = False
    for block in blocks:
        source = matrix.columns(block.part.columns)
        fitted = _fit_block(block, source, class_numbers, seed)
        has_components = any(step.plugin.function is steps.pca for step in block.steps)
        if has_components and len(blocks) > 1:  # components have no natural size, and could drown the other parts
            components = np.asarray(fitted.apply(source, fitted.dtype))
            fitted = replace(fitted, divisor=float(np.sqrt(components.var(axis=0).mean())) or 1.0)
        fitted_blocks.append(fitted)
        dtypes.append(fitted.dtype)
        layout += _output_parts(block, fitted, start=layout[-1].stop if layout else 0)
        stays_single |= _stays_single(source, fitted.width)
    dtype = "float32" if stays_single else np.result_type(*dtypes).name
    return FittedSteps(tuple(fitted_blocks), tuple(layout), dtype)


def _fit_block(block: steps.Block, source: LazyMatrix, labels: Array, seed: int) -> FittedBlock:
    all_built_in = bool(block.steps) and all(step.plugin.built_in for step in block.steps)
    is_single = _stays_single(source, source.shape[1])
    dtype = "float64" if all_built_in else "float32" if is_single else source.dtype.name
    fitted = FittedBlock(block.part, transformers=(), dtype=dtype, width=source.shape[1])
    for step in block.steps:
        rows = fitted.apply(source, dtype)
        if _stays_single(source, fitted.width):
            rows = replace(rows, dtype=np.dtype(np.float32))
        try:
            transformer = step(rows, labels, seed=seed)
        except (ValueError, TypeError) as error:
            raise InputError(f"step {step}: {error}") from error
        fitted = replace(fitted, transformers=(*fitted.transformers, transformer))
        fitted = replace(fitted, width=fitted.transform(source[:2]).shape[1])
    return fitted


def _stays_single(source: LazyMatrix, width: int) -> bool:
    """Whether `width` columns made from `source` are too many to widen from float32."""
    is_large = width > steps.WIDE_COLUMNS or len(source) * width * 4 > _LARGE_BYTES
    widest_part = max(source.parts or [source], key=lambda part: part.shape[1])
    return is_large and widest_part.dtype == np.float32


def _output_parts(block: steps.Block, fitted: FittedBlock, start: int) -> list[Part]:
    """The block's place in the output. Steps that work column by column leave waveforms and shapes as they are."""
    if not all(map(_keeps_columns, fitted.transformers)):
        return [replace(block.part, start=start, stop=start + fitted.width, leads=0, shape=())]
    shift = start - block.part.start
    return [replace(part, start=part.start + shift, stop=part.stop + shift) for part in block.joined or [block.part]]


def _keeps_columns(transformer: Any) -> bool:
    from sklearn.base import OneToOneFeatureMixin

    return isinstance(transformer, OneToOneFeatureMixin)
