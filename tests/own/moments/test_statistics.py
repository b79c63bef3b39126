"""Each kind of statistic against pandas or statsmodels, in the model and in its exported panel."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from hpcmodels import api, data, own

ALONE = {"threads": 1, "quiet": True}


def utility(work, wage, worked):
    return work * (wage - 1.1) - 0.3 * abs(work - worked)


def next_wage(wage, luck):
    return wage**0.7 * luck


def earnings(work, wage):
    return 40_000 * work * wage


def spell_ends(work, lead_work):
    return work == 1 and lead_work == 0


def half(period):
    return period // 4


STATISTICS = {
    "pay": own.mean("earnings", among="work", by="period"),
    "spread": own.sd("growth2_earnings"),
    "low": own.quantile("wage", 0.1, among="work", by={"half": [0, 1]}),
    "none": own.quantile("earnings", 0.1),
    "years": own.total("work"),
    "stays": own.mean("work", by="lag_work"),
    "tenure": own.mean("spell_work", among=spell_ends),
    "auto": own.covariance("change_wage", "lag_change_wage"),
    "tie": own.correlation("wage", "lead3_wage", among=lambda wage: wage > 1),
    "fit": own.regression("earnings", on=["lag_earnings", "period"], by="lag_work"),
}
PARTS = {
    "periods": 8,
    "parameters": {"discount": 0.9},
    "states": {
        "wage": own.Continuous(
            0.1, 5, points=12, next=next_wage, start=lambda: own.lognormal(0.3, 50)
        ),
        "worked": own.Discrete([0, 1], next="work", start=0),
    },
    "shocks": {"luck": lambda: own.lognormal(0.2, 9)},
    "choices": {"work": own.Options([0, 1])},
    "utility": utility,
    "taste_shock": 0.3,
}
MODEL = own.Model(**PARTS, statistics=STATISTICS)


def by_pandas(panel):
    index = pd.MultiIndex.from_product([panel["person"].unique(), range(8)])
    rows = panel.set_index(["person", "period"]).reindex(index).astype(float)
    wage, work, period = rows["wage"], rows["work"], pd.Series(index.codes[1], index)
    pay = 40_000 * work * wage

    def lag(x, steps=1):
        return x.groupby(level=0).shift(steps)

    log_pay, change = np.log(pay.where(pay > 0)), wage - lag(wage)
    spell = work.groupby((work != lag(work)).cumsum()).cumcount() + 1
    found = {f"pay_{t}": x for t, x in pay[work == 1].groupby(period).mean().items()}
    found["spread"] = (log_pay - lag(log_pay, 2)).std(ddof=0)
    found |= {f"low_{h}": x for h, x in wage[work == 1].groupby(period // 4).quantile(0.1).items()}
    found["none"] = pay.quantile(0.1)
    found["years"] = work.groupby(level=0).sum().mean()
    found |= {f"stays_{x:g}": share for x, share in work.groupby(lag(work)).mean().items()}
    found["tenure"] = spell[(work == 1) & (lag(work, -1) == 0)].mean()
    found["auto"] = change.cov(lag(change), ddof=0)
    found["tie"] = wage[wage > 1].corr(lag(wage, -3))
    both = pd.DataFrame({"constant": 1.0, "lag_earnings": lag(pay), "period": period})
    fit = sm.OLS(pay[lag(work) == 1], both[lag(work) == 1], missing="drop").fit()
    found |= {f"fit_{name}_1": x for name, x in fit.params.items()}
    return pd.Series(found | {"fit_residual_sd_1": np.sqrt(fit.ssr / fit.nobs)})


def assert_agree(found, expected):
    quantiles = expected.index.str.startswith("low")
    for rows, rel in ((quantiles, 4e-3), (~quantiles, 1e-9)):
        wanted = expected[rows]
        assert dict(found[wanted.index]) == pytest.approx(dict(wanted), rel=rel)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    job = {"model": MODEL, "simulation": {"people": 3000, "panel": True}}
    moments = api.simulate(job, out=out, **ALONE)["moments"].set_index("moment")
    return moments, data.panel(out)


def test_the_models_statistics_are_those_of_its_exported_panel(run):
    moments, panel = run
    assert_agree(moments["model"], by_pandas(panel))
    # Among those who did not work, last year's earnings do not vary.
    assert np.isnan(moments["model"]["fit_lag_earnings_0"])


def test_a_panel_gives_the_models_own_moments_and_their_noise(run, caplog):
    moments, panel = run
    found = data.targets(MODEL, panel, replications=200)["targets"].set_index("moment")
    assert list(found["value"]) == pytest.approx(list(moments["model"][found.index]), rel=1e-10)
    # 20 batches know a standard error to about 16%.
    ratios = found["std_error"] / moments["simulation_error"][found.index]
    assert ratios.between(0.55, 1.8).all()
    assert ratios.median() == pytest.approx(1, abs=0.15)
    assert "for too few observations: fit_constant_0" in caplog.text
    assert "as the same in every replication: none" in caplog.text


def test_gaps_missing_values_order_and_ages_are_handled(run):
    panel = run[1][["person", "period", "wage", "work"]].sample(frac=0.8, random_state=1)
    panel.loc[panel.index[:500], "wage"] = np.nan
    theirs = panel.assign(id=panel["person"].map("p{}".format), age=panel["period"] + 25)
    theirs = theirs.drop(columns=["person", "period"])
    options = {"person": "id", "period": "age", "first_period": 25, "replications": 3}
    found = data.targets(MODEL, theirs, **options)["targets"].set_index("moment")
    assert_agree(found["value"], by_pandas(panel).drop("none"))


def test_a_weight_of_two_is_a_second_copy(run):
    panel = run[1].assign(weight=lambda rows: 1 + (rows["person"] < 900))
    copies = pd.concat([panel, panel[panel["weight"] == 2].eval("person = -1 - person")])
    weighted = data.targets(MODEL, panel, weight="weight", replications=3)["targets"]
    copied = data.targets(MODEL, copies, replications=3)["targets"]
    assert list(weighted["value"]) == pytest.approx(list(copied["value"]), rel=1e-9)


def test_the_bootstrap_resamples_people_and_its_files_serve_a_job(run, tmp_path):
    model = own.Model(**PARTS, statistics={"years": own.total("work"), "w": own.mean("wage")})
    data.targets(model, run[1], replications=2000, out=tmp_path)
    lives = run[1].groupby("person").agg({"work": "sum", "wage": "mean"})
    covariance = pd.read_csv(tmp_path / "covariance.csv", index_col="moment")
    assert covariance.to_numpy() == pytest.approx(lives.cov().to_numpy() / len(lives), rel=0.1)
    files = {name: tmp_path / f"{name}.csv" for name in ("targets", "covariance")}
    job = {"model": model, "simulation.people": 3000, "sweep.points": [{"discount": 0.9}]}
    job["estimation"] = files | {"weighting": "full"}
    assert api.sweep(job, out=tmp_path / "run", **ALONE)["sweep"]["objective"][0] < 1e-12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.drop(columns=["earnings", "wage"]), 'no column "earnings", nor "wage" to'),
        (lambda p: p.assign(period=p["period"] + 25), "periods, 0 to 7.*--first-period"),
        (lambda p: pd.concat([p, p[:1]]), "is already in row .* with the same person"),
        (lambda p: p.assign(work=p["work"] + 1), "is not among the model's values: 0, 1"),
    ],
)
def test_a_faulty_panel_is_refused(run, change, message):
    with pytest.raises(api.InputError, match=message):
        data.targets(MODEL, change(run[1]))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"statistics": {"x": own.mean("lag_wgae")}}, 'statistic x reads "lag_wgae", which is not'),
        ({"statistics": {"x": own.mean("work", by="wage")}}, '"wage", which has no list of values'),
        ({"statistics": {"x": "wage"}}, "must be made by own.mean"),
        ({"statistics": {"x": own.regression("work", on=["wage"] * 2)}}, "different quantities"),
        ({"statistics": {"x": own.quantile("wage", 0.5, by={"half": range(999)})}}, "999 groups"),
        ({"utility": lambda work, lag_work: work}, "only statistics can look along a life"),
        ({"statistics": STATISTICS, "moments": lambda spred: {}}, 'Did you mean "spread"'),
    ],
)
def test_a_mistake_in_a_statistic_is_named(parts, message, tmp_path):
    with pytest.raises(api.InputError, match=message):
        api.simulate(own.Model(**PARTS | parts), out=tmp_path, **ALONE)
