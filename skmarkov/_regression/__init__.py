"""What every regression is made of: terms, a design, a family, and one solver."""
