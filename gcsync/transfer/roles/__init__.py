"""The sender and the receiver of a transfer. Client and server can each take either role."""
