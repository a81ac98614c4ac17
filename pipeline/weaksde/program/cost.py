"""Roughly what a program costs."""

from weaksde.formula.calculus import computed_size
from weaksde.model.grid import Grid, parents
from weaksde.program.program import Program


def nominal_seconds_per_path(program: Program) -> float:
    """A guess from operation counts. Block sizes rest on it, so it is the same on any machine."""
    nanoseconds = 30.0 + 5 * (len(program.probes) + len(program.distances))
    for step, parent in parents([run.grid.step for run in program.runs]).items():
        draws = Grid(step, program.end_time).count * len(program.increments)
        nanoseconds += draws * (1.8 if parent is None else 1.0)
    for run in program.runs:
        nanoseconds += run.grid.count * 0.025 * computed_size(run.rule.expressions)
        if run.tallies:
            nanoseconds += run.grid.count * 0.025 * computed_size(run.tallies.rule.expressions)
    for distance in program.distances:
        nanoseconds += distance.over_time * distance.run.grid.count * 0.3 * distance.rows
    return nanoseconds * 1e-9
