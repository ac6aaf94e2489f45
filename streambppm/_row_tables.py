"""Arrays with a row for each node or pair, as the link model and the anomaly detector keep them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


def grown(table: NDArray[Any], needed: int) -> NDArray[Any]:
    """A copy with rows of zeros up to `needed`, and half as many again to spare."""
    longer = np.zeros((needed + needed // 2, *table.shape[1:]), table.dtype)
    longer[: len(table)] = table
    return longer


def save_rows(tables: Mapping[str, NDArray[Any]], rows: Mapping[str, Any]) -> Callable[[], None]:
    """Return a function that puts these rows back. A table that `rows` does not name is saved whole."""
    saved = [(table, where := rows.get(name, ...), table[where].copy()) for name, table in tables.items()]

    def restore() -> None:
        for table, where, values in saved:
            table[where] = values

    return restore
