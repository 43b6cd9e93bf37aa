"""Every case by name. Real ones are downloaded and made ones are seeded, so none is stored."""

from bench.cases.images import IMAGES
from bench.cases.made import MADE
from bench.cases.records import RECORDS
from bench.cases.trees import TREES
from bench.cases.wheels import real_cases

CASES = real_cases() | {case.name: case for case in (*MADE, *RECORDS, *IMAGES, *TREES)}
