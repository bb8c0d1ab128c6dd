"""The format of stored files."""

import json
import struct

import numpy as np
import pytest

from dspg_jobs.archive import read_archive, write_archive
from dspg_jobs.errors import FileMissing, UnreadableFile
from dspg_jobs.storage.local import LocalStorage

DOCUMENT = {
    "matrix": np.arange(30_000.0).reshape(100, 300).T,
    "parts": [{"pairs": np.array([[0, 1]], dtype=np.int32), "p": "inf"}, np.empty((0, 2)), None],
    "gaps": np.array([np.nan, -0.0, 5e-324]),
    "text": "é\x00",
}


@pytest.fixture
def storage(tmp_path):
    storage = LocalStorage(tmp_path, reserve=0)
    assert write_archive(storage, "a/file", DOCUMENT) == (tmp_path / "a/file").stat().st_size
    return storage


def test_a_document_comes_back_exactly(storage):
    document = read_archive(storage, "a/file")
    np.testing.assert_equal(document, DOCUMENT)
    assert document["parts"][0]["pairs"].dtype == np.int32
    assert document["parts"][1].shape == (0, 2)
    assert document["matrix"].flags.writeable


def test_the_documented_layout_is_enough_to_read_it(storage, tmp_path):
    data = (tmp_path / "a/file").read_bytes()
    magic, version, length = struct.unpack_from("<4sIQ", data)
    entry = json.loads(data[16 : 16 + length])["arrays"][0]
    assert (magic, version, entry["path"]) == (b"DSPG", 1, ["matrix"])
    array = np.ndarray(entry["shape"], entry["dtype"], data, offset=16 + length + entry["offset"])
    assert np.array_equal(array, DOCUMENT["matrix"])


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-1], "cut short"),
        (lambda data: b"", "cut short"),
        (lambda data: b"JUNK" + data[4:], "damaged"),
        (lambda data: data[:16] + b"!" + data[17:], "damaged"),
        (lambda data: data[:4] + b"\x02" + data[5:], "format 2"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(storage, tmp_path, damage, cause):
    path = tmp_path / "a/file"
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(UnreadableFile, match=cause):
        read_archive(storage, "a/file")


def test_skipped_fields_are_not_read(storage, tmp_path):
    path = tmp_path / "a/file"
    path.write_bytes(path.read_bytes()[:1000])
    assert read_archive(storage, "a/file", skip=("matrix", "parts", "gaps")) == {"text": "é\x00"}


def test_deleting_twice_is_harmless(storage):
    storage.delete_folder("a")
    storage.delete_folder("a")
    with pytest.raises(FileMissing):
        read_archive(storage, "a/file")
