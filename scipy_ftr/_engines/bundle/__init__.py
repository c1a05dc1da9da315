"""A proximal bundle method, which takes over where a function has kinks in x."""
