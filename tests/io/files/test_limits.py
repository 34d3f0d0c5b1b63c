"""The reader's limits, made small, hold before the content is unpacked."""

import bz2
import gzip
import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from skforecast_bn import read_panel, read_prices
from skforecast_bn.io import check_archive_size
from skforecast_bn.io.files import _arrow_sizes, _bytes, _limits
from skforecast_bn.io.files._arrow_sizes import arrow_copy

pa = pytest.importorskip("pyarrow")
parquet = pytest.importorskip("pyarrow.parquet")

LIMIT = 200_000
ROWS = 500
NOTE = "x" * 1000  # On every row, this is over the limit.
DATES = pd.bdate_range("2020-01-01", periods=ROWS, name="Date")
CLOSES = (100 + np.random.default_rng(0).normal(size=ROWS).cumsum()).round(2)


@pytest.fixture(autouse=True)
def small_limit(monkeypatch):
    monkeypatch.setattr(_limits, "MAX_BYTES", LIMIT)


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def as_feather(table, compression="zstd", **options):
    buffer = io.BytesIO()
    settings = pa.ipc.IpcWriteOptions(compression=compression, **options)
    with pa.ipc.new_file(buffer, table.schema, options=settings) as writer:
        writer.write_table(table)
    return buffer.getvalue()


def as_parquet(table, **options):
    buffer = io.BytesIO()
    parquet.write_table(table, buffer, compression="zstd", **options)
    return buffer.getvalue()


def with_notes(notes):
    return pa.table({"Date": DATES, "Close": CLOSES, "Note": notes})


def repeated(note):
    return pa.DictionaryArray.from_arrays(np.zeros(ROWS, np.int32), [note])


PACKINGS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "gzip twice": lambda text: gzip.compress(gzip.compress(text)),
    "zip": lambda text: zipped({"a.csv": text}),
    "zip of a gzip": lambda text: zipped({"a.csv.gz": gzip.compress(text)}),
    "parquet": lambda text: as_parquet(with_notes(repeated("x" * 120))),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_the_files_of_an_archive_share_the_limit(tmp_path, packing):
    table = pd.DataFrame({"Close": CLOSES, "Note": "x" * 120}, DATES)
    packed = PACKINGS[packing](table.to_csv().encode())
    path = tmp_path / "prices.zip"
    path.write_bytes(zipped(dict.fromkeys("AB", packed)))
    assert read_panel(path)["B"].tolist() == CLOSES.tolist()
    path.write_bytes(zipped(dict.fromkeys("ABCD", packed)))
    with pytest.raises(ValueError, match=r"prices\.zip.*over the limit"):
        read_panel(path)


def test_one_file_may_be_taken_from_a_large_archive(tmp_path):
    table = pd.DataFrame({"Close": CLOSES, "Note": "x" * 120}, DATES)
    path = tmp_path / "prices.zip"
    path.write_bytes(zipped(dict.fromkeys("ABCD", gzip.compress(table.to_csv().encode()))))
    assert read_panel(path, sheet="C").shape == (ROWS, 1)


def test_packing_has_a_greatest_depth():
    content = b"Date,Close\n"
    for _ in range(10):
        content = zipped({"inner": content})
    with pytest.raises(ValueError, match="layers of packing"):
        check_archive_size(content, ["inner"])


def plain(note):
    return with_notes(pa.array([note] * ROWS))


def in_lists(note):
    return with_notes(pa.ListArray.from_arrays(np.arange(ROWS + 1), repeated(note)))


def in_views(note):
    _, view, text = pa.array([note], pa.string_view()).buffers()
    views = pa.py_buffer(view.to_pybytes()[:16] * ROWS)
    return with_notes(pa.Array.from_buffers(pa.string_view(), ROWS, [None, views, text]))


REPEATS = {
    "feather, plain": lambda note: as_feather(plain(note)),
    "feather, lz4": lambda note: as_feather(plain(note), "lz4"),
    "feather, old": lambda note: as_feather(
        with_notes(repeated(note)),
        None,
        metadata_version=pa.ipc.MetadataVersion.V4,
        use_legacy_format=True,
    ),
    "feather, dictionary": lambda note: as_feather(with_notes(repeated(note)), None),
    "feather, run": lambda note: as_feather(
        with_notes(pa.RunEndEncodedArray.from_arrays([ROWS], [note]))
    ),
    "feather, views": lambda note: as_feather(in_views(note)),
    "feather, lists": lambda note: as_feather(in_lists(note)),
    "feather, structs": lambda note: as_feather(
        with_notes(pa.StructArray.from_arrays([repeated(note)], ["text"]))
    ),
    "parquet, dictionary": lambda note: as_parquet(plain(note), store_schema=False),
    "parquet, plain": lambda note: as_parquet(plain(note), use_dictionary=False),
    "parquet, groups": lambda note: as_parquet(plain(note), row_group_size=50),
    "parquet, lists": lambda note: as_parquet(in_lists(note), store_schema=False),
    "parquet, prefixes": lambda note: as_parquet(
        plain(note), use_dictionary=False, column_encoding={"Note": "DELTA_BYTE_ARRAY"}
    ),
    "parquet, fixed width": lambda note: as_parquet(
        with_notes(pa.array([note.encode()] * ROWS, pa.binary(len(note))))
    ),
}


@pytest.mark.parametrize("form", REPEATS)
def test_every_repeat_of_a_value_counts(form):
    assert 20 * ROWS <= _arrow_sizes.checked_size(REPEATS[form](NOTE[:20])) < 60 * ROWS
    content = REPEATS[form](NOTE)
    assert len(content) < LIMIT
    with pytest.raises(ValueError, match="over the limit"):
        read_prices(io.BytesIO(content))


@pytest.mark.parametrize("write", [as_feather, as_parquet])
@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_CELLS"])
def test_numbers_are_refused_from_the_metadata_alone(monkeypatch, write, limit):
    content = write(pa.table({"a": np.zeros(10_000), "b": np.zeros(10_000)}))
    monkeypatch.setattr(_limits, limit, 9_000)
    monkeypatch.delattr(pa.ipc, "open_file")
    monkeypatch.delattr(parquet.ParquetFile, "iter_batches")
    with pytest.raises(ValueError, match="over the limit"):
        read_prices(io.BytesIO(content))


def test_json_is_refused_as_it_is_unpacked(monkeypatch):
    monkeypatch.setattr(_limits, "MAX_JSON_BYTES", 1000)
    content = gzip.compress(b"[" + b'{"close": 1},' * 100)
    with pytest.raises(ValueError, match="JSON is over the limit"):
        _bytes.read_bytes(io.BytesIO(content))


def test_json_with_too_many_objects_is_told_so(monkeypatch):
    monkeypatch.setattr(_limits, "MAX_ROWS", 10)
    with pytest.raises(ValueError, match="10 lists and objects"):
        read_prices(io.StringIO("[" + "{}," * 20 + "{}]"))


def test_arrow_reads_a_copy_and_holds_no_object_of_pythons():
    content = bytes(range(200))
    n_references = sys.getrefcount(content)
    file = arrow_copy(content)
    assert sys.getrefcount(content) == n_references
    assert file.read() == content
