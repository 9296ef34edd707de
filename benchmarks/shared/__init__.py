"""What the benchmarks of several pages need: data, clocks and printing."""
