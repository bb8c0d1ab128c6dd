import shutil

import pytest

from tests.service.conftest import lab  # noqa: F401


@pytest.fixture
def system_redis():
    """The Redis that operators install, which is older than the embedded server."""
    return shutil.which("redis-server") or pytest.skip("redis-server is not installed")
