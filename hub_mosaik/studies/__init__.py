"""Many runs: structure choice, comparisons, sweeps and the value of information."""
