"""The steps from a downloaded file to one series: layout, choice, timing, reading, flows."""
