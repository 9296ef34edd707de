"""What an algorithm returns."""

from dataclasses import dataclass

from sksubmod._utils.types import Floats, Indices


@dataclass(frozen=True)
class Run:
    """The record of one round, restart or later stage.

    Attributes
    ----------
    name : str
        What kind of run it was, such as ``"round"``, ``"restart"`` or ``"refine"``.
    value : float
        The value of its best set.
    size : int
        The size of that set.
    n_oracle_calls, n_independence_calls : int
        What it asked of the objective and of the constraint.
    """

    __module__ = "sksubmod.algorithms"  # fitted selectors are pickled with this path

    name: str
    value: float
    size: int
    n_oracle_calls: int
    n_independence_calls: int


@dataclass(frozen=True, eq=False)
class Result:
    """The best set that an algorithm found, and what it cost.

    Attributes
    ----------
    indices : ndarray of int
        The elements, in the order picked.
    gains : ndarray of float
        Each one's gain on top of those before it.
    value : float
        f of the set.
    stop_reason : {"n_select", "limits", "no_gain", "exhausted"}
        Why the set is no larger: it has the size asked for; no candidate fits; none that fits has a
        gain; or the search ended without showing either.
    runs : tuple of Run
        One record per run.
    approximation_ratio : float or None
        The proven r in f(S) ≥ OPT / r, in expectation when sampling; ``None`` if there is none.
    """

    indices: Indices
    gains: Floats
    value: float
    stop_reason: str
    runs: tuple[Run, ...]
    approximation_ratio: float | None = None

    def __post_init__(self) -> None:
        self.indices.flags.writeable = False
        self.gains.flags.writeable = False

    @property
    def n_oracle_calls(self) -> int:
        """The gains and values asked of the objective, over all runs."""
        return sum(run.n_oracle_calls for run in self.runs)

    @property
    def n_independence_calls(self) -> int:
        """The sets asked about of the constraint, over all runs."""
        return sum(run.n_independence_calls for run in self.runs)
