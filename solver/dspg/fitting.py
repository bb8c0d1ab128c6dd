"""One solve at fixed λs: from covariances to a model, to a certificate, to a result."""

import numpy as np

from dspg import advice
from dspg.dual_report import to_report
from dspg.engine.certificate import Certificate
from dspg.engine.monitor import Monitor
from dspg.engine.plan import optimise
from dspg.engine.start import Start
from dspg.model.model import Model
from dspg.notice import Notice
from dspg.request.arrays import Floats
from dspg.request.problem import Problem
from dspg.result import Result, Termination
from dspg.sweeps import components
from dspg.threads import threads_for


def build_model(problem: Problem, covariances: list[Floats]) -> Model:
    method = problem.solver.method
    parts = components.split(problem, covariances) if method == "auto" else None
    return Model(problem, covariances, parts, skip_zeros=method != "paper")


def fit(model: Model, monitor: Monitor, start: Start | None = None) -> tuple[Termination, Certificate]:
    """Raises NoSolution."""
    # Overflow in a trial step is expected: it shows as a failed factorisation, and the step is shortened.
    with threads_for(max(block.size for block in model.layout.blocks)), np.errstate(all="ignore"):
        return optimise(model, monitor, start)


def to_result(
    model: Model, termination: Termination, certificate: Certificate, monitor: Monitor, notices: list[Notice]
) -> Result:
    assert certificate.x is not None
    assert certificate.z is not None
    problem, edge_counts = model.problem, model.layout.edge_counts(certificate.x)
    precision = model.layout.unpack(certificate.x)
    return Result(
        termination=termination,
        precision=precision if problem.tasks else precision[0],
        primal_objective=certificate.primal,
        dual_objective=certificate.dual,
        gap=certificate.gap,
        constraint_violation=certificate.violation,
        variables=problem.variables,
        tasks=[task.name or str(number) for number, task in enumerate(problem.tasks)] if problem.tasks else None,
        edge_count=edge_counts if problem.tasks else edge_counts[0],
        warnings=notices + advice.about_answer(model, termination, certificate, sum(edge_counts)),
        dual=to_report(model, certificate.z),
        history=monitor.history,
        iterations=monitor.iteration,
        seconds=monitor.seconds,
    )
