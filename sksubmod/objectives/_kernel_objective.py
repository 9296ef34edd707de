"""What the objectives on a kernel have in common."""

from sksubmod.kernels import Kernel
from sksubmod.kernels._matrix import KernelMatrix
from sksubmod.objectives._base import BaseObjective

_SAMPLED = "sums run over a sample of reference rows. Set n_reference=None to use them all"


class KernelObjective(BaseObjective):
    """An objective that reads a kernel, its `matrix`; monotone unless a subclass says otherwise."""

    monotone = True
    non_negative = True

    def __init__(self, kernel: Kernel) -> None:
        if not isinstance(kernel, KernelMatrix):
            raise TypeError(
                f"{type(self).__name__} takes a Kernel, got {type(kernel).__name__}. Build one "
                "with sksubmod.kernels.make_kernel(X), or make_kernel(K, 'precomputed')."
            )
        self.n, self.matrix = kernel.n, kernel
        unproven = _SAMPLED if kernel.reference.sampled else ""
        code, rough = kernel.formula.code, kernel.formula.approximate
        self.traits = self.traits._replace(unproven=unproven, code=code, rough=rough)
