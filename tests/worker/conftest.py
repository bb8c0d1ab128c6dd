from tests.service.conftest import lab, module_lab  # noqa: F401
