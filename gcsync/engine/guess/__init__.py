"""How the receiver predicts a block of the new string. None of it is part of the wire format."""
