"""Reading an optimum: what is estimated and how well, and the values that follow."""
