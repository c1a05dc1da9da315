"""Semi-infinite and minimax problems from approximation, filter design and control."""
