"""Tables of text, and their LaTeX, Markdown, HTML and Word forms in APA style."""
