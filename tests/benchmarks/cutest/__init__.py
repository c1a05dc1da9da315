"""Finite problems from CUTEst: ftr against SLSQP, trust-constr and IPOPT."""
