"""The compiled core: implied moments, losses, penalties and the path."""
