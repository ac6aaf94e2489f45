"""The hash by which kernels find a pair of nodes in a table."""

from streambppm._compile import kernel


@kernel(allocates=False, inner=True, inline=True)
def hash_pair(first: int, second: int) -> int:
    """Multiplicative hashing. A table whose length is a power of two takes the lowest bits."""
    return (first * 0x9E3779B1 + second) * 0x2545F4914F6CDD1D >> 32
