# The default without its global search: it only polishes the given starts, or else the rest layout.
positions: gradient
