"""The `optimize` stage: the best budget-neutral contract of each family."""

import json
import math
from collections.abc import Callable
from typing import Any

import pandas as pd
import tomli_w

from hpcmodels.io.journal import Journal
from hpcmodels.models.loans.families import FAMILIES
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.studies.appraisal import Appraiser, appraiser_for
from hpcmodels.models.loans.studies.balance import ROUGHLY, Balancer, Terms, Trial, equally_good
from hpcmodels.models.loans.studies.comparison import side_by_side
from hpcmodels.protocol.engine import Engine, Pieces
from hpcmodels.protocol.model import Findings

_TRIALS = "trials"


def _cases(settings: Settings) -> list[tuple[str, bool]]:
    """Each family, and whether hours are fixed."""
    modes = (False, True) if settings.optimize.fixed_hours else (False,)
    return [(family, fixed) for fixed in modes for family in settings.optimize.families]


def _search(name: str, fixed: bool, appraiser: Appraiser, engine: Engine) -> dict[str, Any]:
    family, journal, quiet = FAMILIES[name], engine.journal(_TRIALS), Engine(engine.team)
    appraise = appraiser.appraise_with_fixed_hours if fixed else appraiser.appraise

    def evaluate(terms: Terms) -> tuple[float, float]:
        key = json.dumps([name, fixed, terms])
        logged = engine.team.by_leader(lambda: journal.get(key))
        if logged is None:
            appraisal = appraise(family.make(**terms), quiet, in_full=False)
            logged = [appraisal["welfare"][0], appraisal["budget_change"]]
            engine.team.by_leader(lambda: journal.add(key, logged))
        return logged[0], logged[1]

    balancer = Balancer(
        family, evaluate, lambda terms: appraiser.mechanical_change(family.make(**terms), quiet)
    )
    terms = balancer.best(with_range=not fixed).terms
    result = {
        "terms": terms,
        "members": balancer.members,
        "free": appraiser.appraise(family.make(**terms), quiet),
    }
    return result | ({"fixed": appraise(family.make(**terms), quiet)} if fixed else {})


def searches(settings: Settings) -> Pieces:
    cases, appraiser = _cases(settings), appraiser_for(settings)
    return Pieces(
        "families", len(cases), lambda n, engine: _search(*cases[n], appraiser(engine), engine)
    )


def so_far(settings: Settings, journal: Callable[[str], Journal]) -> str:
    trials, done = (len(journal(name).entries()) for name in (_TRIALS, "families"))
    return (
        f"{done} of {len(_cases(settings))} searches done, {trials} contracts tried"
        if trials
        else ""
    )


def _terms_table(found: dict[str, dict[str, Any]]) -> pd.DataFrame:
    blank = {"rate": math.nan, "threshold": math.nan}
    return pd.DataFrame(
        {"family": name, **blank, **result["terms"]} for name, result in found.items()
    )


def _with_terms(terms: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    table = terms.merge(results, on="family")
    first = [
        "family",
        "rate",
        "threshold",
        "equivalent_transfer",
        "consumption_gain_pct",
        "budget_change",
    ]
    return table[[*first, *(name for name in table if name not in first)]]


def _fixed_hours_table(
    settings: Settings, found: dict[str, dict[str, Any]], engine: Engine
) -> pd.DataFrame:
    keys = ["equivalent_transfer", "consumption_gain_pct", "budget_change"]
    held = pd.DataFrame(
        {"family": name, **{k: result["fixed"][k] for k in keys}} for name, result in found.items()
    )
    freed, _ = side_by_side(
        settings, {name: r["free"] for name, r in found.items()}, engine, "family"
    )
    return _with_terms(
        _terms_table(found), held.join(freed[keys].add_suffix("_once_hours_respond"))
    )


def _range(name: str, result: dict[str, Any]) -> dict[str, float]:
    """The ends of the contracts that are about as good as the best, where one term is searched."""
    ends: list[Terms] = [{}, {}]
    if list(FAMILIES[name].free) == ["rate"]:
        ends = equally_good([Trial(*member) for member in result["members"]], "rate")
    return {
        f"{term}_{side}": end.get(term, math.nan)
        for term in ("rate", "threshold")
        for side, end in zip(("low", "high"), ends, strict=True)
    }


def _other_terms(terms: dict[str, float]) -> str:
    others = (name for name in terms if name not in ("rate", "threshold"))
    return ", ".join(f"{name} {terms[name]:.5g}" for name in others)


def _imbalance(family: str, fixed_hours: bool, gap: float) -> str:
    condition = " with hours fixed" * fixed_hours
    if 0 < gap <= ROUGHLY:
        return (
            f"The best {family} contract{condition} leaves {gap:.0f} dollars to spare, as the "
            "budget jumps when a borrower changes course. Raise compare.people for a closer "
            "balance."
        )
    return (
        f"No {family} contract within the family's bounds balances the budget{condition}: the best "
        f"shown is off by {gap:+,.0f} dollars."
    )


def optimize(settings: Settings, policies: None, engine: Engine) -> Findings:
    results = dict(zip(_cases(settings), engine.farm(searches(settings)), strict=True))
    free, held = (
        {name: r for (name, fixed), r in results.items() if fixed == mode} for mode in (False, True)
    )
    values, terciles = side_by_side(
        settings, {name: r["free"] for name, r in free.items()}, engine, "family"
    )
    ranges = pd.DataFrame(_range(name, result) for name, result in free.items())
    best = _with_terms(_terms_table(free), values).join(ranges)
    tried = pd.DataFrame(
        {
            "family": name,
            "hours": "fixed" if fixed else "free",
            "welfare": welfare,
            "budget_change": budget,
            **terms,
        }
        for (name, fixed), result in results.items()
        for terms, welfare, budget in result["members"]
    )
    summary = best.loc[:, :"budget_change"].join(best[["hours_effect", "rate_low", "rate_high"]])
    summary.insert(3, "other_terms", [_other_terms(result["terms"]) for result in free.values()])
    tables = {
        "optimal_contracts": best,
        "optimal_by_tercile": terciles,
        "optimal_search": tried,
        "optimal_summary": summary,
    }
    if held:
        tables["optimal_contracts_fixed_hours"] = _fixed_hours_table(settings, held, engine)
    contracts = {
        f"best_{name}": FAMILIES[name].make(**result["terms"]).model_dump(exclude_defaults=True)
        for name, result in free.items()
    }
    warnings = [
        _imbalance(name, fixed, gap)
        for (name, fixed), result in results.items()
        if abs(gap := result["fixed" if fixed else "free"]["budget_change"]) > 1
    ]
    files = {"tables/optimal_contracts.toml": tomli_w.dumps({"contracts": contracts}).encode()}
    return Findings(tables, warnings=warnings, files=files)
