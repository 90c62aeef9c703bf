"""The default strategy. `strategy` builds the programme in `model`, and `solution` reads it."""
