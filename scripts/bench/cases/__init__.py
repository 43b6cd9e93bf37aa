"""Every case by name. Real ones are downloaded and made ones are seeded, so none is stored."""

from bench.cases.checkpoints import CHECKPOINTS
from bench.cases.derived import DERIVED
from bench.cases.images import IMAGES
from bench.cases.made import MADE
from bench.cases.records import RECORDS
from bench.cases.releases import real_cases
from bench.cases.trees import TREES

CASES = real_cases() | {
    case.name: case for case in (*DERIVED, *MADE, *RECORDS, *IMAGES, *TREES, *CHECKPOINTS)
}
