"""Terms that keep the estimates within constraints."""
