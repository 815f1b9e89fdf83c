"""SuperLU's orders. This file imports little, as a worker process may have to load it."""

import numpy as np

from parsolve.data.arrays import Indices, Sparse


def column_order(dominant: Sparse, method: str) -> Indices:
    """SciPy offers an order only with a factorisation, so this asks for one that drops everything."""
    from scipy.sparse.linalg import spilu

    options = {"permc_spec": method, "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    return np.argsort(spilu(dominant, drop_tol=1.0, fill_factor=1, **options).perm_c)
