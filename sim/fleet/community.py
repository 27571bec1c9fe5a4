"""The community file: several homes, each with its site file and its data."""

from dataclasses import dataclass
from pathlib import Path

from drivers.errors import InputError
from drivers.files import History, Session, read_sessions
from drivers.files.sessions import for_cars
from edge.recordings.loading import load_member
from edge.site import ASSET_TABLES, Site, load_site
from edge.site.community import Community
from edge.site.schema import Problems, Table, build, read_toml


class _MemberFiles(Table):
    site: Path
    data: Path
    sessions: Path | None = None
    connection: bool = False


class _CommunityFile(Table):
    community: Community
    member: tuple[_MemberFiles, ...]

    def problems(self) -> Problems:
        if not self.member:
            yield "member", "a community needs at least one [[member]]"
        if self.community.above:
            yield "community.above", "a fleet is one community; simulate each street by itself"
        if self.community.connection:
            yield "community.connection", "belongs in the [[member]] that is the connection"


@dataclass(frozen=True)
class Member:
    site: Site
    history: History
    sessions: list[Session]
    connection: bool = False  # it is the controller at the common meter

    @property
    def name(self) -> str:
        return self.site.site.name


def load_community(path: str | Path) -> tuple[Community, list[Member]]:
    """The agreement, and members whose names differ and whose data covers the same rows."""
    file = build(_CommunityFile, read_toml(Path(path)), Path(path))
    members: list[Member] = []
    for number, files in enumerate(file.member, 1):
        site = load_site(files.site)
        history = load_member(files.data, site)
        sessions = read_sessions(files.sessions, site.site.timezone) if files.sessions else []
        member = Member(site, history, for_cars(sessions, [car.name for car in site.ev]), files.connection)
        used = [history.load_kw.any(), history.pv_kw.any(), *(getattr(site, table) for table in ASSET_TABLES)]
        if member.connection and any(used):
            raise InputError(f"{path}: member[{number}]: the connection can have no load or devices of its own")
        if member.name.casefold() in (other.name.casefold() for other in members):  # some disks ignore case
            raise InputError(f"{path}: member[{number}]: the site name {member.name!r} is used twice")
        first = members[0].history if members else history
        if (history.start_s, history.step_s, len(history)) != (first.start_s, first.step_s, len(first)):
            raise InputError(
                f"{path}: member[{number}]: {files.data} does not cover the same rows as the first member's data"
            )
        members.append(member)
    return file.community, members
