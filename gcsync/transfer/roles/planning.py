"""The receiver's first part: from the two listings to a plan. It changes nothing but spellings."""

import dataclasses
import itertools
import os

from gcsync.engine import MAX_BIT_UNIT_BYTES
from gcsync.errors import RefusedError
from gcsync.files.disk.names import ITSELF, quoted, reason
from gcsync.files.install import own_links
from gcsync.files.install.landing import Landing
from gcsync.files.install.respelling import respell
from gcsync.files.install.room import weight
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import ABSENT, FILE, FOLDER, LINK, Listing
from gcsync.files.listing.scan import Scan
from gcsync.files.plan import hard_links
from gcsync.files.plan.changes import ChangePlan
from gcsync.files.plan.comparison import Comparison
from gcsync.protocol.transfer import MAX_DEPTH, MAX_SAMPLE_PATHS
from gcsync.transfer.messages import TOO_LARGE_FOR_BITS, require
from gcsync.transfer.roles.protecting import Protector
from gcsync.transfer.roles.request import LargeDeletion, Request
from gcsync.transfer.roles.suppliers import SourceFacts, Supplier
from gcsync.transfer.session import Session

_FEWEST_TO_CONFIRM = 2


class Planner:
    def __init__(
        self, session: Session, landing: Landing, request: Request, supplier: Supplier
    ) -> None:
        self._session, self._landing, self._supplier = session, landing, supplier
        self._request, self._settings = request, request.settings
        self._scanner = request.scanner(landing.tree, session.on_entries)
        self._facts: list[SourceFacts | None] = []

    def scan(self) -> Scan:
        """Of the destination, before the sender's listing is known."""
        return self._landing.scan(self._scanner)

    def compare(self, theirs: Listing, scan: Scan, may_scan_again: bool) -> Comparison:
        """Scan again wherever the sender's listing shows that the first look was not enough."""
        is_folder = theirs.names[0] != ITSELF or theirs.kind(0) in (FOLDER, ABSENT)
        require(is_folder, "something else in place of a folder's contents")
        if self._settings.chmod or self._settings.chown:
            from gcsync.files.listing.choice.overrides import overridden

            theirs = overridden(theirs, self._settings, self._landing.traits(scan).umask)
        if not may_scan_again:
            return self._comparison(theirs, scan)
        rules = theirs.rules()
        if rules != scan.listing.rules() or (scan.failures and scan.listing is not theirs):
            # The sender's ignore files are the ones that count, and our own folders may be locked.
            scan = self._scan_again(theirs)
        for _ in range(MAX_DEPTH):  # each pass may open the way to a deeper level
            comparison = self._comparison(theirs, scan)
            if not (self._follow_links(comparison) or self._respell(comparison)):
                break
            scan = self._scan_again(theirs)
        return comparison

    def plan(self, comparison: Comparison) -> ChangePlan:
        protector = Protector(self._landing, self._request, comparison, self._source_facts)
        protection = protector.protection(self._supplier.skipped, self._session.link.notify)
        plan = ChangePlan(comparison, protection)
        self._keep_links_to_folders(plan)
        if self._settings.unit == "bit" and self._supplier.by_delta:
            large = [i for i in plan.files if weight(comparison, i) > MAX_BIT_UNIT_BYTES]
            plan.refuse_files(large, TOO_LARGE_FOR_BITS)
        if hard_links.worth_asking(plan) and (facts := self._source_facts(plan.theirs)):
            plan.followers = hard_links.take_followers(plan, facts.first_names)
        if self._request.asked is not None:
            work = plan.new_folders, plan.files, plan.followers, plan.links, plan.attributes
            self._request.asked.check_entries(plan.theirs, itertools.chain(*work))
        if self._request.local is not None:
            self._request.local.check_backups(plan)
        self._confirm(plan)
        self._remember_links(plan)
        self._session.ledger.add_all(Outcome.FAILED, plan.failures)
        for notice in plan.deletions.notices:
            self._session.link.notify(notice)
        return plan

    def _comparison(self, theirs: Listing, scan: Scan) -> Comparison:
        return Comparison(theirs, scan, self._settings, self._landing.traits(scan))

    def _scan_again(self, theirs: Listing) -> Scan:
        scanner = dataclasses.replace(self._scanner, rules=theirs.rules())
        return self._landing.scan(scanner, unlock=not self._settings.dry_run)

    def _links_to_folders(self, comparison: Comparison, kind: int) -> list[bytes]:
        """My symlinks to folders that stand where they have a `kind`, and are not to be lost."""
        theirs, settings = comparison.theirs, self._settings
        chosen = [] if settings.as_rsync else list(theirs.tops)  # rsync replaces them
        if settings.keep_folder_links and kind == FOLDER:
            chosen = [index for index in theirs.folders if index >= 0]
        links = (
            i for i in chosen if (theirs.kind(i), comparison.counterpart_kind(i)) == (kind, LINK)
        )
        paths = (theirs.path(index) for index in links if not self._was_sent(comparison, index))
        return list(filter(self._landing.leads_to_folder, paths))

    def _was_sent(self, comparison: Comparison, index: int) -> bool:
        """Whether my symlink came from an earlier transfer, and so is no choice of the user's."""
        if self._settings.keep_folder_links or not self._landing.trusted:
            return False
        return own_links.is_remembered(self._landing.place_of(comparison.theirs.path(index)))

    def _remember_links(self, plan: ChangePlan) -> None:
        theirs, landing = plan.theirs, self._landing
        if self._settings.dry_run:
            return
        links = (index for index in plan.links if theirs.kind(index) == LINK)
        try:
            own_links.remember(
                {
                    (landing.served or landing.place_of(theirs.path(i)), theirs.note(i))
                    for i in links
                }
            )
        except OSError as error:
            if any(index in theirs.tops for index in plan.links):
                self._session.link.notify(
                    f"A symlink cannot be noted as sent ({reason(error)}), so a folder sent in "
                    "its place would follow it."
                )

    def _follow_links(self, comparison: Comparison) -> bool:
        links = self._links_to_folders(comparison, FOLDER)
        for path in links:
            if not self._landing.trusted:
                raise RefusedError(
                    f"The destination {quoted(path)} is a symlink to a folder, which a server "
                    "neither follows nor replaces: name the folder that it points to."
                )
            if not self._settings.keep_folder_links:
                self._session.link.notify(
                    f"The destination {quoted(path)} is a symlink: the files land in its folder."
                )
        self._landing.tree.followed.update(links)
        return bool(links)

    def _keep_links_to_folders(self, plan: ChangePlan) -> None:
        paths = self._links_to_folders(plan.comparison, FILE)
        files = [index for index in plan.files if paths and plan.theirs.path(index) in paths]
        plan.refuse_files(files, "a symlink to a folder is in its place, and is never replaced")

    def _respell(self, comparison: Comparison) -> bool:
        renamed = respell(self._landing, comparison)
        for index in renamed:
            self._session.ledger.add(Outcome.UPDATED, comparison.theirs.label(index))
        return bool(renamed)

    def _source_facts(self, theirs: Listing) -> SourceFacts | None:
        """The sender is asked once at most."""
        self._facts = self._facts or [self._supplier.facts(theirs)]
        return self._facts[0]

    def _confirm(self, plan: ChangePlan) -> None:
        mine, doomed = plan.mine, plan.doomed
        total = len(mine) - len(mine.tops)
        if not self._settings.ask_before_deleting or self._settings.dry_run:
            return
        if len(doomed) >= _FEWEST_TO_CONFIRM and 2 * len(doomed) > total:
            outermost = [index for index in sorted(doomed) if mine.parents[index] not in doomed]
            labels = (mine.label(index) for index in outermost[:MAX_SAMPLE_PATHS])
            paths = [os.fsdecode(label.removeprefix(ITSELF + b"/")) for label in labels]
            if not self._supplier.confirm(LargeDeletion(len(doomed), total, paths)):
                raise RefusedError("The deletion was not confirmed, so nothing was changed.")
