"""Who is there: the holder of a token, or someone whom the proxy has signed in."""

import base64
import hmac
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import quote, unquote

from fastapi import HTTPException, Request

from calib_core.errors import InputError
from calib_monitor.config import DashboardConfig
from calib_monitor.errors import ConfigError
from calib_monitor.secrets import Secret
from calib_monitor.store.decisions import WHO_LENGTH, current_user

#: In this header a proxy proves itself.
PROOF_HEADER = "X-Calibwatch-Proxy-Token"
NAME_COOKIE = "calibwatch_by"

_CHALLENGE = {"WWW-Authenticate": 'Basic realm="calibwatch", charset="UTF-8"'}
_UNPROVEN = " (shared token)"


@dataclass(frozen=True)
class Reader:
    name: str
    may_act: bool = True
    #: A token of their own or the proxy vouches for the name. Otherwise they may type another.
    proven: bool = False
    #: It follows a typed name, where that could be taken for a proven one.
    mark: str = ""

    def require_owner(self) -> None:
        if not self.may_act:
            raise HTTPException(
                403,
                f"You are signed in as {self.name}, a viewer, so nothing was changed. To act, you "
                "need `role: owner` under `dashboard.users` in the config.",
            )

    def signs_as(self, typed: str | None) -> str:
        name = (typed or "").strip() or self.name
        if self.proven and name != self.name:
            raise InputError(f"you are signed in as {self.name}, and cannot act in another name")
        return name[: WHO_LENGTH - len(self.mark)] + self.mark


@dataclass(frozen=True)
class Readers:
    """Those who may come in. With no token at all, that is everyone who reaches the port."""

    settings: DashboardConfig
    shared: bytes | None = field(repr=False)
    proof: bytes | None = field(repr=False)
    tokens: Mapping[str, bytes] = field(repr=False)

    @classmethod
    def of(cls, settings: DashboardConfig) -> Self:
        places: dict[bytes, str] = {}

        def reveal(secret: Secret, key: str) -> bytes:
            place = f"dashboard.{key}"
            if not (token := secret.reveal(place).encode(errors="surrogateescape")):
                raise ConfigError(f"{place} needs a token that is not blank")
            if places.setdefault(token, place) != place:
                raise ConfigError(f"{place} is the same as {places[token]}; give each its own")
            return token

        return cls(
            settings,
            reveal(settings.token, "token") if settings.token else None,
            reveal(settings.proxy.token, "proxy.token") if settings.proxy else None,
            {
                name: reveal(user.token, f"users.{name}.token")
                for name, user in settings.users.items()
                if user.token
            },
        )

    @property
    def guarded(self) -> bool:
        return bool(self.shared or self.proof or self.tokens)

    def identify(self, request: Request) -> Reader:
        login, offered = _credentials(request)
        holders = [name for name, own in self.tokens.items() if hmac.compare_digest(offered, own)]
        if name := self._signed_in(request) or next(iter(holders), None):
            user = self.settings.users.get(name)
            return Reader(name, may_act=bool(user and user.role == "owner"), proven=True)
        if self.guarded and not (self.shared and hmac.compare_digest(offered, self.shared)):
            raise self._refusal()
        # Only on a private dashboard is it the local user.
        usual = "dashboard" if self.guarded or self.settings.public_url else current_user()
        typed_under, _, typed = request.cookies.get(NAME_COOKIE, "").partition(":")
        name = (unquote(typed) if unquote(typed_under) == login else "") or login or usual
        return Reader(name[:WHO_LENGTH], mark=_UNPROVEN * bool(self.proof or self.tokens))

    def _signed_in(self, request: Request) -> str | None:
        """Anyone can send a user name, so it counts only beside the proxy's own token."""
        proof = request.headers.get(PROOF_HEADER, "").encode("latin-1")
        if not (self.settings.proxy and self.proof and hmac.compare_digest(proof, self.proof)):
            return None
        header = self.settings.proxy.user_header
        name, *others = request.headers.getlist(header) or [""]
        with suppress(UnicodeError):  # Headers are read as Latin-1, but proxies send UTF-8.
            name = name.encode("latin-1").decode()
        if others or len(name) > WHO_LENGTH:
            raise HTTPException(
                400, f"The proxy must set {header} to one name of up to {WHO_LENGTH} characters."
            )
        return name.strip()

    def _refusal(self) -> HTTPException:
        if not (self.shared or self.tokens):
            return HTTPException(
                403,
                "Come in through the proxy that signs you in. If you did, it must send "
                f"`dashboard.proxy.token` as {PROOF_HEADER}, and your name in the header that "
                "`dashboard.proxy.user_header` names.",
            )
        return HTTPException(
            401,
            "Sign in with your own name, and your token as the password. "
            "Programs send `Authorization: Bearer TOKEN`.",
            _CHALLENGE,
        )


def name_cookie(request: Request, typed: str) -> str:
    """It holds a typed name for the next form, until the browser signs in as someone else."""
    return ":".join(quote(part, safe="") for part in (_credentials(request)[0], typed))


def _credentials(request: Request) -> tuple[str, bytes]:
    """The name and the token that a request offers. Either may be empty."""
    scheme, _, value = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return "", value.encode("latin-1").strip()
    if scheme.lower() == "basic":
        with suppress(ValueError):
            name, _, token = base64.b64decode(value).partition(b":")
            return name.decode(), token
    return "", b""
