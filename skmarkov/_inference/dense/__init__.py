"""The back end for hidden states: it carries one probability for each, and whole matrices."""
