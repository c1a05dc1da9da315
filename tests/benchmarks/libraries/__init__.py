"""The tests of libraries that call SLSQP, run with SLSQP and with ftr in its place."""
