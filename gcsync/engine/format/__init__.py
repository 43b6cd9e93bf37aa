"""What the messages mean. All of it is normative: protocols/engine.md specifies it."""
