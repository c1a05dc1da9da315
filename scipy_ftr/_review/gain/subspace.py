"""The few directions that matter most, where the whole reduced Hessian would cost too much."""

from collections import deque

import numpy as np
from scipy.linalg import qr

from ..._base.arrays import Array, generic_vector
from ..._base.kernels import eigenpairs, euclidean, is_finite, norm
from ..._base.matrices import Matrix, scaled
from ..._base.tolerances import CENTRAL_STEP, FORWARD_STEP
from ..._step.region import Step
from ..._step.saddle import negative_curvature
from .lagrangian import Lagrangian

_NOTHING = CENTRAL_STEP  # of a vector: what is left of it below this is the error of a product
_PRODUCT_STEP = FORWARD_STEP**0.5  # in sizes, which suits the difference of two differences


def telling_directions(
    lagrangian: Lagrangian, step: Step, known: Matrix | None, products: int
) -> tuple[Array, bool]:
    """Return them, and whether any others could be ruled out.

    They are found from a `known` Hessian, or else from so many `products` with the true one.
    """
    tangents, sizes, variables = lagrangian.tangents, lagrangian.sizes, lagrangian.problem.variables
    generic = generic_vector(sizes.size)
    way_come = lagrangian.probe.x - variables.coordinates(variables.start)
    directions = [step.d / sizes, way_come / sizes]
    directions.append(np.where(tangents.near, abs(generic) * tangents.inward, generic))
    if known is None:
        found, is_whole = _lanczos(lagrangian, products)
        directions += found
    else:
        is_whole, H = True, scaled(known, sizes, sizes)
        if (downward := negative_curvature(H, tangents.normals, tangents.free)) is not None:
            directions += [downward, -downward]
    moves = [tangents.within_bounds(each / norm(each)) for each in directions if norm(each)]
    moves = [move / length for move in moves if (length := euclidean(move)) > _NOTHING]
    if not moves:
        return np.zeros((sizes.size, 0)), is_whole
    R, order = qr(np.transpose(moves), mode="r", pivoting=True, check_finite=False)
    return np.transpose(moves)[:, order[: np.count_nonzero(abs(R.diagonal()) > _NOTHING)]], is_whole


def _lanczos(lagrangian: Lagrangian, products: int) -> tuple[list[Array], bool]:
    """Return Newton's step and the softest direction in a Krylov space, and if that is all.

    The space grows from the gradient and from a generic vector, and keeps clear of near bounds.
    """
    tangents = lagrangian.tangents
    has_near = bool(tangents.near.any())
    project = tangents.projector(tangents.free & ~tangents.near) if has_near else tangents.project
    waiting = deque([tangents.gradient, generic_vector(tangents.free.size, 1)])
    basis, images = np.zeros((products, tangents.free.size)), list[Array]()
    while waiting and len(images) < products:
        seen, part = basis[: len(images)], (vector := project(waiting.popleft()))
        for _ in range(2):  # the second pass takes out the rounding of the first
            part = project(part - seen.dot(part).dot(seen))
        if not (length := euclidean(part)) > _NOTHING * euclidean(vector):
            continue
        basis[len(images)] = part = part / length
        if not is_finite(image := lagrangian.product(part * (t := _PRODUCT_STEP / norm(part))) / t):
            break
        images.append(image)
        waiting.append(image)
    if not images:
        return [], not (waiting or has_near)
    matrix = basis[: len(images)] @ np.transpose(images)
    values, vectors = eigenpairs(0.5 * (matrix + matrix.T))
    directions = vectors.T @ basis[: len(images)]
    curvatures = np.maximum(abs(values), FORWARD_STEP * norm(values)) + np.finfo(float).tiny
    newton = -(directions.dot(tangents.gradient) * (curvatures.min() / curvatures)) @ directions
    return [newton, directions[0]], not (waiting or has_near)
