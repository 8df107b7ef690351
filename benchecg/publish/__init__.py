"""Results as Markdown, CSV, LaTeX, HTML and figures."""
