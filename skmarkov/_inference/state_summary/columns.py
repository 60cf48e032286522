"""Where a row of a `Past` holds the run's length, its state, and the first count."""

RUN, RUNNER, COUNTS = range(3)
