"""What a kernel needs of the bits of a word, beyond Python's operators."""

from typing import TYPE_CHECKING

import numpy as np

Word = np.uint64

if TYPE_CHECKING:

    def trailing_zeros(word: Word) -> int:
        """The place of the lowest bit that is set."""

else:
    from numba.cpython.unsafe.numbers import trailing_zeros

__all__ = ["Word", "trailing_zeros"]
