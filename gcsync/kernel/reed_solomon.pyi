import numpy as np
from numpy.typing import NDArray

def syndromes(blocks: NDArray[np.uint8], first: int, sums: NDArray[np.uint8], /) -> None:
    """Fill each row of `sums` with the syndromes of that row of `blocks`, from number `first`."""
