"""Check an answer without trusting the solver that gave it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dspg.engine.certificate import Certificate, relative_gap
from dspg.engine.workspace import Workspace
from dspg.fitting.apart import dual_of_task
from dspg.fitting.dual_report import from_report
from dspg.fitting.inspection import inspect
from dspg.fitting.posing import whole_model
from dspg.fitting.refit import Totals, on_graph
from dspg.model.model import Model
from dspg.numerics.arrays import Floats
from dspg.request.parsing import parse
from dspg.request.problem import Problem
from dspg.results.result import Dual, Result, Selection
from dspg.statistics.summary import summarize

# Two evaluations of one objective may differ by this much, beyond what the matrices' conditioning explains.
_AGREEMENT = 1e-11


@dataclass(frozen=True)
class Verification:
    """The recomputed figures. It is true as a condition when `faults` is empty."""

    primal_objective: float
    dual_objective: float
    gap: float
    constraint_violation: float
    optimal: bool
    """Whether the answer is proved optimal to the problem's tolerance, whatever it claims."""
    faults: list[str]
    """Each way in which the answer is infeasible, or claims what the recomputed figures do not support."""

    def __bool__(self) -> bool:
        return not self.faults


def verify(problem: Problem | dict[str, Any], result: Result | dict[str, Any]) -> Verification:
    """Recompute both objectives from `precision` and `dual` alone. From the service, ask for `include=dual`."""
    problem = parse(problem)
    inspect(problem.model_copy(update={"warm_start": None}))
    claims = result if isinstance(result, dict) else dict(result)
    parts = _plain_problems(problem, claims)
    if claims.get("precision") is None or claims.get("dual") is None:
        raise ValueError("Verification needs `precision` and `dual`. Fetch the result with `include=dual`.")
    if claims.get("units") == "data":
        raise ValueError("The certificate is in the units that were solved. Verify the result in those.")
    precision, dual = np.asarray(claims["precision"], dtype=float), Dual.model_validate(claims["dual"])
    if len(parts) == 1:
        certificates, faults = _check_answer(parts[0], precision, dual)
    else:
        certificates, faults = [], []
        for task, matrix in enumerate(np.array_split(np.atleast_1d(precision), len(parts))):
            more, found = _check_answer(parts[task], matrix, dual_of_task(dual, task, len(parts)))
            certificates, faults = certificates + more, faults + found
    totals, is_unfinished = Totals(certificates), parts[0].refit and not dual.penalized
    if is_unfinished and claims.get("termination") == "optimal":
        faults.append("The request has `refit`, but this is the penalised fit.")
    optimal = totals.holds(problem.solver.tol) and not is_unfinished and not (dual.penalized and faults)
    faults = faults or _check_claims(claims, totals, problem.solver.tol)
    return Verification(totals.primal, totals.dual, totals.gap, totals.violation, optimal, faults)


def _plain_problems(problem: Problem, claims: dict[str, Any]) -> list[Problem]:
    """What was solved, at the λs that were chosen: the problem, or under `compare` each of its tasks."""
    parts = [problem.alone(task) for task in range(len(problem.sources))] if problem.compare else [problem]
    if not problem.select:
        return parts
    field = "selections" if problem.compare else "selection"
    if claims.get(field) is None:
        raise ValueError(f"The request has `select`, so verification needs the result's `{field}`.")
    selections = map(Selection.model_validate, claims[field] if problem.compare else [claims[field]])
    return [part.at(*selection.strengths) for part, selection in zip(parts, selections, strict=True)]


def _check_answer(problem: Problem, precision: Floats, dual: Dual) -> tuple[list[Certificate], list[str]]:
    covariances = summarize(problem).covariances
    if problem.refit and dual.penalized:
        return _check_refit(problem, covariances, precision, dual)
    certificate, faults = _check(problem, covariances, precision, dual)
    return [certificate], faults


def _check(problem: Problem, covariances: list[Floats], precision: Floats, dual: Dual) -> tuple[Certificate, list[str]]:
    model = whole_model(problem, covariances, skip_zeros=False)
    certificate = Certificate(model, Workspace(model.layout), problem.solver.tol)
    return certificate, _check_primal(model, precision, certificate) + _check_dual(model, dual, certificate)


def _check_refit(
    problem: Problem, covariances: list[Floats], precision: Floats, dual: Dual
) -> tuple[list[Certificate], list[str]]:
    """First that the penalties give this graph, then each task's fit on it."""
    assert dual.penalized
    graphs, tasks = dual.penalized.precision, len(covariances)
    first, faults = _check(problem, covariances, graphs, Dual.model_validate(dict(dual.penalized)))
    faults = faults or _check_claims({"termination": "optimal"}, Totals([first]), problem.solver.tol)
    faults = [f"In `dual.penalized`: {fault}" for fault in faults]
    if dual.zeros is None or not precision.shape == dual.zeros.shape == graphs.shape:
        return [first], [*faults, "`precision` or `dual` does not have the problem's shape."]
    if faults:
        return [first], faults
    certificates = []
    linear = [None] * tasks if dual.linear is None else np.array_split(dual.linear.ravel(), tasks)
    by_task = (each.reshape(tasks, *graphs.shape[-2:]) for each in (graphs, precision, dual.zeros))
    for task, (graph, matrix, zeros) in enumerate(zip(*by_task, strict=True)):
        part = Dual(regularizers=[], zeros=zeros, linear=linear[task])
        certificate, found = _check(on_graph(problem, task, graph), [covariances[task]], matrix, part)
        certificates.append(certificate)
        faults += found
    return certificates, faults


def _check_primal(model: Model, precision: np.ndarray, certificate: Certificate) -> list[str]:
    layout = model.layout
    if precision.size != layout.tasks * layout.size**2 or precision.shape[-2:] != (layout.size, layout.size):
        return ["`precision` does not have the problem's shape."]
    if not np.array_equal(precision, np.swapaxes(precision, -1, -2)):
        return ["`precision` is not symmetric."]
    x = layout.pack(list(precision.reshape(-1, layout.size, layout.size)))
    if model.zeros and model.zeros.arguments(x).any():
        return ["A known zero of `precision` is not zero."]
    if math.isinf(certificate.offer_primal(x)):
        return ["`precision` is not positive definite, or breaks a linear constraint."]
    return []


def _check_dual(model: Model, dual: Dual, certificate: Certificate) -> list[str]:
    try:
        z = from_report(model, dual)
    except ValueError:
        return ["`dual` does not have the problem's shape."]
    faults = [
        f"The dual of regularizers[{number}] lies outside its set."
        for number, term in enumerate(model.regularizers)
        if term and not term.penalty.gauge(z[model.part_of(term)]) <= 1 + 1e-9
    ]
    if not faults and math.isinf(certificate.offer_dual(z)):
        faults.append("The dual matrix W is not positive definite.")
    return faults


def _check_claims(claims: dict[str, Any], totals: Totals, tolerance: float) -> list[str]:
    blur = sum(part.rounding * max(1.0, abs(part.dual)) for part in totals.parts) / max(1.0, abs(totals.dual))
    allowance = _AGREEMENT + 30 * blur
    faults = [
        f"`{name}` is {claims[name]!r}, but the answer gives {value!r}."
        for name, value in (("primal_objective", totals.primal), ("dual_objective", totals.dual))
        if name in claims and relative_gap(claims[name], value) > allowance
    ]
    worst = max(totals.gap - allowance, totals.violation)
    if claims.get("termination") == "optimal" and worst > tolerance:
        faults.append(f"It claims `optimal`, but the gap or the violation is {worst:.1e}.")
    return faults
