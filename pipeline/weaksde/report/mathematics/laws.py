"""The formula and the density of a law."""

from weaksde.formula.tokens import plain_name
from weaksde.model.laws import Law
from weaksde.model.study import Problem
from weaksde.report.mathematics.layout import applied, equation, infix, letter, row
from weaksde.report.mathematics.sde import Display, JobFormulas, Sentence, measured_formula


def law_display(problem: Problem, law: Law, ends: tuple[float, float]) -> Display:
    job, is_at_end = JobFormulas(problem), law.after is None
    formula = measured_formula(problem, law.text, not is_at_end, law.is_pooled)
    when: Sentence = [" at the end time"]
    if not is_at_end:
        start = job.text(problem.job["laws"][law.name]["after"])
        span = row(start, infix("≤"), letter("t"), infix("≤"), job.end_time)
        held = ", with each node's value held for the step that begins there"
        rule = held if law.is_held else " by the trapezoid rule on each run's own grid"
        when = [", averaged over ", span, rule]
    pooled = ", and pooled over all sites" if law.is_pooled else ""
    notes: list[Sentence] = [
        ["This is the law of ", formula, *when, f"{pooled}."],
        [f"It is counted in {law.bins:,} bins from {ends[0]:g} to {ends[1]:g}.".replace("-", "−")],
    ]
    if law.density is None:
        return Display([], notes=notes)
    # As in the job, the formula's own name and the law's name both stand for the value.
    names = [name for text in (law.text, law.name) if (name := plain_name(text))]
    inner = job.of_no_site()
    value = inner.symbol(names[0], [])
    density = inner.where(dict.fromkeys(names, value)).text(law.density_text)
    symbol = letter(job.free_letters("pqr", 1)[0])
    return Display([equation(applied(symbol, value), density, "∝")], notes=notes)
