"""The mixing of SplitMix64 (Steele, Lea and Flood, 2014, Fast splittable pseudorandom number generators), on arrays."""

import numpy as np

INCREMENT = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
FIRST_FACTOR = np.uint64(0xBF58476D1CE4E5B9)
SECOND_FACTOR = np.uint64(0x94D049BB133111EB)


def mixed(bits: np.ndarray) -> np.ndarray:
    """The two rounds of shifting and multiplying, which leave the high bits well mixed."""
    bits = (bits ^ (bits >> np.uint64(30))) * FIRST_FACTOR
    bits = (bits ^ (bits >> np.uint64(27))) * SECOND_FACTOR
    return bits
