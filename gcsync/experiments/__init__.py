"""The paper's tables, measured on the real codes and the real engine. Not a public API."""
