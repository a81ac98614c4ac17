"""A short trial run: what a study will cost, and what it needs."""

import math
import time
from dataclasses import replace
from fractions import Fraction

from weaksde.errors import InputError
from weaksde.execution.block import tamed_shares
from weaksde.kernel.simulation import Simulation
from weaksde.model.references import FineRun
from weaksde.model.study import Study
from weaksde.program.lowering import lower
from weaksde.program.partition import TILE, Blocks, in_whole_tiles, nominal_seconds_per_path
from weaksde.program.sums import PairwiseMerge, Statistic
from weaksde.results.estimates import ErrorEstimate, Row, estimated, quantity_of
from weaksde.results.plan import Need, Plan
from weaksde.statistics.diagnostics import about_taming
from weaksde.statistics.precision import samples_for
from weaksde.theorems.guarantees import reduce_with_theory

_DISK_BLOCK = 4096
_LONGEST_TILE = 60.0  # seconds
_HARMLESS_BIAS = 0.01  # as a share of the smallest error


def plan_study(study: Study, cores: int, rel_ci: float, seconds: float) -> Plan:
    program = lower(study)
    nominal = nominal_seconds_per_path(program)
    if (tile_seconds := TILE * nominal) > _LONGEST_TILE:
        raise InputError(
            f"the shortest trial run would take about {tile_seconds:.0f} s. Plan with a step that "
            "is 10 or 100 times larger, and scale the result: the cost is proportional to the "
            "number of steps."
        )
    simulation, merge = Simulation(program), PairwiseMerge()
    done, spent, paths = 0, 0.0, TILE
    while spent < seconds:
        start = time.thread_time()
        merge.add(simulation.sums(done, paths))
        done, spent = done + paths, spent + max(time.thread_time() - start, 1e-6)
        paths = in_whole_tiles(min(4 * done, done / spent * seconds / 10))
    sums, per_path = merge.total(), spent / done
    blocks = Blocks.for_program(program, study.samples)
    sums[Statistic.REFERENCE_TAMED][...] = tamed_shares(program)[:, None, None]
    trial = reduce_with_theory(study, sums, 0.95)
    rows: list[Row] = [*trial.errors, *trial.strong_errors]
    # A reference that is fine enough for weak errors may be too coarse for strong ones.
    can_advise = not (about_taming(study, sums) or study.strong)
    chunk = math.ceil((sums.table.nbytes + 4) / _DISK_BLOCK) * _DISK_BLOCK
    return Plan(
        samples=study.samples,
        pilot_samples=done,
        seconds_per_path=per_path,
        core_hours=per_path * study.samples / 3600,
        cores=cores,
        wall_seconds=per_path * min(study.samples, blocks.size * math.ceil(len(blocks) / cores)),
        blocks=len(blocks),
        store_bytes=len(blocks) * chunk + 16 * _DISK_BLOCK,
        rel_ci=rel_ci,
        needs=[
            Need(
                row.scheme,
                quantity_of(row),
                row.step,
                estimated(row),
                _is_clear(row),
                samples_for(row, done, rel_ci),
                study.step_labels(row.step),
            )
            for row in rows
        ],
        advice=_reference_advice(study, trial.errors, nominal) if can_advise else [],
        warnings=trial.warnings,
        findings=trial.findings,
    )


def _is_clear(row: Row) -> bool:
    if row.error is None and row.ci_low is not None and row.ci_high is not None:
        return not row.ci_low <= 0 <= row.ci_high
    return row.resolved


def _reference_advice(study: Study, rows: list[ErrorEstimate], nominal: float) -> list[str]:
    """The coarsest reference step whose bias stays harmless, scaled from the trial run."""
    fine = study.reference_step
    known = [(r, r.error, r.reference_bias) for r in rows if r.resolved]
    if fine is None or not known or any(bias is None for *_, bias in known):
        return []
    orders = {
        (s.name, o.text): study.expected_order(study.reference_scheme or s, o)
        for s in study.schemes
        for o in study.observables
    }
    room = min(
        (_HARMLESS_BIAS * abs(error / bias)) ** (1 / orders[row.scheme, row.observable])
        if error and bias
        else math.inf
        for row, error, bias in known
    )
    multiples = [int(step / fine) for step in study.steps]
    common = math.gcd(*multiples)
    divisors = {
        d for k in range(1, math.isqrt(common) + 1) if common % k == 0 for d in (k, common // k)
    }
    factor = max((d for d in divisors if d <= room and 2 * d <= min(multiples)), default=1)
    if factor < 2:
        return []
    return [_coarser(study, fine * factor, nominal)]


def _coarser(study: Study, step: Fraction, nominal: float) -> str:
    """`nominal` is the study's own nominal cost."""
    cheaper = replace(study, reference=FineRun(study.reference_scheme, step))
    saving = nominal / nominal_seconds_per_path(lower(cheaper))
    typed = study.step_labels(step)
    return (
        f'A coarser reference is enough. With step = "{typed}", its bias stays near or below '
        f"{_HARMLESS_BIAS:.0%} of each error that the trial run resolves, at about 1/{saving:.1f} "
        "of the cost."
    )
