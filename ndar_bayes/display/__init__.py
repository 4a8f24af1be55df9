"""How results look as text, HTML, Markdown, LaTeX and CSV."""
