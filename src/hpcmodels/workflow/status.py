"""The state of each stage, judged from the run folder alone."""

import functools

import pandas as pd

from hpcmodels.io.files import is_locked
from hpcmodels.workflow.job import stages_of
from hpcmodels.workflow.plan import Plan


def _state(plan: Plan, stage: str, busy: bool) -> tuple[str, str]:
    record = plan.folder.record(stage)
    if record and plan.is_fresh(stage):
        if stage == "solve":
            store = plan.policies()
            for fault in filter(None, map(store.fault, store.parts)):
                return "damaged", f"{fault}; mend it with --repair"
        if record.get("failure"):
            return "failed", record["failure"]
        return "done", f"in {record['cost']['seconds']:.1f} s"
    study = plan.model.studies.get(stage)
    journals = functools.partial(plan.journal, stage)
    detail = study.so_far(plan.settings(stage), journals) if study and study.so_far else ""
    if detail or plan.workspace(stage).exists():
        if stage == "solve":
            store = plan.policies(published=False)
            detail = f"{len(store.finished())} of {len(store.layout.units)} units done"
        return "running" if busy else "interrupted", detail
    if record and record["fingerprint"] != plan.fingerprint(stage):
        return "stale", "made with other settings"
    return "missing", "" if stage in (*plan.job.stages, "report") else "not among the job's stages"


def status_of(plan: Plan) -> pd.DataFrame:
    plan.folder.check(plan.model.name)
    busy = is_locked(plan.folder.lock)
    rows = [(stage, *_state(plan, stage, busy)) for stage in stages_of(plan.model)]
    return pd.DataFrame(rows, columns=["stage", "state", "detail"])
