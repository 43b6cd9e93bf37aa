"""File synchronization with Guess & Check codes."""

__version__ = "0.1.0"
