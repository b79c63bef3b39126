"""A mistake in a model file is one message, in the user's terms."""

import pytest

from hpcmodels import api
from support import hpcmodels, the_error

SOUND = """
def utility(c):
    return np.log(c)
def next_m(saving, pay):
    return saving + pay
def pay():
    return [1, 2], [0.5, 0.5]
def moments(mean_c):
    return {"c": mean_c[0]}
MODEL = own.Model(
    periods=3,
    parameters={"discount": 0.9},
    states={"m": own.Continuous(0, 9, points=20, next=next_m, start=1)},
    shocks={"pay": pay},
    choices={"c": own.Consumption(out_of="m")},
    utility=utility,
    moments=moments,
)
"""
SEARCHED = 'out_of="m"'
INVERTED = f"{SEARCHED}, marginal_utility=lambda c: 1 / c, inverse_marginal_utility=lambda x: 1 / x"


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("def utility(c):", "def utility(c)", "mine.py, line 4: expected ':'"),
        ("points=20", "points=1", "line 15: points must be a whole number from 2"),
        ("points=20", "pionts=20", "line 15: .* unexpected keyword argument 'pionts'"),
        ("MODEL =", "model =", 'has no model called "MODEL"'),
        (SEARCHED, 'out_of="mm"', 'out of "mm", which is no Continuous state. Did you mean "m"'),
        ("(saving, pay)", "(saving, pay, dicount)", r'line 6\) reads "dicount".*mean "discount"'),
        ("saving + pay", "saving + wage", r'line 7\) uses "wage", which is neither'),
        ("saving + pay", "saving + pay * discount", r'line 7\) uses "discount"'),
        ("utility(c)", "utility(c, pay)", '"pay", which is drawn after the period\'s choices'),
        ("(saving, pay)", "(saving, pay, next_m)", "depends on itself"),
        ("moments(mean_c)", "moments(mean_c, m)", 'reads "m", .* such as mean_m'),
        ("np.log(c)", "np.log(c) + 'one'", r"utility \(mine.py, line 5\) cannot be compiled at"),
        ("return np.log(c)", "np.log(c)", r"utility \(mine.py, line 4\) .* must return one number"),
        ("[0.5, 0.5]", "[0.5, 0.4]", r"pay \(mine.py, line 8\) .* add up to 0.9, not 1"),
        ("np.log(c)", "np.log(c - 1)", r"utility \(mine.py, line 4\) gives nan when c = 0"),
        ("saving + pay", "(1, 2)[int(pay)]", r"line 7\) fails when .*pay = 2: IndexError"),
        ("mean_c[0]", "mean_c[3]", r"moments \(mine.py, line 11\) fails: IndexError"),
        ("mean_c[0]", "mean_c", 'must give one number for "c"'),
        ("[1, 2], [0.5, 0.5]", "range(2**20), [2**-20] * 2**20", "the limit is 20,000,000"),
        ("start=1", "start=-1", "someone with m = -1 has no choice with a finite value"),
    ],
)
def test_a_mistake_is_named(job_for, right, wrong, message):
    with pytest.raises(api.InputError, match=message):
        job_for(SOUND.replace(right, wrong))()


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("c: 1 / c", "c: 2 / c", r"line 17\) gives .* but the slope of utility there is"),
        ("x: 1 / x", "x: 2 / x", r"line 17\) gives .* but that is the marginal utility of c ="),
        ("(saving, pay)", "(saving, pay, m)", 'on "m" other than through saving.*solver.search'),
        ("saving + pay", "(1, 2)[int(pay)]", r"line 7\) fails when .*pay = 2: IndexError"),
        ("np.log(c)", "np.log(c) if c < 5 else np.nan", r"line 4\) gives nan when c = 5.2"),
    ],
)
def test_a_mistake_on_endogenous_grids_is_named(job_for, right, wrong, message, capfd):
    with pytest.raises(api.InputError, match=message):
        job_for(SOUND.replace(SEARCHED, INVERTED).replace(right, wrong))()
    assert not capfd.readouterr().err


def test_a_mistake_ends_every_rank_with_one_message(job_for, tmp_path):
    job_for(SOUND.replace("saving + pay", "np.sqrt(saving - pay)"))
    done = hpcmodels("run", tmp_path / "mine.toml", "--out", tmp_path / "run", ranks=2, status=2)
    assert "next_m (mine.py, line 6) gives nan when saving = 0, pay = 1" in the_error(done)


def test_a_change_in_the_numbers_that_a_file_loads_makes_results_stale(job_for, tmp_path):
    table = tmp_path / "pay.txt"
    source = SOUND.replace("[1, 2]", "PAY").replace("saving + pay", "pay")
    job_for(f"PAY = np.loadtxt({str(table)!r})\n{source}")
    found = []
    for text in ("1 2", "3 4"):
        table.write_text(text)
        options = {"overrides": {"simulation.people": 1000}, "threads": 1, "quiet": True}
        tables = api.simulate(tmp_path / "mine.toml", out=tmp_path / "run", **options)
        found.append(tables["profiles"]["mean_m"][1])
    assert found[1] - found[0] == pytest.approx(2)
