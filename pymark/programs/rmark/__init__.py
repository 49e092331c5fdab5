"""Standing in for Program MARK when RMark calls it."""
