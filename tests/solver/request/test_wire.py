"""Large JSON bodies, against the standard library's parser."""

import json
import random

import numpy as np
import pytest

from dspg import InvalidProblem
from dspg.request import wire

RANDOM = np.random.default_rng(0)


@pytest.fixture
def all_arrays_are_long(monkeypatch):
    monkeypatch.setattr(wire, "LONG_ARRAY_BYTES", 3)
    monkeypatch.setattr(wire, "_PIECE_BYTES", 5)


@pytest.mark.parametrize("indent", [None, 1])
def test_long_arrays_arrive_as_arrays_with_every_bit(indent):
    samples = RANDOM.normal(size=(300, 200)) * 10.0 ** RANDOM.integers(-300, 300, size=(300, 200))
    pairs, groups = RANDOM.integers(-5, 2**62, size=(9000, 2)), RANDOM.integers(9, size=(9000, 3, 2))
    rows = samples.tolist()
    rows[0][0], samples[0, 0] = None, np.nan
    label = 'x": [' + "1," * 100_000 + "1]}"
    request = {"label": label, "samples": rows, "parts": [{"pairs": pairs.tolist()}, {"groups": groups.tolist()}]}
    document = wire.read_json(json.dumps(request, indent=indent).encode())
    assert document["label"] == label
    np.testing.assert_array_equal(document["samples"], samples, strict=True)
    np.testing.assert_array_equal(document["parts"][0]["pairs"], pairs, strict=True)
    np.testing.assert_array_equal(document["parts"][1]["groups"], groups, strict=True)


@pytest.mark.usefixtures("all_arrays_are_long")
@pytest.mark.parametrize(
    "array",
    ["[[1,2],[3]]", "[[1],2]", "[[],[]]", '[[1,"a"]]', "[true,1]", "[[[[1]]]]", "[[1],null]", "[18446744073709551615]"],
)
def test_irregular_arrays_stay_lists(array):
    assert wire.read_json(b'{"a": %s}' % array.encode()) == {"a": json.loads(array)}


@pytest.mark.usefixtures("all_arrays_are_long")
def test_mutated_bodies_are_accepted_exactly_when_they_are_json():
    def plain(value):
        if isinstance(value, np.ndarray):
            return np.where(np.isnan(value), None, value).tolist()
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return [plain(item) for item in value] if isinstance(value, list) else value

    pick, accepted = random.Random(0), 0
    for _ in range(1500):
        body = list('{"a": [[1, -2.5e1], [null, 10]], "b": [{"c":[30,4]}]}')
        for _ in range(pick.randint(1, 2)):
            position = pick.randrange(1, len(body))
            body[position : position + pick.randint(0, 1)] = pick.choice(["", *'[],.-+e0 1"}\\'])
        try:
            expected = json.loads("".join(body))
        except ValueError:
            with pytest.raises(InvalidProblem):
                wire.read_json("".join(body).encode())
        else:
            accepted += 1
            assert plain(wire.read_json("".join(body).encode())) == expected
    assert accepted > 100


@pytest.mark.usefixtures("all_arrays_are_long")
@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "empty"),
        (b"[1]", "JSON object"),
        (b'{"a": [1, NaN]}', "null for a missing"),
        (b'{"a": [-Infinity]}', "null for a missing"),
        (b'{"a": [1e999]}', "not valid JSON"),
        (b'{"a": [1,\n2,\n3],\n "b" 1}', "line 4, column 6"),
        (b'{"a": "\xff"}', "UTF-8"),
        (b'{"a":' + b"[" * 40 + b"]" * 40 + b"}", "nested"),
        (b'{"a":' + b"[" * 200_000, "nested"),
        (b'{"a":' * 5000 + b"1" + b"}" * 5000, "nested"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_named(body, words):
    with pytest.raises(InvalidProblem, match=words):
        wire.read_json(body)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_as_windows_saves_it(encoding):
    assert wire.read_json('{"label": "é"}'.encode(encoding)) == {"label": "é"}
