"""The Authorization header: basic, bearer, or digest (RFC 7616)."""

import base64
import hashlib
import os
import re

_PARAMETER = re.compile(r'(\w{1,20})\s*=\s*(?:"([ !#-\[\]-~]{0,1000})"|([\w.+/=-]{1,1000}))', re.ASCII)
_HASHES = {"MD5": "md5", "SHA-256": "sha256"}


def parameters(header: str) -> dict[str, str]:
    """Of the first challenge or response in a header."""
    return {name.lower(): quoted or bare for name, quoted, bare in reversed(_PARAMETER.findall(header[:4000]))}


class Credentials:
    """Only the profile's scheme is ever used, so nothing on the network can ask for a digest's password in clear."""

    def __init__(self, scheme: str, username: str, secret: str | None) -> None:
        self.scheme, self._username, self._secret = scheme, username, secret
        self._challenge: dict[str, str] = {}
        self._count = 0

    @property
    def given(self) -> bool:
        return bool(self._secret)

    def accept(self, header: str) -> bool:
        """Take a challenge. True if that makes another try worthwhile."""
        challenge = parameters(header[max(header.lower().find("digest"), 0) :])
        known = challenge.get("algorithm", "MD5").upper().removesuffix("-SESS") in _HASHES
        if usable := self.scheme == "digest" and self.given and "nonce" in challenge and known:
            self._challenge, self._count = challenge, 0
        return usable

    def header(self, method: str, path: str) -> str | None:
        if not self._secret or self.scheme == "none":
            return None
        if self.scheme == "bearer":
            return f"Bearer {self._secret}"
        if self.scheme == "basic":
            return "Basic " + base64.b64encode(f"{self._username}:{self._secret}".encode()).decode()
        self._count += 1
        return self.digest(method, path, os.urandom(8).hex(), self._count) if self._challenge else None

    def digest(self, method: str, path: str, own_nonce: str, uses: int) -> str:
        challenge = self._challenge
        algorithm, nonce, realm = challenge.get("algorithm", "MD5"), challenge["nonce"], challenge.get("realm", "")

        def hashed(*parts: object) -> str:
            name = _HASHES[algorithm.upper().removesuffix("-SESS")]
            return hashlib.new(name, ":".join(map(str, parts)).encode()).hexdigest()

        key, count = hashed(self._username, realm, self._secret), f"{uses:08x}"
        if algorithm.upper().endswith("-SESS"):
            key = hashed(key, nonce, own_nonce)
        counted = (count, own_nonce, "auth") if "qop" in challenge else ()
        quoted = {"username": self._username, "realm": realm, "nonce": nonce, "uri": path}
        quoted["response"] = hashed(key, nonce, *counted, hashed(method, path))
        quoted |= {"opaque": challenge["opaque"]} if "opaque" in challenge else {}
        parts = [f'{name}="{value}"' for name, value in quoted.items()] + [f"algorithm={algorithm}"]
        return "Digest " + ", ".join(parts + (["qop=auth", f"nc={count}", f'cnonce="{own_nonce}"'] if counted else []))
