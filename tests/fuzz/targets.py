"""Each fuzz target by name, with the function that makes valid inputs for it."""

from tests.fuzz import machines, parsers

TARGETS = {
    "records": (parsers.records, parsers.records_seeds),
    "messages": (parsers.messages, parsers.messages_seeds),
    "notes": (parsers.notes, parsers.notes_seeds),
    "listing": (parsers.listing, parsers.listing_seeds),
    "patterns": (parsers.patterns, parsers.patterns_seeds),
    "sender": (machines.sender, machines.sender_seeds),
    "receiver": (machines.receiver, machines.receiver_seeds),
}
