"""The steps that use Reed-Solomon syndromes. protocols/mending.md specifies them."""
