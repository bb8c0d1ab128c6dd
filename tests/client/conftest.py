import pytest
from sklearn.datasets import load_wine

from dspg_client import Client
from tests.service.harness import Lab

KEY = "a-key-for-the-client-tests"


@pytest.fixture(scope="session")
def keyed_service(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("client")) as lab:
        yield lab.serve(api_keys=f"tests:{KEY}").wait_ready()


@pytest.fixture
def url(keyed_service, monkeypatch):
    monkeypatch.setenv("DSPG_API_KEY", KEY)
    return keyed_service.url


@pytest.fixture(autouse=True)
def no_ambient_service(monkeypatch):
    monkeypatch.delenv("DSPG_URL", raising=False)


@pytest.fixture
def client(url):
    with Client(url) as client:
        yield client


@pytest.fixture
def wine():
    return load_wine(as_frame=True).data
