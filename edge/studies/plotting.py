"""What the studies' plots share. Matplotlib is imported only once there is something to draw."""

from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, BinaryIO

from edge.errors import InputError
from edge.studies.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#4c86b8", "#c2410c", "#8a8a8a"


def prepare(folder: Path) -> None:
    """Fails before the study is run, rather than after."""
    require("matplotlib", "--plots")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot hold the plots: {error.strerror}") from None


def format_of(path: Path) -> str:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    require("matplotlib", "--plot")
    return path.suffix.lower()[1:]


def new_figure(width_inches: float, height_inches: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width_inches, height_inches), layout="constrained")


def write(figure: "Figure", file: BinaryIO | Path, file_format: str) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(file, format=file_format, dpi=120)


def save(figure: "Figure", folder: Path, name: str) -> None:
    path = folder / f"{name}.png"
    try:
        write(figure, path, "png")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
