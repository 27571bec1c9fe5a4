"""How much of a file is read: in all, and at a time."""

import numpy as np

MAX_BYTES = 2 << 30
MAX_ROWS = 25_000_000
MAX_COLUMNS = 2000
BATCH_ROWS = 4096

Batch = tuple[np.ndarray, list[list[str]]]  # line numbers, and the cells of each record
