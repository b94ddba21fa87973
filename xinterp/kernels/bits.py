"""What a kernel needs of the bits of a word, beyond Python's operators."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:

    def trailing_zeros(word: int) -> int:
        """The place of the lowest bit that is set."""

else:
    from numba.cpython.unsafe.numbers import trailing_zeros

__all__ = ["trailing_zeros"]
