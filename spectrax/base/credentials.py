"""Recognising URLs, and keeping their credentials out of what is shown or stored."""

import re

_URL = re.compile(r"([a-z]+::)*[a-z][a-z0-9+.-]+://", re.IGNORECASE)
# A user and a password, even one with a slash.
LOGIN = re.compile(r"(?<=://)(?:[^/?]*@|[^/:\[]*:(?!\d*(?:[/?]|$)).*@)")
# A query is where signatures go, and some services put a token in the fragment.
_AFTER_THE_PATH = re.compile(r"\?.*|#\w+=.*", re.DOTALL)
# In quotes, a URL may hold spaces. pathlib leaves one slash of the two.
_IN_TEXT = re.compile(
    r"""(?P<quote>['"])?(?P<scheme>[\w:+.-]{0,40}://|https?:[/\\]+)"""
    r"(?P<rest>(?(quote)(?:\\.|(?!(?P=quote)).)*|\S*))"
)


def is_url(path: object) -> bool:
    return isinstance(path, str) and bool(_URL.match(path))


def bare_url(url: str) -> str:
    """Without its user, password and query."""
    return _AFTER_THE_PATH.sub("", LOGIN.sub("", url, count=1))


def without_secrets(text: str) -> str:
    """Text whose URLs are bare. Do this before shortening it, which can hide where a URL starts."""

    def bare(url: re.Match[str]) -> str:
        return (url["quote"] or "") + url["scheme"] + bare_url("://" + url["rest"])[3:]

    return _IN_TEXT.sub(bare, text) if ":/" in text or ":\\" in text else text
