"""What both peers must agree on: versions, capabilities, shared numbers and the message codec."""
