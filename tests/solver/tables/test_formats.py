"""Binary formats, written by other libraries; their limits; and damage."""

import gzip
import io
import random
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse
from sklearn.datasets import load_iris

from dspg.tables import ReadOptions, TableTooLarge, UnreadableTable

IRIS = load_iris(as_frame=True).data.iloc[::10] * 1.001
LABELLED = IRIS.assign(day=pd.date_range("2024-01-01", periods=15), kind=pd.Categorical(list("abc") * 5))


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def edited(archive, old, new):
    def write(file):
        with zipfile.ZipFile(io.BytesIO(archive)) as source, zipfile.ZipFile(file, "w") as target:
            assert old in source.read("xl/worksheets/sheet1.xml")
            for name in source.namelist():
                target.writestr(name, source.read(name).replace(old, new))

    return saved(write)


NAMED = {
    "xlsx": saved(lambda file: LABELLED.to_excel(file, index=False)),
    "xlsx with an index, off the corner": saved(lambda file: LABELLED.to_excel(file, startrow=3, startcol=2)),
    "parquet": saved(LABELLED.reset_index(drop=True).to_parquet),
    "parquet with an index": saved(lambda file: LABELLED.to_parquet(file, index=True, row_group_size=4)),
    "parquet with text": saved(LABELLED.astype(str).to_parquet),
    "structured npy": saved(lambda file: np.save(file, IRIS.to_records(index=False))),
}
BARE = {
    "npy": saved(lambda file: np.save(file, np.ascontiguousarray(IRIS))),
    "big-endian fortran npy": saved(lambda file: np.save(file, np.asfortranarray(IRIS, dtype=">f8"))),
    "dense mtx": saved(lambda file: scipy.io.mmwrite(file, IRIS.to_numpy())),
    "sparse mtx": saved(lambda file: scipy.io.mmwrite(file, scipy.sparse.coo_array(IRIS.to_numpy()))),
}
FILES = NAMED | BARE | {"csv": LABELLED.to_csv().encode(), "utf-16 mtx": BARE["dense mtx"].decode().encode("utf-16")}
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("name", FILES)
def test_each_format_is_recognised_by_content(read, name, pack):
    table = read(pack(FILES[name]))
    np.testing.assert_allclose(table.values, IRIS, rtol=1e-15)
    assert table.values.dtype == np.float64
    if name not in BARE and "mtx" not in name:
        assert table.variables == list(IRIS)
    if name.startswith(("xlsx", "parquet", "csv")):
        assert table.labels["kind"] == list("abc") * 5
        assert table.labels["day"][0].startswith("2024-01-01")


@pytest.mark.parametrize("name", FILES)
def test_damage_gives_a_table_or_a_message(read, name):
    pick, refused = random.Random(0), 0
    for trial in range(40):
        content = bytearray(gzip.compress(FILES[name], mtime=0) if trial < 3 else FILES[name])
        for _ in range(3):
            content[pick.randrange(len(content) if trial % 2 else 130)] = pick.randrange(256)
        try:
            assert read(bytes(content[: -40 if trial % 5 == 0 else None]), max_bytes=10**6).values.ndim == 2
        except (UnreadableTable, TableTooLarge):
            refused += 1
    assert refused >= 3


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_LENGTH_BYTE_ARRAY", "DELTA_BYTE_ARRAY"])
def test_parquet_as_other_programs_write_it(read, encoding):
    columns = {"site": ["a", None], "price": [Decimal("1.25"), None], "count": pa.array([2**63, 1], pa.uint64())}
    options = {"use_dictionary": False, "column_encoding": {"site": encoding}, "store_schema": False}
    table = read(saved(lambda file: pq.write_table(pa.table(columns | {"flag": [True, False]}), file, **options)))
    np.testing.assert_array_equal(table.values, [[1.25, 2.0**63], [np.nan, 1]])
    assert table.labels == {"site": ["a", ""], "flag": ["True", "False"]}


def test_a_symmetric_matrix_market_file_is_filled_in(read):
    np.testing.assert_array_equal(
        read(MARKET + "% note\n\n2 2 2\n1 1 +2e+0\n\n2 1 -.5\n").values, [[2, -0.5], [-0.5, 0]]
    )


def test_the_sheet_with_numbers_is_chosen(read, refusal):
    content = workbook(Notes=[["About", "this"]], First=[["a", "b"], [1, 2], [3, 5]], Second=[["c"], [7], [8]])
    table = read(content)
    assert table.variables == ["a", "b"]
    assert "'Second'" in table.warnings[0].detail
    assert read(content, sheet="Second").values.tolist() == [[7], [8]]
    assert "'Notes', 'First', 'Second'" in refusal(content, sheet="Third")


