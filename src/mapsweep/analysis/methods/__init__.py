"""One module for each analysis. `analysis.base.Analysis` says what it declares."""
