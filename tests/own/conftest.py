import itertools
import textwrap

import pytest

from hpcmodels import api

HEAD = "import numpy as np\nfrom hpcmodels import own\n"


@pytest.fixture
def job_for(tmp_path):
    """Writes a model file and a job. Gives a function that runs a call of the API on them."""

    def write(source, head=HEAD):
        (tmp_path / "mine.py").write_text(head + textwrap.dedent(source))
        (tmp_path / "mine.toml").write_text('model = "mine.py"')
        runs = itertools.count()

        def run(call=api.simulate, overrides=None):
            small = {"simulation.people": 2000, "verify.states": 100} | (overrides or {})
            out = tmp_path / f"run-{next(runs)}"
            return call(tmp_path / "mine.toml", out=out, overrides=small, threads=1, quiet=True)

        return run

    return write
