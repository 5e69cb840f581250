"""Setting up a lab box: what it has, the files that it needs, and what is wrong with it."""
