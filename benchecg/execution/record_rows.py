"""The cached features of many records as one matrix, which is read only as it is used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchecg.caching.cache import Entry
from benchecg.contract.types import Array
from benchecg.model.matrix import LazyMatrix, side_by_side
from benchecg.model.rows import Rows


@dataclass(frozen=True)
class RecordRows:
    """Some `rows` of one record's features, an entry per extractor, and the sample position of each row."""

    record: str
    patient: str
    features: Sequence[Entry | Array]
    rows: Array
    samples: Array

    def array(self, extractor: int) -> Array:
        """All of the record's rows. A file is mapped anew each time, so that pages once read are let go."""
        source = self.features[extractor]
        return source.array if isinstance(source, Entry) else source

    @property
    def nbytes(self) -> int:
        return len(self.rows) * sum(self.array(index)[:1].nbytes for index in range(len(self.features)))

    def in_memory(self) -> "RecordRows":
        arrays = [np.asarray(self.array(index)[self.rows]) for index in range(len(self.features))]
        return replace(self, features=arrays, rows=np.arange(len(self.rows)))


def gather(records: Sequence[RecordRows]) -> Rows:
    sizes = [len(record.rows) for record in records]
    matrices = [_stacked(records, extractor) for extractor in range(len(records[0].features))]
    return Rows(
        side_by_side(matrices),
        records=np.repeat([record.record for record in records], sizes),
        patients=np.repeat([record.patient for record in records], sizes),
        samples=np.concatenate([record.samples for record in records]),
    )


def _stacked(records: Sequence[RecordRows], extractor: int) -> LazyMatrix:
    """One extractor's rows, record after record."""
    record_numbers = np.repeat(np.arange(len(records)), [len(record.rows) for record in records])
    rows_in_record = np.concatenate([record.rows for record in records])
    first = records[0].array(extractor)
    width, dtype = first.shape[1], first.dtype

    def read(rows: Array) -> Array:
        values = np.empty((len(rows), width), dtype)
        owners = record_numbers[rows]
        for number in np.unique(owners):
            places = np.flatnonzero(owners == number)
            values[places] = records[number].array(extractor)[rows_in_record[rows[places]]]
        return values

    return LazyMatrix(read, (len(record_numbers), width), dtype)
