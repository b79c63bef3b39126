"""The `compare` stage: contracts side by side."""

import math
from collections.abc import Mapping

import pandas as pd

from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.studies.appraisal import Appraisal, appraiser_for, consumption_gains
from hpcmodels.models.loans.studies.welfare import TERCILES
from hpcmodels.protocol.engine import Engine, Pieces
from hpcmodels.protocol.model import Findings


def marginal_value_of_public_funds(transfer: float, budget_change: float) -> float:
    """The gain to borrowers for each dollar that the government loses."""
    if budget_change >= 0 and transfer > 0:
        return math.inf
    return -transfer / budget_change if budget_change else math.nan


def side_by_side(
    settings: Settings, appraisals: Mapping[str, Appraisal], engine: Engine, label: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each appraisal, and a row for each of its terciles."""
    rows, terciles = [], []
    all_gains = consumption_gains(settings, list(appraisals.values()), engine)
    for (name, a), (gain, *gains) in zip(appraisals.items(), all_gains, strict=True):
        transfer, *transfers = a["equivalent_transfers"]
        budget = ("payments_change", "taxes_change", "budget_change")
        rows.append(
            {
                label: name,
                "equivalent_transfer": transfer,
                "consumption_gain_pct": gain,
                **{key: a[key] for key in (*budget, "hours_effect")},
                "mvpf": marginal_value_of_public_funds(transfer, a["budget_change"]),
                **{key: a[key] for key in ("payoff_age", "never_pay_off_pct", "payments")},
                "welfare": a["welfare"][0],
                "equivalent_transfer_se": a["equivalent_transfer_se"],
                # Welfare rises a little faster than consumption, so this errs on the high side.
                "consumption_gain_pct_se": 100 * a["welfare_error"],
                **{f"{key}_se": a[f"{key}_se"] for key in (*budget, "hours_effect")},
            }
        )
        terciles += [
            (name, *group, t, g) for group, t, g in zip(TERCILES, transfers, gains, strict=True)
        ]
    columns = [label, "by", "tercile", "equivalent_transfer", "consumption_gain_pct"]
    return pd.DataFrame(rows), pd.DataFrame(terciles, columns=columns)


def _names(settings: Settings) -> list[str]:
    return settings.compare.contracts or list(settings.known_contracts)


def appraisals(settings: Settings) -> Pieces:
    names, appraiser = _names(settings), appraiser_for(settings)
    return Pieces(
        "contracts",
        len(names),
        lambda n, engine: appraiser(engine).appraise(settings.known_contracts[names[n]], engine),
    )


def compare(settings: Settings, policies: None, engine: Engine) -> Findings:
    results = dict(zip(_names(settings), engine.farm(appraisals(settings)), strict=True))
    table, terciles = side_by_side(settings, results, engine, "contract")
    summary = table.loc[:, :"never_pay_off_pct"].round(2)
    summary.columns = [
        "contract",
        "transfer",
        "gain %",
        "payments",
        "taxes",
        "budget",
        "from hours",
        "MVPF",
        "payoff age",
        "never %",
    ]
    return Findings(
        {"contracts": table, "contracts_by_tercile": terciles, "contracts_summary": summary}
    )
