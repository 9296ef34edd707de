"""The time of `diversity`, beside LangChain's MMR and pyversity's DPP."""

from functools import partial

from benchmarks.quality.diversity import METHODS, N_PICKS, searches
from benchmarks.shared.clock import median_milliseconds
from benchmarks.shared.markdown import cells, print_table


def main() -> None:
    print(f"Milliseconds for {N_PICKS} picks in 384 dimensions")
    lines = []
    for n in (100, 1000):
        search = next(searches("food reviews", n, 1))
        calls = [partial(method, *search, 0.5) for method in METHODS.values()]
        times = median_milliseconds(calls, 4)
        lines.append([f"{n:,}", *cells([*times, times[1] / times[0]])])
    print_table(["candidates", *METHODS, "LangChain / ours"], lines)
