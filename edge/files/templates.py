"""A file of tail templates."""

from pathlib import Path

import msgspec

from edge.common.tails import TailTemplate, TemplateFile
from edge.errors import InputError
from edge.files.text import read_text


def read_templates(path: Path | None) -> tuple[TailTemplate, ...]:
    if path is None:
        return ()
    try:
        return msgspec.json.decode(read_text(path, 2 * 1024**2), type=TemplateFile).templates
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not templates from `tidewatt tails`: {error}") from None
