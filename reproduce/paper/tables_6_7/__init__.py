"""The prediction study of section 5.3."""
