"""The open form of a file: four strings, from which its exact bytes can be made again.

    script     the file front to back, as instructions with the plain bytes among them
    asides     fields that tend to change together, such as the times of a zip file's entries
    recipes    for each unpacked stream, how to pack it and what stood around it
    contents   the unpacked streams, end to end

They are kept apart because they change for different reasons. Edit one entry of a zip file, and
the script differs in one header; rebuild the file on another day, and only the asides differ.

A stream that both versions of the file have is in none of the four: the script only says "the next
known stream". protocols/archives.md specifies the form.
"""
