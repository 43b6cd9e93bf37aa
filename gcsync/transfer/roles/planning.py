"""The receiver's first part: gathers the facts that planning needs, and has the plan made.

It scans the destination, asks the sender what the listing does not tell, and asks the user about a
large deletion. Nothing is changed, except that a folder of the user's own that cannot be read is
unlocked for the scan and locked again afterwards.
"""

import dataclasses
import itertools
import os
from collections.abc import Iterator, Sequence

from gcsync.engine import MAX_BIT_UNIT_BYTES
from gcsync.errors import RefusedError
from gcsync.files.disk.names import ITSELF, quoted, split
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import ABSENT, FILE, FOLDER, LINK, Listing
from gcsync.files.listing.scan import Scan
from gcsync.files.listing.scope import Scope
from gcsync.files.plan import hard_links
from gcsync.files.plan.changes import Plan, make_plan
from gcsync.files.plan.comparison import Comparison
from gcsync.files.sqlite import guard
from gcsync.files.update import sent_links
from gcsync.files.update.case_renames import find_case_renames
from gcsync.files.update.destination import Destination
from gcsync.files.update.destination_rules import DestinationRules
from gcsync.files.update.room import weight
from gcsync.protocol.transfer import MAX_DEPTH, MAX_SAMPLE_PATHS
from gcsync.transfer.messages import TOO_LARGE_FOR_BITS, require
from gcsync.transfer.roles.protecting import Protector
from gcsync.transfer.roles.request import LargeDeletion, Request
from gcsync.transfer.roles.suppliers import SourceFacts, Supplier
from gcsync.transfer.session import Session

_FEWEST_TO_CONFIRM = 2


