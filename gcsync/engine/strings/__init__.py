"""Reading the old and the new string, in bounded memory."""
