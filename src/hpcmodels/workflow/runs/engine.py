"""The engine of a study in a run folder: it shows progress, and keeps its work on disk."""

import functools

from hpcmodels.parallel.team import Progress, Team
from hpcmodels.protocol.engine import Engine, Tables
from hpcmodels.simulate.driver import Population, simulate
from hpcmodels.simulate.statistics import Statistics
from hpcmodels.workflow.jobs.job import digest
from hpcmodels.workflow.runs import stores
from hpcmodels.workflow.runs.plan import Plan
from hpcmodels.workflow.runs.progress import Display


class FolderEngine(Engine):
    def __init__(self, team: Team, plan: Plan, stage: str, display: Display) -> None:
        super().__init__(team, functools.cache(functools.partial(plan.journal, stage)))
        self._plan, self._stage, self._display = plan, stage, display
        self._simulations = 0
        self.stores: list[str] = []

    def progress(self, label: str) -> Progress:
        return self._display.progress(label)

    def earlier(self, stage: str) -> Tables:
        return self._plan.tables(stage, own=True)

    def simulate(
        self, population: Population, label: str = "simulate", panel: str = ""
    ) -> Statistics:
        self._simulations += 1
        name = digest([self._simulations, label])
        checkpoint = self._plan.workspace(self._stage) / f"checkpoint-{name}.npz"
        store = None
        if panel:
            store = self._plan.store(self._stage, panel, population.panel_layout(), published=False)
            stores.resume(store, self.team, "the panel")
        statistics = simulate(
            population, self.team, self.progress(label), panel=store, checkpoint=checkpoint
        )
        if store:
            self.team.by_leader(store.index)
            self.stores.append(store.path.name)
        return statistics
