"""Models stated as PIMs and a design matrix, which both programs' files become."""
