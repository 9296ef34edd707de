"""What every layer may use: threads, jobs, memory, progress, warnings, the solver and arrays."""
