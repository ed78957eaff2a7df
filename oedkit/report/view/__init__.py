"""What the pages' charts and the figures both show, apart from the library that draws it."""
