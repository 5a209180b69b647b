"""The size of a study, by which its backend is chosen."""

from collections import defaultdict

from gpubnp.engine.workers.costs import Work
from gpubnp.studies.planning.design import Design
from gpubnp.studies.planning.outside import Outside
from gpubnp.studies.planning.pilot import FIT_SECONDS, Pilot


def work_of(design: Design, pilot: Pilot) -> Work:
    """A card runs the fits of one model side by side, and the models in turn."""
    core_seconds, python_seconds, card_seconds = 0.0, 0.0, defaultdict[str, float](float)
    for cell in pilot.cells:
        scenario, method = design.scenarios[cell.scenario], design.methods[cell.method]
        if isinstance(method, Outside) or cell.replicate is None:
            python_seconds += scenario.replicates * cell.seconds
            continue
        simulated = scenario.simulate(design.seed, cell.replicate)
        one = Work.of([method.plan_fit(cell.scenario, cell.replicate, simulated)[0]])
        core_seconds += one.core_seconds * sum(pilot.size(cell, i) for i in range(scenario.replicates))
        python_seconds += scenario.replicates * FIT_SECONDS
        card_seconds[cell.method] = max(card_seconds[cell.method], one.card_seconds)
    return Work(core_seconds, sum(card_seconds.values()), python_seconds, design.n_fits)
