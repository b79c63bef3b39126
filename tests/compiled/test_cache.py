"""A kernel is compiled again exactly when something that went into it has changed."""

import errno
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from hpcmodels.compiled.cache import compiling_after
from hpcmodels.digests import cache

FILES = {
    "tax_rates": "RATE = 0.25\nUNUSED = 1\n",
    "tax_rules": '''
from typing import NamedTuple
import tax_rates
from hpcmodels.compiled.jit import inline

class Pay(NamedTuple):
    wage: float
    bonus: float

@inline
def tax(income):
    """A flat tax."""
    return tax_rates.RATE * income
''',
    "tax_kernel": """
from tax_rules import tax
from hpcmodels.compiled.jit import kernel

@kernel
def net(pay):
    return pay.wage - tax(pay.wage)
""",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import the files afresh, after an edit. Gives the result, and whether it took compiling."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def run(old="", new=""):
        for name, text in FILES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        net = importlib.import_module("tax_kernel").net
        return net(sys.modules["tax_rules"].Pay(100.0, 8.0)), bool(net.stats.cache_misses)

    return run


def test_a_follower_waits_once_and_then_finds_what_the_leader_has_compiled(run, tmp_path):
    run()
    leaders = (tmp_path / "cache").rename(tmp_path / "leaders")

    def wait():
        waits.append("waited")
        shutil.copytree(leaders, tmp_path / "cache", dirs_exist_ok=True)

    for so_far in (["waited"], []):  # the second time, nothing is missing
        waits = []
        with compiling_after(wait):
            assert run() == (75, False)
            assert waits == so_far
        assert waits == ["waited"]


def test_only_an_edit_that_reaches_a_kernel_compiles_it_again(run):
    assert run() == (75, True)
    assert run() == (75, False)
    assert run("\n@", "\n# a comment\n\n@") == (75, False)
    assert run("A flat tax.", "Other words.") == (75, False)
    assert run("UNUSED = 1", "UNUSED = 2") == (75, False)
    assert run("0.25", "0.5") == (50, True)
    assert run("* income", "* income * 2") == (50, True)
    assert run("wage: float\n    bonus", "bonus: float\n    wage") == (6, True)
    assert run() == (75, False)


@pytest.mark.parametrize("kept", [0, 500])
def test_an_entry_that_is_empty_or_cut_short_is_made_again(run, kept):
    run()
    (entry,) = (cache.cache_folder() / "kernels").iterdir()
    entry.write_bytes(entry.read_bytes()[:kept])
    assert run() == (75, True)
    assert run() == (75, False)


def test_another_kind_of_cpu_has_its_own_entry(run, monkeypatch):
    run()
    with monkeypatch.context() as other:
        other.setattr("numba.core.codegen.CPUCodegen.magic_tuple", lambda self: ("x86", "old", ""))
        assert run() == (75, True)
    assert run() == (75, False)


def test_a_cache_that_cannot_be_written_is_still_read_and_costs_one_note(run, monkeypatch, caplog):
    run()

    def refuse(path, content):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(Path, "write_bytes", refuse)  # root can write anywhere
    assert run() == (75, False)
    assert run("0.25", "0.5") == run("0.25", "0.5") == (50, True)
    assert caplog.text.count("Disk quota exceeded") == 1


def test_a_kernels_bits_do_not_depend_on_what_was_compiled_before_it(tmp_path):
    """numba compiles `**` as a function of its own. Fused with the sum, it is rounded only once."""
    (tmp_path / "squares.py").write_text(
        "import sys, numba\n"
        "from hpcmodels.compiled.jit import kernel\n"
        "def gap(x, y): return x**2 - y\n"
        "forms, x = {'fused': kernel(gap), 'plain': numba.njit(error_model='numpy')(gap)}, 0.1\n"
        "print(sorted((name, forms[name](x, x * x)) for name in sys.argv[1:]))\n"
    )

    def in_order(*names):
        command = [sys.executable, tmp_path / "squares.py", *names]
        cache = {"NUMBA_CACHE_DIR": str(tmp_path / names[0])}
        return subprocess.check_output(command, env=os.environ | cache, text=True)

    assert in_order("fused", "plain") == in_order("plain", "fused")
