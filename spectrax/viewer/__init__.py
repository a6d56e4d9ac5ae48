"""The notebook viewer."""
