"""Makes whichever secrets of docker-compose.yml are missing. Needs only Python itself."""

import argparse
import hashlib
import re
import secrets
import sys
from base64 import b64decode, b64encode
from pathlib import Path

NAMES = ("influxdb-password", "influxdb-token", "grafana-password", "grafana-key", "page-password")
HASHES = "mosquitto-hashes"
# Mosquitto's own. It is few, but these passwords are 192 random bits.
_ROUNDS = 101


def make_secrets(folder: Path, logins: list[str]) -> None:
    # Compose mounts each file with its mode, for a user that differs by image. So the files are
    # readable, and it is the folder that keeps the machine's other users out.
    folder.mkdir(mode=0o700, exist_ok=True)
    folder.chmod(0o700)
    for name in (*NAMES, *(f"mqtt-{login}" for login in ("gateway", *logins))):
        path = folder / name
        if not path.exists():
            _write(path, secrets.token_hex(24))
            print(f"made {path}")
        elif not path.read_text().strip():
            sys.exit(f"error: {path} is empty; delete it to have a new one made")
    _update_hashes(folder)
    # For the secrets that a site file names. Compose reads the variables itself, as you.
    (folder / "gateway").mkdir(exist_ok=True)
    (folder / "gateway").chmod(0o755)
    if not (variables := folder / "gateway.env").exists():
        variables.touch(0o600)
        variables.write_text("# For the site file's *_env keys, one on each line: NAME='value'\n")


def _update_hashes(folder: Path) -> None:
    """Each mqtt-<login> gets a line that fits it. Lines of other logins stay."""
    path = folder / HASHES
    before = path.read_text() if path.exists() else ""
    lines = {line.partition(":")[0]: line for line in before.splitlines()}
    for file in sorted(folder.glob("mqtt-*")):
        login, password = file.name.removeprefix("mqtt-"), file.read_text().strip("\r\n")
        salt = re.search(r"\$([\w+/]{16})\$", lines.get(login, ""), re.ASCII)
        lines[login] = _line(
            login, password, b64decode(salt[1]) if salt else secrets.token_bytes(12)
        )
    after = "".join(f"{line}\n" for line in lines.values())
    if after != before:
        _write(path, after)
        print(f"wrote {path}; a running broker needs: docker compose restart mosquitto")


def _line(login: str, password: str, salt: bytes) -> str:
    key = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ROUNDS)
    return f"{login}:$7${_ROUNDS}${b64encode(salt).decode()}${b64encode(key).decode()}"


def _write(path: Path, text: str) -> None:
    path.write_text(text)
    path.chmod(0o644)


def _login(text: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,63}", text, re.ASCII):
        raise argparse.ArgumentTypeError(f"{text!r} is not up to 64 letters, digits and ._-")
    return text


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logins", nargs="*", type=_login, help="broker logins besides gateway")
    parser.add_argument("--folder", type=Path, default=Path(__file__).parents[1] / "secrets")
    arguments = parser.parse_args()
    try:
        make_secrets(arguments.folder, arguments.logins)
    except OSError as error:
        sys.exit(f"error: {error.filename}: {error.strerror}")
