"""Tables to text and HTML. Holds no statistics."""
