"""Adding estimation to a model."""

import dataclasses

from hpcmodels.protocol.model import Model, Reads, Study
from hpcmodels.smm.stages import figures
from hpcmodels.smm.stages.derivatives import Derivatives
from hpcmodels.smm.stages.evaluation import Measure
from hpcmodels.smm.stages.evaluator import JOURNAL, count_so_far
from hpcmodels.smm.stages.profiles import profile
from hpcmodels.smm.stages.search import Search, so_far
from hpcmodels.smm.stages.sweep import Sweeper


def with_estimation(model: Model, measure: Measure, reads: Reads) -> Model:
    """`reads` is what `measure` depends on besides `model.solve_reads`."""
    reads = (*model.solve_reads, *reads, "parameters", "estimation")
    # Estimates must follow any stage that provides settings, such as an estimated shock process.
    studies = dict(model.studies) | {
        "estimate": Study(
            lambda settings, _, engine: Search(measure, settings).run(engine),
            reads,
            "estimates",
            uses_policies=False,
            provides=True,
            pieces=lambda settings: Search(measure, settings).screening(),
            so_far=so_far,
            lasting={JOURNAL: ("estimation",)},
        ),
        "infer": Study(
            lambda settings, _, engine: Derivatives(measure, settings).run(engine),
            ("inference",),
            "estimates",
            uses_policies=False,
            needs=("estimate",),
            pieces=lambda settings: Derivatives(measure, settings).jacobian(),
            so_far=count_so_far,
            lasting={JOURNAL: ("inference",)},
        ),
        "profile": Study(
            lambda settings, _, engine: profile(measure, settings, engine),
            ("profile",),
            "profile_intervals",
            uses_policies=False,
            needs=("estimate", "infer"),
            so_far=count_so_far,
            lasting={JOURNAL: ("profile",)},
        ),
        "sweep": Study(
            lambda settings, _, engine: Sweeper(measure, settings).run(engine),
            (*reads, "sweep"),
            "sweep",
            uses_policies=False,
            pieces=lambda settings: Sweeper(measure, settings).pieces(),
            so_far=count_so_far,
            lasting={JOURNAL: ("estimation", "sweep")},
        ),
    }
    return dataclasses.replace(
        model,
        studies=studies,
        report=lambda settings, policies, tables: [
            *figures.chapters(tables),
            *model.report(settings, policies, tables),
        ],
    )
