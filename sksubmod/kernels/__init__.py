"""Similarity matrices that are read in blocks and never built whole."""

from sksubmod.kernels._matrix import Kernel
from sksubmod.kernels._similarity import make_kernel

__all__ = ["Kernel", "make_kernel"]
