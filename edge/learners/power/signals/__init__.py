"""What a power signal's past says about its future, as inputs for a regression."""
