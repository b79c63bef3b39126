import shutil

import pytest

from hpcmodels import api
from support import SMALL_LOANS


@pytest.fixture(scope="session")
def finished_loans(tmp_path_factory):
    """A small run on one rank and one thread. Tests only read it."""
    folder = tmp_path_factory.mktemp("loans")
    api.run("loans", out=folder, overrides=SMALL_LOANS, threads=1, quiet=True)
    return folder


@pytest.fixture
def loans_copy(finished_loans, tmp_path):
    return shutil.copytree(finished_loans, tmp_path / "copy")
