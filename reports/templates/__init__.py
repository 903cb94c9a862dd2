"""The Jinja templates of the pages, with their style sheet and script."""
