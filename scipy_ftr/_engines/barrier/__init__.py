"""A primal-dual barrier method with a filter line search, for large problems with Hessians."""
