"""The long run of a transition matrix, without loss of precision."""
