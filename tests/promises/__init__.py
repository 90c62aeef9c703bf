"""The two promises: programs written against a release keep working, and stored files open."""
