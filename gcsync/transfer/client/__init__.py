"""The side that connects and makes a request."""
