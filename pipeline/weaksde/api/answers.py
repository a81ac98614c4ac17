"""Getting answers, from a store or from the formulas alone."""

import os
from typing import TYPE_CHECKING

from weaksde.analysis.reduction import reduce_sums
from weaksde.analysis.results import Results
from weaksde.analysis.theory.guarantees import Guarantee, add_theory, guarantees
from weaksde.api.checks import check_confidence
from weaksde.api.jobs import Job, load_job

if TYPE_CHECKING:
    from weaksde.execution.status import Status
    from weaksde.store.store import Store, Survey


def reduce(store: str | os.PathLike[str], *, confidence: float = 0.95) -> Results:
    """Open a store, finished or not, and give its errors and orders with confidence intervals."""
    from weaksde.store.store import Store

    check_confidence(confidence)
    opened = Store(store)
    return results_of(opened, opened.survey(), confidence)


def status(store: str | os.PathLike[str]) -> "Status":
    """A store's progress, its missing and damaged blocks, the time left, and its provenance."""
    from weaksde.execution.status import status_of
    from weaksde.store.store import Store

    return status_of(Store(store))


def solve(job: Job) -> Results:
    """The weak errors of a scalar SDE without sampling, against the true expectation."""
    from weaksde.analysis.solver.solve import solve_problem

    results = solve_problem(load_job(job))
    add_theory(results)
    return results


def theory(job: Job) -> list[Guarantee]:
    """The order that the theorems guarantee for each observable and scheme, and how."""
    return guarantees(load_job(job))


def results_of(store: "Store", survey: "Survey", confidence: float) -> Results:
    from weaksde.execution.caveats import caveats

    sums = survey.sums or store.no_sums()
    results = reduce_sums(store.study, sums, confidence)
    add_theory(results)
    results.warnings[:0] = caveats(store, sums)
    results.provenance, results.complete = store.provenance(survey), not survey.to_do
    if not results.complete:
        damaged = f", and {len(survey.damaged):,} blocks are damaged" if survey.damaged else ""
        results.warnings.insert(
            0,
            f"the store is partial: it has {survey.samples:,} of {store.blocks.samples:,} "
            f"paths{damaged}. Unless a run is still writing to it, run the job again to finish.",
        )
    return results
