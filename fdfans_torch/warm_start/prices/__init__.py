"""`network=prices`: a network corrects the prices that the exchange follows."""
