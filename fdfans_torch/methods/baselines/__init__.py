"""The methods that ours is compared with: the paper's layouts, particle swarm, and chance."""