class Preparation:
    def __init__(
        self, session: Session, destination: Destination, request: Request, supplier: Supplier
    ) -> None:
        self._session, self._destination, self._supplier = session, destination, supplier
        self._request, self._settings = request, request.settings
        self._scanner = request.scanner(destination.tree, session.on_entries)
        self._facts: list[SourceFacts | None] = []
        self._case_renames: dict[int, bytes] = {}

    def scan(self) -> Scan:
        """Scan the destination, before the sender's listing is known."""
        chosen = self._request.chosen
        return chosen.scan if chosen else self._destination.scan(self._scanner)

    def plan(self, source: Listing, scan: Scan) -> Plan:
        session, request, settings = self._session, self._request, self._settings
        comparison = self._compare(source, scan)
        protector = Protector(self._destination, request, comparison, self._source_facts)
        rules = DestinationRules(self._destination, settings, session.ledger)
        protection = protector.protection(self._supplier.skipped, session.link.notify, rules)
        plan = make_plan(comparison, protection, self._case_renames, self._digests_of)
        if links := self._links_to_folders(comparison, FILE):
            files = (index for index in plan.files if plan.source.path(index) in links)
            plan = plan.refusing(
                files, "a symlink to a folder is in its place, and is never replaced"
            )
        if settings.unit == "bit" and self._supplier.by_delta:
            large = (i for i in plan.files if weight(comparison, i) > MAX_BIT_UNIT_BYTES)
            plan = plan.refusing(large, TOO_LARGE_FOR_BITS)
        if self._destination.exists:
            plan = guard.without_doomed(self._destination.tree, plan, request.would_list)
        if hard_links.worth_asking(plan) and (facts := self._source_facts(plan.source)):
            plan = hard_links.with_hard_links(plan, facts.first_names)
        if request.asked is not None:
            work = plan.new_folders, plan.files, plan.hard_links, plan.specials, plan.attributes
            request.asked.check_entries(plan.source, itertools.chain(*work, plan.case_renames))
        if request.local is not None:
            request.local.check_backups(plan)
        self._confirm(plan)
        session.ledger.add_all(Outcome.FAILED, plan.failures)
        for notice in *plan.notices, *self._broken_links(plan):
            session.link.notify(notice)
        return plan

    def _compare(self, source: Listing, scan: Scan) -> Comparison:
        """Scan again wherever the sender's listing shows that the first look was not enough."""
        destination, settings = self._destination, self._settings
        is_folder = source.names[0] != ITSELF or source.kind(0) in (FOLDER, ABSENT)
        require(is_folder, "something else in place of a folder's contents")
        if settings.chmod or settings.chown or settings.usermap or settings.groupmap:
            from gcsync.files.listing.choice.overrides import overridden

            source = overridden(source, settings, destination.traits(scan).umask)
        if (chosen := self._request.chosen) is not None:
            within = (old for old in map(scan.listing.find, chosen.paths) if old is not None)
            return Comparison(source, scan, settings, destination.traits(scan), within)
        if source.rules() != scan.listing.rules() or (scan.failures and scan.listing is not source):
            # The sender's ignore files are the ones that count, and our own folders may be locked.
            scan = self._scan_again(source)
        heard = self._request.only or Scope()
        written = [i for i in map(source.find, heard.paths | heard.deep) if i is not None]
        for _ in range(MAX_DEPTH):  # each pass may open the way to a deeper level
            comparison = Comparison(source, scan, settings, destination.traits(scan), None, written)
            if not (self._follow_links(comparison) or self._find_case_renames(comparison)):
                break
            scan = self._scan_again(source)
        return comparison

    def _scan_again(self, source: Listing) -> Scan:
        spellings: dict[bytes, dict[bytes, bytes]] = {}
        for index, old_name in self._case_renames.items():
            folder, name = split(source.path(index))
            spellings.setdefault(folder, {})[old_name] = name
        scanner = dataclasses.replace(self._scanner, rules=source.rules(), spellings=spellings)
        return self._destination.scan(scanner, unlock=not self._settings.dry_run)

    def _find_case_renames(self, comparison: Comparison) -> bool:
        found = find_case_renames(self._destination.tree, self._destination.names, comparison)
        is_news = bool(found.keys() - self._case_renames.keys())
        self._case_renames = dict(sorted((self._case_renames | found).items()))
        return is_news

    def _follow_links(self, comparison: Comparison) -> bool:
        links = self._links_to_folders(comparison, FOLDER)
        for path in links:
            if not self._destination.trusted:
                raise RefusedError(
                    f"The destination {quoted(path)} is a symlink to a folder, which a server "
                    "neither follows nor replaces: name the folder that it points to."
                )
            if self._settings.keep_folder_links:
                continue
            if not self._settings.implied_dirs:
                self._check_inside(path)
            else:
                self._session.link.notify(
                    f"The destination {quoted(path)} is a symlink: the files land in its folder."
                )
        self._destination.tree.followed.update(links)
        return bool(links)

    def _check_inside(self, link: bytes) -> None:
        destination = self._destination
        real = os.path.realpath(destination.real_path_of(link))
        if not os.path.join(real, b"").startswith(os.path.join(destination.real_path, b"")):
            raise RefusedError(
                f"The symlink {quoted(link)} leads out of the destination, and so is followed only "
                "with --keep-dirlinks."
            )

    def _links_to_folders(self, comparison: Comparison, kind: int) -> list[bytes]:
        """Return the user's symlinks to folders that stand where the source has a `kind`."""
        source, settings = comparison.source, self._settings
        chosen = list(source.roots) if settings.behaviour.guards_folder_links else []
        if kind == FOLDER:
            chosen += sorted(comparison.implied)
        if settings.keep_folder_links and kind == FOLDER:
            chosen = [index for index in source.folders if index >= 0]
        links = (
            i for i in chosen if (source.kind(i), comparison.counterpart_kind(i)) == (kind, LINK)
        )
        paths = (path for path in map(source.path, links) if not self._was_sent(path))
        return list(filter(self._destination.leads_to_folder, paths))

    def _broken_links(self, plan: Plan) -> Iterator[str]:
        """Tell of each symlink of the user's that a source folder replaces, and does not follow."""
        comparison, source = plan.comparison, plan.source
        for root in source.roots if self._settings.behaviour.guards_folder_links else ():
            is_replaced = (source.kind(root), comparison.counterpart_kind(root)) == (FOLDER, LINK)
            if is_replaced and plan.is_synced(root) and not self._was_sent(source.names[root]):
                target = plan.existing.note(comparison.counterparts[root])
                yield (
                    f"The destination {quoted(source.names[root])} is a symlink to "
                    f"{quoted(target)}, where there is no folder, so a real folder replaces it: "
                    "is a disk unplugged?"
                )

    def _was_sent(self, link: bytes) -> bool:
        """Return whether a symlink came from an earlier transfer, and so is not the user's."""
        is_asked_for = self._settings.keep_folder_links or not self._settings.implied_dirs
        if is_asked_for or not self._destination.trusted:
            return False
        return sent_links.is_remembered(self._destination.real_path_of(link))

    def _digests_of(self, files: Sequence[int]) -> dict[int, bytes]:
        """A peer is not asked, since it goes through its files only once, in their order."""
        if not (files and self._request.local):
            return {}
        digests, unreadable = self._supplier.digests(files)
        return {files[n]: digest for n, digest in enumerate(digests) if n not in unreadable}

    def _source_facts(self, source: Listing) -> SourceFacts | None:
        """The sender is asked once at most."""
        self._facts = self._facts or [self._supplier.facts(source)]
        return self._facts[0]

    def _confirm(self, plan: Plan) -> None:
        existing, going = plan.existing, plan.to_delete
        total = len(existing) - len(existing.roots)
        if not self._settings.ask_before_deleting or self._settings.dry_run:
            return
        if len(going) >= _FEWEST_TO_CONFIRM and 2 * len(going) > total:
            outermost = [old for old in sorted(going) if existing.parents[old] not in going]
            labels = (existing.label(old) for old in outermost[:MAX_SAMPLE_PATHS])
            paths = [os.fsdecode(label.removeprefix(ITSELF + b"/")) for label in labels]
            if not self._supplier.confirm(LargeDeletion(len(going), total, paths)):
                raise RefusedError("The deletion was not confirmed, so nothing was changed.")
