"""The report of a run: the model's chapters, and what each stage cost."""

import pandas as pd
import tomli_w

from hpcmodels.io.stores.layout import Arrays
from hpcmodels.report.content import FINDING, Chapter, Table
from hpcmodels.report.page import report_files
from hpcmodels.workflow.runs.folder import package_versions
from hpcmodels.workflow.runs.plan import Plan


def _timings(plan: Plan, stages: list[str]) -> Chapter:
    costs = {stage: record["cost"] for stage in stages if (record := plan.folder.record(stage))}
    rows = [
        (
            stage,
            round(c["seconds"], 1),
            round(c["cpu_seconds"], 1),
            c["ranks"],
            c["threads"],
            round(c["peak_bytes"] / 1e6),
        )
        for stage, c in costs.items()
    ]
    columns = ["stage", "seconds", "CPU seconds", "ranks", "threads per rank", "peak MB per rank"]
    caption = (
        "CPU time is summed over ranks and threads. For a resumed stage, only the last part counts."
    )
    return Chapter(
        "Timings",
        "What each stage took.",
        [Table("timings", caption, pd.DataFrame(rows, columns=columns))],
    )


def build_report(plan: Plan, policies: Arrays | None) -> dict[str, bytes]:
    """The report's files, from every stage that is up to date."""
    job, stages = plan.job, plan.fresh_stages()
    chapters = [
        *plan.model.report(plan.settings("report"), policies, plan.tables(*stages)),
        _timings(plan, stages),
    ]
    chapters.sort(key=lambda chapter: chapter.title != FINDING)
    subtitle = (
        f"Run {plan.folder.path.resolve().name}, job {job.hash}, "
        f"hpcmodels {package_versions().get('hpcmodels', '')}"
    )
    return report_files(plan.model.title, subtitle, chapters, tomli_w.dumps(job.document))
