"""Checks of what the user gave, and its conversion to one form.

Imports from `_step`, for the names of the QP backends, and from `_base`.
"""
