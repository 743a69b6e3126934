"""Everything that makes a table or a figure of the manual. __main__.py lists it."""
