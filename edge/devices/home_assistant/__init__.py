"""Home Assistant: the site shown in it (`bridge`), and its devices used here (`drivers`)."""
