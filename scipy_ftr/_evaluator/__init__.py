"""The evaluator, through which every call of the user's functions goes.

It imports from `_base` alone.
"""
