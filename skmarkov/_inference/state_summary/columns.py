"""The constants that the kernels share with their callers."""

RUN, RUNNER, COUNTS = range(3)  # in a row of a `Past`: the run's length, its state, the first count
N_PASTS = 256  # in a cloud; more are thinned at random, without bias
