"""Check an answer without trusting the solver that gave it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dspg.engine.certificate import Certificate, relative_gap
from dspg.engine.workspace import Workspace
from dspg.fitting.dual_report import from_report
from dspg.fitting.inspection import inspect
from dspg.fitting.posing import whole_model
from dspg.model.model import Model
from dspg.request.parsing import parse
from dspg.request.problem import Problem
from dspg.results.result import Dual, Result, Selection
from dspg.statistics import covariance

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
    if problem.select:
        if claims.get("selection") is None:
            raise ValueError("The request has `select`, so verification needs the result's `selection`.")
        problem = problem.at(Selection.model_validate(claims["selection"]).lambda_)
    if claims.get("precision") is None or claims.get("dual") is None:
        raise ValueError("Verification needs `precision` and `dual`. Fetch the result with `include=dual`.")
    model = whole_model(problem, covariance.estimate_all(problem), skip_zeros=False)
    certificate = Certificate(model, Workspace(model.layout), problem.solver.tol)
    faults = _check_primal(model, np.asarray(claims["precision"], dtype=float), certificate)
    faults += _check_dual(model, Dual.model_validate(claims["dual"]), certificate)
    if not faults:
        faults = _check_claims(claims, certificate)
    figures = (certificate.primal, certificate.dual, certificate.gap, certificate.violation)
    return Verification(*figures, optimal=certificate.holds, faults=faults)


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


def _check_claims(claims: dict[str, Any], certificate: Certificate) -> list[str]:
    allowance = _AGREEMENT + 30 * certificate.rounding
    faults = [
        f"`{name}` is {claims[name]!r}, but the answer gives {value!r}."
        for name, value in (("primal_objective", certificate.primal), ("dual_objective", certificate.dual))
        if name in claims and relative_gap(claims[name], value) > allowance
    ]
    worst = max(certificate.gap - allowance, certificate.violation)
    if claims.get("termination") == "optimal" and worst > certificate.tolerance:
        faults.append(f"It claims `optimal`, but the gap or the violation is {worst:.1e}.")
    return faults
