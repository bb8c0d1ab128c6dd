import pytest
from threadpoolctl import threadpool_limits

from dspg.tables import ReadOptions, UnreadableTable, read_table


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """These matrices are small, and idle BLAS threads spin."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes from a file whose name says nothing of its format."""

    def read(content, max_bytes=None, **options):
        path = tmp_path / "upload"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, ReadOptions(**options), max_bytes)

    return read


@pytest.fixture
def refusal(read):
    def refusal(content, **options):
        with pytest.raises(UnreadableTable) as caught:
            read(content, **options)
        return str(caught.value)

    return refusal
