"""Keeps the tests that share kernels or fixtures in one of pytest-xdist's processes."""

import pytest

USE_LOANS = {"loans", "compiled", "parallel", "workflow", "test_manual.py"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        parts = item.path.relative_to(config.rootpath / "tests").parts
        group = parts[1] if parts[0] == "models" else parts[0]
        item.add_marker(pytest.mark.xdist_group("loans" if group in USE_LOANS else group))
