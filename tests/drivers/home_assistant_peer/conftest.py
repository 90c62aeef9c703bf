# Only Home Assistant's own Python can import it.
collect_ignore = ["serve.py"]
