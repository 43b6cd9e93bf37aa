"""The cache of digests forgets what is damaged."""

import numpy as np

from gcsync.files.twoway.digests import RECORD, DigestCache


def test_a_damaged_record_is_not_loaded(tmp_path):
    file = tmp_path / "state/digests/cache.db"
    records = np.array([(1, 2, b"D" * RECORD["digest"].itemsize)], RECORD)
    DigestCache(file).save(records, records["key"])
    assert DigestCache(file).load(None).tolist() == records.tolist()
    file.write_bytes(file.read_bytes().replace(b"DDDDDDDD", b"DDDDDDDE"))
    assert DigestCache(file).load(None).tolist() == []
