"""Gets `gridling init --home-assistant` its token, which is never given on a command line."""

import getpass
import os
import sys
from pathlib import Path

from drivers.errors import InputError, RunError
from drivers.homeassistant.connection import Server
from drivers.homeassistant.opening import checked_token
from drivers.text import read_secret
from edge.commands.init.dashboard import propose
from edge.commands.init.questions import Answers
from edge.site.web import checked_url

_USUAL_FILE = Path("home-assistant.token")
_HOW = "make a long-lived access token under Security in your Home Assistant profile"


def answers_from(url: str, token_file: Path | None, site_file: Path) -> Answers:
    """A token that had to be asked for is kept beside the site file, once it has been accepted."""
    try:
        url = checked_url(url if "://" in url else f"http://{url}")
    except ValueError as error:
        raise InputError(f"--home-assistant: {error}") from None
    path, folder = (token_file or site_file.parent / _USUAL_FILE).absolute(), site_file.parent.absolute()
    stored = bool(token_file) or path.exists()
    token = checked_token(read_secret(path), path) if stored else checked_token(_asked(), "the token")
    try:
        answers = propose(Server(url, lambda: token), path.relative_to(folder) if path.is_relative_to(folder) else path)
    except (LookupError, TypeError, AttributeError) as error:
        raise RunError(f"cannot make sense of Home Assistant's answers ({type(error).__name__})") from None
    if not stored:
        _keep(token, path)
        answers["notes"].append(f"The token is kept in {path}.")
    return answers


def _asked() -> str:
    try:
        token = getpass.getpass(f"Please {_HOW}, and paste it here: ") if sys.stdin.isatty() else sys.stdin.readline()
    except (EOFError, OSError):
        token = ""
    if not token.strip():
        raise InputError(f"--home-assistant: needs a token; {_HOW}, and name its file with --token-file")
    return token.strip()


def _keep(token: str, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o640)) as file:
            file.write(token + "\n")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
