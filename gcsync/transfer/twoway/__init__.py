"""Two-way sync between a client, which plans and remembers, and a server, which does neither."""
