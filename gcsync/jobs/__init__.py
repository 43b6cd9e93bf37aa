"""Jobs: a push, pull, sync or server that keeps running without a terminal.

A person defines a job in one TOML file (`definitions`). Starting it copies the definition into the
job's own state folder (`folder`) and asks the system to run one process for it (`supervisors`).
That process holds a lock in the folder, writes a bounded log there (`log`), and answers questions
on a socket (`control`). `status` puts all of that together for the commands and the Python API.

Nothing here loads numpy or the engine. The process itself is `gcsync.cli.job_process`.
"""
