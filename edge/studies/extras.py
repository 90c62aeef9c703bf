"""The libraries that only the extra `studies` installs."""

from edge.errors import InputError


def missing_extra(user: str, library: str) -> InputError:
    return InputError(f"{user} needs {library}: pip install 'tidewatt[studies]'")
