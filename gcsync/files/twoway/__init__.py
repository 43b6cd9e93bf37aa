"""Trees by content, as two-way sync compares and remembers them."""
