"""The far end's answers to the surveys of `gcsync rsync`."""

import os

from gcsync.errors import FileError, RefusedError, UsageError
from gcsync.files.disk import places
from gcsync.files.disk.names import quoted, reason
from gcsync.files.listing.choice.selection import Selection
from gcsync.files.listing.choice.sources import expand
from gcsync.settings import AllSettings
from gcsync.transfer.roles.request import Request
from gcsync.transfer.roles.sending import send
from gcsync.transfer.server.share import Share
from gcsync.transfer.session import Session
from gcsync.transfer.surveys import Findings, Survey, SurveyedPath


def find_place(share: Share, typed: bytes) -> SurveyedPath:
    try:
        if not share.trusted:
            with share.open() as root:
                return SurveyedPath.at(places.confined(typed), root)
        path, *others = expand(typed)
        if others:
            raise UsageError(f"The destination {quoted(typed)} stands for several paths: name one.")
        return SurveyedPath.at(path)
    except OSError as error:
        raise FileError(f"Cannot use the destination {quoted(typed)}: {reason(error)}.") from error


def give_sources(session: Session, share: Share, settings: AllSettings, survey: Survey) -> None:
    if not share.trusted:
        raise RefusedError("This far end is held to one folder: fetch from it with `gcsync pull`.")
    if not settings.sources or any(not path or "\0" in path for path in settings.sources):
        raise UsageError("Name the sources, none of them empty.")
    paths = [path for typed in settings.sources for path in expand(os.fsencode(typed))]
    selection = Selection(paths, settings)
    with selection.tree as tree:
        findings = selection.survey(session.on_entries, count=survey.count)
        session.link.send(Findings.of(findings))
        session.link.flush()  # so that both sides scan at the same time
        send(session, tree, Request(findings.roots, settings, selection=selection))
