"""From the user's function to a formula, by calling it with a stand-in for w.

Every operation is also done on an ordinary array, the model, so NumPy itself settles types,
shapes, errors and which arrays share memory. What no table here lists is refused.
"""
