"""Words for a problem that has no start: the cause, and the remedy."""

from dspg.engine.ascent import Ascent
from dspg.engine.monitor import Monitor
from dspg.engine.rules import tuned_rules
from dspg.engine.start import begin
from dspg.engine.unbounded import Ray
from dspg.engine.workspace import Workspace
from dspg.errors import NoSolution, listed, quoted
from dspg.model.model import Model

_MOST_TRIALS = 8
_MARGIN = 1.03


def no_start(model: Model, ray: Ray | None, monitor: Monitor) -> NoSolution:
    if ray is None:
        cause = "The time limit passed before a start was found." if monitor.out_of_time else "No start was found."
        return NoSolution(
            "no_start_found",
            f"{cause} C is singular or indefinite, and the penalties and constraints may be too weak to give the "
            "problem a solution. Raise λ, add an `l1` or `ridge` penalty, or send more rows.",
        )
    problem = model.problem
    names = listed(problem.columns.describe(int(each)) for each in ray.variables)
    task = f" in task {quoted(problem.tasks[ray.task].name or ray.task)}" if problem.tasks else ""
    if ray.needed_factor is None:
        return NoSolution(
            "unbounded",
            f"The objective has no lower bound: C is singular or indefinite{task} on variable {names}, and no penalty "
            "covers them. Add an `l1` or `ridge` penalty with λ > 0, remove redundant columns, or send more rows.",
        )
    factor, confirmed = _sufficient_factor(model, ray.needed_factor, monitor)
    strengths = [each.strength for each in problem.regularizers if each.strength > 0]
    what = f"λ to about {factor * strengths[0]:.3g}" if len(strengths) == 1 else f"every λ by a factor of {factor:.3g}"
    return NoSolution(
        "unbounded",
        f"The objective has no lower bound: C is indefinite{task}, mostly on variable {names}, by more than the "
        f"penalties make up for. Raise {what}{'' if confirmed else ' at the very least'}, or use a positive "
        "semidefinite C.",
    )


def _sufficient_factor(model: Model, factor: float, monitor: Monitor) -> tuple[float, bool]:
    """Each ray gives a factor that is still too small. Step just past it, until a start confirms that it suffices."""
    problem = model.problem
    for _ in range(_MOST_TRIALS):
        factor *= _MARGIN
        stronger = [each.model_copy(update={"strength": each.strength * factor}) for each in problem.regularizers]
        trial = Model(problem.model_copy(update={"regularizers": stronger}), model.covariances)
        found = begin(trial, Workspace(trial.layout), tuned_rules, monitor)
        if isinstance(found, Ascent):
            return factor, True
        if monitor.out_of_time or (found and found.needed_factor is None):
            break
        factor *= found.needed_factor if found and found.needed_factor else 1.1
    return factor, False
