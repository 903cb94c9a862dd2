"""The page that says how many assets it takes."""
