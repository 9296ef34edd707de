"""What the objectives on a kernel have in common."""

from sksubmod.kernels import Kernel
from sksubmod.objectives._base import Objective

_SLOW_STRIP_WIDTH = 10_000


class KernelObjective(Objective):
    """An objective that reads a `Kernel`; monotone unless a subclass says otherwise."""

    monotone = True
    non_negative = True
    _releases_gil = True
    _reads_strips = False  # a gain reads a whole row of the kernel

    def __init__(self, kernel: Kernel) -> None:
        if not isinstance(kernel, Kernel):
            raise TypeError(
                f"{type(self).__name__} takes a Kernel, got {type(kernel).__name__}. Build one "
                "with sksubmod.kernels.make_kernel(X), or make_kernel(K, 'precomputed')."
            )
        self.n = kernel.n
        self._kernel = kernel
        wide = kernel._dense and len(kernel._reference) >= _SLOW_STRIP_WIDTH
        self._has_slow_gains = self._reads_strips and wide
        if kernel._sampled:
            self._unproven = (
                "sums run over a sample of reference rows. Set n_reference=None to use them all"
            )
