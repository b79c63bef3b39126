"""What a user is told about results that today's code did not make."""

import shlex
from collections.abc import Iterator

from hpcmodels.protocol.settings import flatten
from hpcmodels.workflow.jobs.job import format_assignment, stages_of
from hpcmodels.workflow.runs.earlier import is_earlier
from hpcmodels.workflow.runs.plan import Plan


def _new_defaults(plan: Plan) -> list[str]:
    """Today's defaults, for the keys that the job has at their former ones."""
    model = plan.model
    now = flatten(model.settings().model_dump(mode="json")) if model.former_defaults else {}
    mine = plan.job.values(tuple(model.former_defaults))
    return [
        format_assignment(key, now[key])
        for key, former in model.former_defaults.items()
        if mine.get(key) == former and now.get(key) not in (None, former)
    ]


def on_earlier_release(plan: Plan) -> Iterator[str]:
    path = plan.folder.path
    if kept := list(filter(plan.kept, stages_of(plan.model))):
        changes = [word for change in _new_defaults(plan) for word in ("--set", change)]
        again = shlex.join(["hpcmodels", "run", str(path), "--out", "NEW", *changes])
        yield (
            f"{path} keeps the results of an earlier release ({', '.join(kept)}). Today's code "
            f"{'has other defaults, and would' if changes else 'may'} give other numbers. To "
            f"compare, run: {again}"
        )
    if begun := [stage for stage in plan.resumed() if not plan.is_fresh(stage)]:
        yield (
            f"an earlier release began {' and '.join(begun)} in {path}, and its work is used. "
            "If you have edited the model's code since, start again with another --out."
        )


def why_stale(plan: Plan, stage: str) -> str:
    record = plan.folder.record(stage) or {}
    if is_earlier(record):
        if plan.job.keeps_earlier:
            return "made by an earlier release, with other settings or another model file"
        return "made by an earlier release; name the folder as the job to keep it"
    records = {name: plan.folder.record(name) or {} for name in (stage, *plan.before(stage))}
    edited = (n for n, r in records.items() if n in plan.job.code and r.get("code") != plan.code(n))
    if any(records[name] and not plan.kept(name) for name in edited):
        return "made with other code"
    return "made with other settings"
