# The default without its global search: it only polishes the rest layout and any start.
positions: gradient
