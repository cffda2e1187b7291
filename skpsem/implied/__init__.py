"""Parameters to the moments that they imply, and to equivalent parameters."""
