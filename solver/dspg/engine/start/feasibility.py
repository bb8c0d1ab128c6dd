"""Find a positive definite X that meets the constraints, or prove that there is none.

DSPG minimises Σ C_ii X_ii − μ logdet X over the constraints. If they can be met, X soon lies near enough to be
corrected onto them. If not, the multipliers run off along a Farkas ray: M = Aᵀz ⪰ 0 with bᵀz ≤ 0, whereas any
X ≻ 0 with A(X) = b would give bᵀz = M•X > 0.
"""

import numpy as np

from dspg.engine.ascent.iteration import Ascent
from dspg.engine.ascent.rules import tuned_rules
from dspg.engine.monitor import Monitor
from dspg.engine.recovery import entry_sizes, onto_constraints
from dspg.engine.start.cliques import indefinite_clique
from dspg.engine.start.failures import Contradiction, NoPrimalPoint
from dspg.engine.start.shrinkage import variance_units
from dspg.engine.workspace import Workspace
from dspg.model.model import Model
from dspg.numerics.arrays import Floats, Mask

_MOST_STEPS = 3000


def feasible_point(model: Model, workspace: Workspace, monitor: Monitor) -> Floats:
    """Raises CannotStart. The model has linear constraints."""
    cost, units = np.zeros(model.layout.length), variance_units(model)
    # Constraints may ask for an X far larger than C suggests, which would drown W in rounding.
    least, freedom = np.zeros_like(cost), model.curvature(1 / units)
    model.constraint_face().project(least, freedom)
    cost[model.layout.diagonal] = units / max(1.0, np.abs(least / np.sqrt(freedom)).max())
    plain = model.variant(cost, regularizers=[])
    _check_consistency(plain)
    ascent = Ascent(plain, workspace, tuned_rules(plain, exact=True), np.zeros(plain.dual_length))
    next_look = 0
    for step in range(_MOST_STEPS):
        moving = step == 0 or (step < _MOST_STEPS - 1 and not monitor.out_of_time and ascent.advance())
        if step < next_look and moving:
            continue
        next_look = step + 1 + step // 10
        point = onto_constraints(plain, ascent.x)
        if _is_clearly_feasible(plain, workspace, point):
            return point
        if step and (variables := _blamed_variables(plain, ascent.z, point)) is not None:
            raise NoPrimalPoint(variables)
        if not moving:
            break
    raise NoPrimalPoint(None)


def _is_clearly_feasible(model: Model, workspace: Workspace, x: Floats) -> bool:
    if workspace.double.factor(x, doubled=False) is None or model.broken_rows(x, entry_sizes(model, x)).any():
        return False
    return bool(workspace.double.invert(model.block_weights, workspace.packed).max() < 1e13)


def _check_consistency(model: Model) -> None:
    """Whether the equations alone can be met. The least solution keeps its rounding in proportion to b."""
    point = np.zeros(model.layout.length)
    model.constraint_face().project(point, np.ones_like(point))
    broken = model.broken_rows(point, np.full_like(point, np.abs(point).max()))
    if broken.any():
        raise Contradiction(np.flatnonzero(broken[: len(broken) // model.layout.tasks]))


def _blamed_variables(model: Model, z: Floats, point: Floats) -> np.ndarray | None:
    """The variables in a proof of infeasibility. All tasks have the same constraints, so the first one serves."""
    layout = model.layout
    growth = (model.dual_matrix(z) / np.where(model.cost > 0, model.cost, 1))[layout.diagonal[: layout.size]]
    # An entry that two different points project to alike is fixed by the constraints.
    jitter = np.random.default_rng(0).uniform(1, 2, len(point)) * (np.abs(point) + entry_sizes(model, point) + 1e-150)
    moved = point + jitter
    model.constraint_face().project(moved, jitter**2)
    fixed = layout.unpack((np.abs(moved - point) <= 1e-13 * np.abs(point)).astype(float))[0] > 0
    if (clique := indefinite_clique(layout.unpack(point)[0], fixed, growth)) is not None:
        return clique
    if (variables := _pinned_direction(model, point)) is not None:
        return variables
    for least in (1.0, np.sqrt(growth.max())):
        if (growth > least).any() and _is_farkas_ray(model, z, growth > least):
            return np.flatnonzero(growth > least)
    return None


def _pinned_direction(model: Model, point: Floats) -> np.ndarray | None:
    """The variables of a v for which the constraints fix vᵀXv at zero or less, as row sums of zero do for v = 1.

    The multipliers only creep towards such a ray, but any point on the constraints has v for an eigenvector.
    """
    layout = model.layout
    matrix = layout.unpack(point)[0]
    if matrix.diagonal().min() <= 0:
        return None
    scale = matrix.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    least = int(np.argmin(np.abs(values)))
    for place in {0, least} if values[least] < 1e-13 * values[-1] else {0} if values[0] < 0 else ():
        direction = vectors[:, place] * scale
        freedom = model.curvature(point[layout.diagonal])
        change = layout.pack(np.outer(direction, direction)) * layout.counts("all", keep_zeros=True) * freedom
        size = np.linalg.norm(change / np.sqrt(freedom))
        model.constraint_face(homogeneous=True).project(change, freedom)
        if np.linalg.norm(change / np.sqrt(freedom)) <= 1e-12 * size:
            return np.flatnonzero(np.abs(vectors[:, place]) > 1e-6)
    return None


def _is_farkas_ray(model: Model, z: Floats, variables: Mask) -> bool:
    """Test z, keeping only the constraints that involve nothing but these variables."""
    layout = model.layout
    outside = ~layout.pack(np.outer(variables, variables))
    outside[layout.blocks[0].entries.stop :] = True
    ray, total = z.copy(), np.zeros(layout.length)
    for term, part in model.parts():
        ray[part][abs(term.map.as_matrix(layout.length)) @ outside > 0] = 0
        term.map.add_transposed(ray[part], total)
    matrix = layout.unpack(total, off_diagonal=0.5)[0][np.ix_(variables, variables)]
    diagonal = matrix.diagonal()
    if model.conjugate(ray) > 0 or diagonal.min() <= 0:
        return False
    return bool(np.linalg.eigvalsh(matrix / np.sqrt(np.outer(diagonal, diagonal)))[0] >= -1e-14)
