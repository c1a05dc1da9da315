"""Where a function on the unit cube is lowest: meshes, and the polishing of their valleys.

Imports from `_inputs` and below, and nothing else of `_semi`.
"""
