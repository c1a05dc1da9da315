"""Sparse problems of any size, against IPOPT, trust-constr and SLSQP."""
