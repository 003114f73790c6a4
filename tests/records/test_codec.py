import json
from dataclasses import dataclass, fields, is_dataclass
from typing import get_args, get_type_hints

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stabcol.records.codec import decode, encode, inline, nullable
from stabcol.records.collocation import Margin, MarginSize
from stabcol.records.summary import Summary
from stabcol.records.transient import Origin, SamplePoint, StoredWorst

reals = st.floats(allow_nan=False, allow_infinity=False)


@dataclass(frozen=True)
class Sample:
    DERIVED = ("count",)

    values: tuple[complex, ...]
    margin: Margin | None = inline(optional=True)
    doubt: complex | None = nullable()
    note: str | None = None

    @property
    def count(self):
        return len(self.values)


sizes = st.none() | st.builds(MarginSize, reals, reals, st.booleans())
margins = st.none() | st.builds(Margin, reals, st.none() | reals, sizes)
values = st.lists(st.builds(complex, reals, reals), max_size=3).map(tuple)
points = st.builds(SamplePoint, st.lists(reals, max_size=3).map(tuple), st.none() | st.integers())
origins = st.builds(
    Origin, reals, st.none() | points, st.none() | st.builds(StoredWorst, reals, reals)
)


@given(st.builds(Sample, values, margins, note=st.none() | st.text()) | origins)
def test_a_record_comes_back_through_json(record):
    assert decode(type(record), json.loads(json.dumps(encode(record)))) == record


def test_keys_are_flat_and_numpy_is_plain():
    content = encode(Sample((np.complex128(1 + 2j),), Margin(np.float64(0.5), None)))
    assert content == {
        "count": 1,
        "values": [[1, 2]],
        "probability": 0.5,
        "sigma": None,
        "doubt": None,
    }
    assert type(content["probability"]) is float


def test_a_missing_key_is_noticed():
    with pytest.raises(TypeError):
        decode(Sample, {"note": "no values"})


def records_in(kind):
    return [kind] if is_dataclass(kind) else [r for one in get_args(kind) for r in records_in(one)]


def keys_of(kind):
    """Asserts that they differ, here and in every record inside."""
    keys, hints = list(getattr(kind, "DERIVED", ())), get_type_hints(kind)
    for one in fields(kind):
        inner = [key for record in records_in(hints[one.name]) for key in keys_of(record)]
        keys += inner if one.metadata.get("inline") else [one.name]
    assert len(keys) == len(set(keys)), kind
    return keys


def test_no_two_fields_of_a_summary_share_a_key():
    assert {"cases", "critical_viscosity"} <= set(keys_of(Summary))
