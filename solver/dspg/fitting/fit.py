"""From a posed problem to a certificate, and from that to a result."""

import numpy as np

from dspg.engine.certificate import Certificate
from dspg.engine.monitor import Monitor, Termination
from dspg.engine.plan import optimise
from dspg.engine.start.failures import CannotStart
from dspg.engine.start.search import Start
from dspg.fitting import advice
from dspg.fitting.diagnosis import explain
from dspg.fitting.dual_report import to_report
from dspg.fitting.posing import Posed
from dspg.notice import Notice
from dspg.numerics.threads import threads_for
from dspg.results.result import HistoryEntry, Result


def fit(posed: Posed, monitor: Monitor, start: Start | None = None) -> tuple[Termination, Certificate]:
    """Raises NoSolution."""
    # Overflow in a trial step is expected: it shows as a failed factorisation, and the step is shortened.
    with threads_for(max(block.size for block in posed.model.layout.blocks)), np.errstate(all="ignore"):
        try:
            return optimise(posed.model, monitor, start)
        except CannotStart as failure:
            raise explain(posed, failure, monitor) from None


def to_result(
    posed: Posed, termination: Termination, certificate: Certificate, monitor: Monitor, notices: list[Notice]
) -> Result:
    assert certificate.x is not None
    assert certificate.z is not None
    problem, layout = posed.problem, posed.model.layout
    precision, edge_counts = layout.unpack(certificate.x), layout.edge_counts(certificate.x)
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
        warnings=notices + advice.about_answer(posed, termination, certificate, sum(edge_counts)),
        dual=to_report(posed, certificate.z),
        history=[HistoryEntry.model_validate(each, from_attributes=True) for each in monitor.history],
        iterations=monitor.iteration,
        seconds=monitor.seconds,
    )
