"""Numbers whose next value depends on running summaries of the whole past."""
