"""Sequential quadratic programming, which is the default engine for smooth problems."""
