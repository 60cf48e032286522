"""The gaps of a series under a fitted model, and the ways to fill them."""
