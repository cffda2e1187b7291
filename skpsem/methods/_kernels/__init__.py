"""The methods' losses and their derivatives, compiled."""
