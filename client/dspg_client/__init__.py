"""A client for a running dspg service, and the `dspg` command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dspg_client.client import Client
    from dspg_client.errors import JobFailed, ServiceError, ServiceUnreachable
    from dspg_client.models import Dataset, Job

__all__ = ["Client", "Dataset", "Job", "JobFailed", "ServiceError", "ServiceUnreachable"]

_MODULES = {"Client": "client", "Dataset": "models", "Job": "models"}


def __getattr__(name: str) -> Any:
    """Import on first use: the command line lives in this package, and `dspg --help` must not load NumPy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES.get(name, 'errors')}"), name)
