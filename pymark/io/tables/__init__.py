"""From bytes to a table of text cells, and from cells to numbers and dates."""
