"""What follows the rounds: the literals travel, and the new string is put together."""
