"""Matrix games in exact fractions, sharing nothing with the solver; and games with penalties."""

from fractions import Fraction

import numpy as np

exact = np.frompyfunc(Fraction, 1, 1)


def value(matrix):
    """By the textbook simplex method, with Bland's rule."""
    matrix = exact(matrix)
    shift, (rows, columns) = 1 - matrix.min(), matrix.shape
    table = exact(np.zeros((rows + 1, columns + rows + 1)))
    table[:-1] = np.hstack([matrix + shift, exact(np.eye(rows)), exact(np.ones((rows, 1)))])
    table[-1, :columns] = Fraction(-1)
    basis = list(range(columns, columns + rows))
    while (table[-1] < 0).any():
        j = np.argmax(table[-1] < 0)
        i = min((table[i, -1] / table[i, j], basis[i], i) for i in range(rows) if table[i, j] > 0)[
            2
        ]
        row = table[i] / table[i, j]
        table -= np.outer(table[:, j], row)
        table[i], basis[i] = row, j
    return 1 / table[-1, -1] - shift


def mixture(weights):
    weights = exact(weights)
    return weights / weights.sum()


def bracket(matrix, row_mix, column_mix):
    """What each side's strategy secures: the value lies between."""
    matrix = exact(matrix)
    return (mixture(row_mix) @ matrix).min(), (matrix @ mixture(column_mix)).max()


KINDS = ("rows", "columns", "both", "cells", "cells of both", "sizes", "mixture")


def penalised(kind, size, penalty, seed, tied=False):
    """Payoffs in [-1, 1] and penalties, which the first two actions of each side never meet."""
    random = np.random.default_rng(seed)
    shape = size, size + random.integers(2)
    matrix = random.integers(-1, 2, shape) * 1.0 if tied else random.uniform(-1, 1, shape)
    for count in range(1 + size // 6):
        row, column = random.integers(2, shape)
        amount = penalty * random.uniform(0.5, 1)
        if kind in ("rows", "both"):
            matrix[row] = -penalty
        if kind in ("columns", "both"):
            matrix[:, column] = penalty
        if kind == "cells":
            matrix[row, column] = -penalty
        if kind == "cells of both":
            matrix[row, column] = (-1) ** count * penalty
        if kind == "sizes":
            matrix[row, column] = random.choice([-1, 1]) * amount ** random.choice([0.3, 0.6, 1])
        if kind == "mixture":  # the row is the best reply to one column, and a disaster otherwise
            matrix[row] = -amount
            matrix[row, column] = 2
    return matrix
