"""The back end for observed chains of any order: it carries the histories that are possible."""
