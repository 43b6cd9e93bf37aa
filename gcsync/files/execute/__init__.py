"""The executor and its tools: the only code that changes a destination. Start with `executor`."""
