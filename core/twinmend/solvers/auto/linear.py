"""Discounted linear systems, x = b + M x, where no row of M sums to 1 or more."""

from collections.abc import Callable

import numpy as np

from twinmend.arrays import Floats

_RESTART = 30


def fixed_point(
    apply: Callable[[Floats], Floats], base: Floats, guess: Floats, tolerance: float, budget: int
) -> Floats:
    """Solve by restarted GMRES, to residuals within `tolerance` or for `budget` products.

    Callers measure the residual themselves, so an inexact answer is safe. SciPy's solvers stop on
    the 2-norm, and on systems this small their overhead is most of the time.
    """
    solution = guess
    while budget > 0:
        residual = base + apply(solution) - solution
        if np.abs(residual).max() <= tolerance:
            break
        step, used = _krylov_step(apply, residual, tolerance, min(_RESTART, budget))
        solution, budget = solution + step, budget - used
    return solution


def _krylov_step(
    apply: Callable[[Floats], Floats], residual: Floats, tolerance: float, most: int
) -> tuple[Floats, int]:
    size = float(np.linalg.norm(residual))
    enough = tolerance * size / np.abs(residual).max() / 2
    basis = np.empty((most + 1, len(residual)))
    hessenberg = np.zeros((most + 1, most))
    left_null = np.zeros(most + 1)  # of the Hessenberg matrix; its length gives the residual
    basis[0], left_null[0] = residual / size, 1.0
    for column in range(most):
        known = column + 1
        image = basis[column] - apply(basis[column])
        hessenberg[:known, column] = overlaps = basis[:known] @ image
        image -= overlaps @ basis[:known]
        hessenberg[known, column] = length = np.sqrt(image @ image)
        if length < 1e-14:
            break
        basis[known], left_null[known] = image / length, -(left_null[:known] @ overlaps) / length
        if size <= enough * np.sqrt(left_null @ left_null):
            break
    weights = np.linalg.lstsq(hessenberg[: known + 1, :known], size * np.eye(known + 1)[0])[0]
    return weights @ basis[:known], known
