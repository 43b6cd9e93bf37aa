"""Sees through compression: takes a file apart at its deflate streams, and puts it together again.

A small edit changes all the rest of a deflate stream, so two versions of a compressed file have
little in common, although their contents have much. This package turns a file into an *open form*
that holds those contents, and an open form back into exactly the file's bytes.

    formats/   the *layout*: where a file's streams lie, and which fields follow from others
    packers/   the compressors, and the search for the *recipe* that makes a stream again
    form/      from a file and its layout to the open form, and back

Only `form/` and the meaning of a recipe are protocol. A format module may be wrong about a file
without harm: a stream that cannot be made again stays in the form as plain bytes. Nothing here
knows of the engine, paths or peers.
"""
