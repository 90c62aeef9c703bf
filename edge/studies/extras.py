"""The libraries that only the extra `studies` installs."""

from importlib.util import find_spec

from edge.errors import InputError

_MODULES = {"scikit-learn": "sklearn", "matplotlib": "matplotlib"}


def require(library: str, user: str = "this study") -> None:
    if not find_spec(_MODULES[library]):
        raise InputError(f"{user} needs {library}: pip install 'tidewatt[studies]'")
