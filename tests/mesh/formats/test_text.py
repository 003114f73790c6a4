"""Numbers and XML are parsed as Python would, or refused at their line."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stabcol.core.errors import InputError
from stabcol.mesh.formats.text import parse_numbers, parse_rows, parse_xml, record_starts

FLOATS = st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(st.lists(FLOATS, max_size=4), max_size=6), st.sampled_from(["\n", " \r\n"]))
def test_rows_come_back_exactly(table, end):
    text = end.join("\t".join(map(repr, row)) for row in table).replace("e", "D")
    rows = parse_rows(text.encode(), 7)
    assert rows.values.tolist() == [number for row in table for number in row]
    assert [*zip(rows.lines, rows.widths, strict=True)] == [
        (7 + n, len(row)) for n, row in enumerate(table) if row
    ]


@pytest.mark.parametrize("kind", [int, float])
@pytest.mark.parametrize("word", ["x", "1x", "1,5", "1-2", "-", "+", ".", "nan", "inf", "1e", "\0"])
def test_a_word_that_is_no_number_is_named(kind, word):
    with pytest.raises(InputError, match="line 12: "):
        parse_numbers(f"1 2\n\n3 {word} 4\n5\n".encode(), 10, kind)


def test_records_end_where_none_can_start():
    starts, end = record_starts(np.array([2, 9, 1, 0, 1]))
    assert (starts.tolist(), end) == ([0, 2], 3)


@pytest.mark.parametrize(
    "text",
    [
        '<!DOCTYPE a [<!ENTITY b "c"><!ENTITY d "&b;&b;">]><a>&d;</a>',
        '<!DOCTYPE a [<!ENTITY b SYSTEM "other.txt">]><a>&b;</a>',
        '<!DOCTYPE a SYSTEM "other.txt"><a>&b;</a>',
    ],
)
def test_entities_are_not_expanded(tmp_path, text):
    (tmp_path / "other.txt").write_text('<!ENTITY b "c">')
    (path := tmp_path / "a.xml").write_text(text)
    seen = []
    with pytest.raises(InputError, match="entity 'b' at line 1"):
        parse_xml(path, lambda *_: None, text=seen.append)
    assert seen == []
