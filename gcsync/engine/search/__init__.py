"""How the receiver finds anchors in the old string. None of it is on the wire."""
