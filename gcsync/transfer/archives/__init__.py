"""Sends the compressed files of a batch in open form, before the others go the ordinary way.

    receiver                               sender
    Offer: my old files that are archives  ->
                                           <-  Streams: a hash of each stream of the new ones
    Known: the streams that I have         ->
                                           <-  Forms: I have unpacked the rest, to these sizes
                      (again from Streams, for archives among those contents)
                                           <-  FileDigests: BLAKE3 of each real file
                      (the engine syncs the open forms, and the receiver packs them)
    Built: these came out wrong            ->

A file can drop out at every step, and then goes with the ordinary files in the same transfer.
Only `offer`, `messages` and `remainder` are imported by a transfer without archives.
"""