def test_stored_numbers_need_no_decimal_mark(read):
    content = workbook(S=[["a", "b"], [1.234, "2,5"], [5.678, "3,5"]])
    assert read(content, decimal="comma").values.tolist() == [[1.234, 2.5], [5.678, 3.5]]


def test_a_sheets_stated_size_is_not_believed(read):
    content = workbook(S=[["a", "b"], [1, 2], [3, 5]])
    for claim in (b"A1:A2", b"A1:XFD1048576"):
        assert read(edited(content, b"A1:B3", claim), max_bytes=10**5).values.tolist() == [[1, 2], [3, 5]]


def npy_claiming(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(lambda file: np.lib.format.write_array_header_1_0(file, header)) + bytes(16)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (workbook(S=[["a", "b"], [1, 2], [3, "=A3*2"]]), "Cell B3 holds a formula"),
        (workbook(S=[["a", "b"], [1, 2], [3, "#DIV/0!"], [4, 5]]), "Row 3, column 'b': '#DIV/0!'"),
        (workbook(S=[["a", "b"], [1, 2], [3, pd.Timestamp("2024-03-01")], [4, 5]]), "Row 3, column 'b': '2024-03-01'"),
        (workbook(S=[[2019, 2020], [1.5, 2.5], [3.5, 4.5]]), "`header`"),
        (workbook(S=[]), "no rows"),
        (saved(lambda file: np.savez(file, np.eye(2), np.eye(3))), "several files"),
        (saved(lambda file: np.save(file, np.array([{}]))), "pickled"),
        (saved(lambda file: np.save(file, np.ones((2, 2, 2)))), "3 axes"),
        (saved(lambda file: np.save(file, np.eye(2) * 1j)), "complex"),
        (saved(lambda file: np.save(file, np.zeros((0, 3)))), "no rows"),
        (saved(lambda file: np.save(file, [[1, 2], [3, np.inf], [0, 0]])), "Row 2, column 2"),
        (npy_claiming((10**6, 10**6)), "claims 8,000,000,000,000 bytes"),
        (saved(pd.DataFrame({"a": [[1], [2]]}).to_parquet), "lists or records"),
        (saved(pd.DataFrame({"a": ["1", "x", "3"], "b": 1}).to_parquet), "Row 2, column 'a': 'x'"),
        (MARKET + "2 2 1\n1 1 1,5\n", "Line 3: '1 1 1,5'"),
        (MARKET.replace("real", "integer") + "2 2 1\n1 1 1.5\n", "Line 3"),
        (MARKET + "2 2 2\n1 2 1\n2 1 1\n", "twice"),
        (MARKET + "2 2 99999999999\n1 1 1\n", "claims 99,999,999,999 entries"),
        (MARKET + "2 2 1\n3 1 1\n", "damaged"),
        (MARKET + "2 3 1\n1 1 1\n", "symmetric matrix of 2 by 3"),
        (gzip.compress(b"a,b\n1,2\n3,4\n")[:-6], "gzip"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_faults_are_named(refusal, content, words):
    assert words in refusal(content)


LONG_TEXT = pa.DictionaryArray.from_arrays(np.zeros(1000, dtype=np.int32), ["x" * 10_000])
BOMBS = {
    "gzip": lambda: gzip.compress(b"1,2\n" * 300_000),
    "short cells": lambda: b"1,2\n" * 100_000,
    "empty lines": lambda: b"\n" * 900_000,
    "one long row over many short ones": lambda: workbook(S=[*[[1, 2]] * 500, [3.5] * 500]),
    "xlsx": lambda: workbook(S=[[f"{row}" + "x" * 30_000] for row in range(40)]),
    "narrow npy": lambda: saved(lambda file: np.save(file, np.zeros((1000, 500), dtype=np.int8))),
    "mtx": lambda: MARKET + "90000 90000 1\n1 1 1\n",
    "parquet rows": lambda: saved(lambda file: pq.write_table(pa.table({"a": np.zeros(10**6)}), file)),
    "parquet text": lambda: saved(lambda file: pq.write_table(pa.table({"a": LONG_TEXT}), file, store_schema=False)),
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_small_file_cannot_grow_past_the_limit(read, name):
    content = BOMBS[name]()
    assert len(content) < 10**6
    with pytest.raises(TableTooLarge, match="1,000,000 bytes"):
        read(content, max_bytes=10**6)


@pytest.mark.parametrize("encoding", ["klingon", "zlib", "unicode_escape", "a\0"])
def test_only_character_sets_are_encodings(encoding):
    with pytest.raises(ValueError, match="not a known encoding"):
        ReadOptions(encoding=encoding)
