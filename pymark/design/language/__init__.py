"""The language of formulas: their text, read by the grammar of R."""
